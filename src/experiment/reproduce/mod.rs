//! The papers' experiments. Each is a scenario file whose sweep has claims.
//!
//! A reproduction's folder holds `PAPER/NAME.toml`, which users may edit, and beside each the
//! folder of its sweep, `PAPER/NAME/`.

mod markdown;
mod papers;

use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Error;
use super::sweep::{Findings, Store, write_claims};
use crate::report::{Folder, OutputError, PaperView, pretty_json, read_json, write_papers_page};
use crate::scenario::{ScenarioError, suggest};
use crate::sorting::SortCold;
use papers::{EXPERIMENTS, PAPERS};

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
        shipped.is_none_or(|(.., text)| !fs::read_to_string(&self.file).is_ok_and(|found| found == *text))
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
    /// returns those experiments.
    pub fn begin(path: &Path, wanted: Option<&str>) -> Result<(Self, Vec<Experiment>), Error> {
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
        Folder::open(path)?.write_new(Self::MARKER, &pretty_json(&Marker { format: Self::FORMAT }))?;
        let reproduction = Self::open(path)?;
        for (paper, name, text) in shipped() {
            Folder::open(&path.join(paper))?.write_new(&format!("{name}.toml"), text)?;
        }
        let mut experiments = reproduction.experiments();
        experiments.retain(|it| fits(wanted, it.paper.name, &it.name));
        Ok((reproduction, experiments))
    }

    pub fn open(path: &Path) -> Result<Self, OutputError> {
        let Marker { .. } = read_json(&path.join(Self::MARKER), Self::FORMAT)?;
        Ok(Self { folder: Folder::open(path)? })
    }

    /// One for each scenario file in a paper's folder, a user's own included.
    fn experiments(&self) -> Vec<Experiment> {
        let of_paper = |paper: &'static Paper| {
            let folder = self.folder.path().join(paper.name);
            let files = fs::read_dir(&folder).into_iter().flatten().flatten().map(|entry| entry.file_name());
            let mut names: Vec<String> =
                files.filter_map(|file| Some(file.to_str()?.strip_suffix(".toml")?.to_owned())).collect();
            names.retain(|name| !name.is_empty() && !name.starts_with('.'));
            names.sort_cold();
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
