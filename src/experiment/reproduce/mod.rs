//! The papers' experiments. Each is a scenario file whose sweep has claims.
//!
//! A reproduction's folder holds `PAPER/NAME.toml`, which users may edit, and beside each the
//! folder of its sweep, `PAPER/NAME/`.

mod crawl;
mod markdown;
mod papers;

use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Error;
use super::sweep::{Findings, Store, write_claims};
use crate::report::{Folder, OutputError, PaperView, pretty_json, read_json, write_papers_page};
use crate::scenario::ScenarioError;
use crate::text::suggest;
use papers::{EXPERIMENTS, PAPERS};

pub(crate) use crawl::Crawl;
pub(crate) use papers::Paper;

#[derive(Serialize, Deserialize)]
struct Marker {
    format: u32,
}

pub(crate) struct Reproduction {
    pub folder: Folder,
}

pub(crate) struct Experiment {
    pub paper: &'static Paper,
    pub name: String,
    pub file: PathBuf,
    /// Where its sweep goes.
    pub results: PathBuf,
}

impl Experiment {
    pub fn full_name(&self) -> String {
        format!("{}/{}", self.paper.name, self.name)
    }

    /// Whether its file differs from the one that ships, or none ships.
    pub fn is_edited(&self) -> bool {
        let shipped = EXPERIMENTS.iter().find(|(paper, name, _)| (*paper, *name) == (self.paper.name, &self.name));
        shipped.is_none_or(|(.., text)| {
            !fs::read_to_string(&self.file).is_ok_and(|found| crawl::is_as_shipped(&found, text))
        })
    }
}

/// Whether `wanted`, which is `PAPER` or `PAPER/NAME`, takes in this experiment.
fn fits(wanted: Option<&str>, paper: &str, name: &str) -> bool {
    wanted.is_none_or(|wanted| wanted == paper || wanted.split_once('/') == Some((paper, name)))
}

impl Reproduction {
    pub const MARKER: &str = "reproduction.json";
    const FORMAT: u32 = 1;

    /// Writes the files of the wanted experiments, except where the folder already has them, and
    /// returns those experiments. Those that need a crawl are written only if there is one.
    pub fn begin(path: &Path, wanted: Option<&str>, crawl: Option<&Crawl>) -> Result<(Self, Vec<Experiment>), Error> {
        let shipped = || EXPERIMENTS.iter().filter(|(paper, name, _)| fits(wanted, paper, name));
        let is_own_file = |wanted: &str| {
            let is_of_a_paper =
                wanted.split_once('/').is_some_and(|(paper, _)| PAPERS.iter().any(|it| it.name == paper));
            is_of_a_paper && path.join(format!("{wanted}.toml")).is_file()
        };
        if let Some(wanted) = wanted.filter(|wanted| shipped().next().is_none() && !is_own_file(wanted)) {
            let names: Vec<String> = match wanted.contains('/') {
                true => EXPERIMENTS.iter().map(|(paper, name, _)| format!("{paper}/{name}")).collect(),
                false => PAPERS.iter().map(|paper| paper.name.to_owned()).collect(),
            };
            let fix = suggest(wanted, names.iter().map(String::as_str));
            return Err(ScenarioError::new(wanted, format!("there is no such paper or experiment; {fix}")).into());
        }
        if Folder::has_files(path) && !path.join(Self::MARKER).exists() {
            return Err(
                OutputError::new(path, "the folder is not empty, and holds no reproduction; choose another").into()
            );
        }
        Self::check_crawl(path, wanted, crawl)?;
        let (folder, marker) = (Folder::open(path)?, pretty_json(&Marker { format: Self::FORMAT }));
        folder.check_replaceable(["report.html", "claims.md", "claims.csv"])?;
        folder.write_new(Self::MARKER, &marker)?;
        let reproduction = Self::open(path)?;
        // Written again, it shows that these are the folder's latest results.
        folder.write_text(Self::MARKER, &marker)?;
        for (paper, name, text) in shipped().filter(|(.., text)| crawl.is_some() || !Crawl::is_needed_by(text)) {
            let text = crawl.map_or_else(|| text.to_string(), |crawl| crawl.fill_in(text));
            Folder::without_ledger(&path.join(paper))?.write_new(&format!("{name}.toml"), &text)?;
        }
        let mut experiments = reproduction.experiments();
        experiments.retain(|it| fits(wanted, it.paper.name, &it.name));
        Ok((reproduction, experiments))
    }

    /// The wanted experiments that need a crawl, each as `PAPER/NAME` with its file in the folder `path`.
    fn on_a_crawl(path: &Path, wanted: Option<&str>) -> Vec<(String, PathBuf)> {
        let found =
            EXPERIMENTS.iter().filter(|(paper, name, text)| fits(wanted, paper, name) && Crawl::is_needed_by(text));
        found
            .map(|(paper, name, _)| (format!("{paper}/{name}"), path.join(paper).join(format!("{name}.toml"))))
            .collect()
    }

    fn check_crawl(path: &Path, wanted: Option<&str>, crawl: Option<&Crawl>) -> Result<(), ScenarioError> {
        let experiments = Self::on_a_crawl(path, wanted);
        if crawl.is_some() && experiments.is_empty() {
            return Err(ScenarioError::new("--crawl", "none of these experiments runs on a crawl; remove it"));
        }
        for (name, file) in experiments {
            match (fs::read_to_string(&file), crawl) {
                (Ok(text), Some(crawl)) if !crawl.is_named_in(&text) => {
                    let cause =
                        format!("{} runs on another crawl; delete it, or choose another folder", file.display());
                    return Err(ScenarioError::new("--crawl", cause));
                }
                (Err(_), None) if wanted == Some(&name) => {
                    return Err(ScenarioError::new(
                        name,
                        "it runs on a crawl of a real network; name one with --crawl",
                    ));
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// The names of the wanted experiments that have not been given a crawl.
    pub fn lacking_a_crawl(&self, wanted: Option<&str>) -> Vec<String> {
        let experiments = Self::on_a_crawl(self.folder.path(), wanted).into_iter();
        experiments.filter(|(_, file)| !file.exists()).map(|(name, _)| name).collect()
    }

    pub fn open(path: &Path) -> Result<Self, OutputError> {
        let Marker { .. } = read_json(&path.join(Self::MARKER), Self::FORMAT)?;
        Ok(Self { folder: Folder::of_results(path)? })
    }

    /// One for each scenario file in a paper's folder, a user's own included.
    fn experiments(&self) -> Vec<Experiment> {
        let of_paper = |paper: &'static Paper| {
            let folder = self.folder.path().join(paper.name);
            let files = fs::read_dir(&folder).into_iter().flatten().flatten().map(|entry| entry.file_name());
            let mut names: Vec<String> =
                files.filter_map(|file| Some(file.to_str()?.strip_suffix(".toml")?.to_owned())).collect();
            names.retain(|name| !name.is_empty() && !name.starts_with('.'));
            names.sort();
            names.into_iter().map(move |name| {
                let (file, results) = (folder.join(format!("{name}.toml")), folder.join(&name));
                Experiment { paper, name, file, results }
            })
        };
        PAPERS.iter().flat_map(of_paper).collect()
    }

    /// The experiments that have been begun.
    pub fn stores(&self) -> Result<Vec<(Experiment, Store)>, OutputError> {
        let begun = self.experiments().into_iter().filter(|it| it.results.join(Store::MANIFEST).exists());
        begun.map(|experiment| Store::open(&experiment.results).map(|store| (experiment, store))).collect()
    }

    /// Writes the files that span all experiments.
    pub fn write(&self, findings: &[(&Experiment, Findings<'_>)]) -> Result<(), OutputError> {
        let view = |paper: &Paper| {
            let own = findings.iter().filter(|(experiment, _)| experiment.paper.name == paper.name);
            let experiments = own.map(|(experiment, findings)| (experiment.name.clone(), findings.view())).collect();
            PaperView { name: paper.name, title: paper.title, authors: paper.authors, experiments }
        };
        let papers: Vec<PaperView> = PAPERS.iter().map(view).filter(|it| !it.experiments.is_empty()).collect();
        write_papers_page(&self.folder, &papers)?;
        self.folder.write_text("claims.md", &markdown::claims(&papers))?;
        let experiments =
            papers.iter().flat_map(|paper| paper.experiments.iter().map(|(name, view)| (paper.name, name, view)));
        let claims = experiments
            .flat_map(|(paper, name, view)| view.judgements.iter().map(move |it| (format!("{paper}/{name}"), it)));
        write_claims(&self.folder, claims)
    }
}
