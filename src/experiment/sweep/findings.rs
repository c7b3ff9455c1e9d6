//! The runs of a sweep's folder, as one table of numbers.

use rustc_hash::FxHashMap;
use serde::Deserialize;
use serde_json::Value;

use super::formula::Formula;
use super::manifest::{Manifest, RunId, number};
use super::store::{Record, Store};
use crate::observe::{Caveat, Summary};
use crate::report::{failures, what_held};
use crate::stats::Estimate;

/// How a run ended.
pub(crate) enum Fate {
    Passed,
    /// These things failed it. The run's figures count all the same.
    Failed(String),
    /// It gave no figures, for this reason.
    Error(String),
}

pub(crate) struct Row {
    pub fate: Fate,
    pub digest: String,
    pub caveats: Vec<Caveat>,
    /// Whether the run was held to anything.
    pub has_checks: bool,
    /// By the metric's place in [`Findings::metrics`]. A row ends after the last one that it has.
    figures: Vec<Option<f64>>,
}

pub(crate) struct Findings<'a> {
    pub manifest: &'a Manifest,
    /// The sweep's own formulas, then every number of the summaries by its path.
    pub metrics: Vec<String>,
    places: FxHashMap<String, usize>,
    /// In the order of [`Manifest::runs`].
    rows: Vec<Option<Row>>,
}

impl Row {
    pub fn caveats_in_words(&self) -> String {
        self.caveats.iter().map(|it| format!("{}: {}", it.kind.name(), it.words)).collect::<Vec<_>>().join("; ")
    }

    pub fn figure(&self, metric: usize) -> Option<f64> {
        *self.figures.get(metric)?
    }
}

impl<'a> Findings<'a> {
    pub fn read(store: &'a Store) -> Self {
        let manifest = &store.manifest;
        let mut findings = Self { manifest, metrics: Vec::new(), places: FxHashMap::default(), rows: Vec::new() };
        let formulas: Vec<_> =
            manifest.metrics.iter().map(|(name, text)| (findings.place(name), Formula::parse(text).ok())).collect();
        for run in manifest.runs() {
            let row = store.read(run).and_then(|record| findings.row(record));
            findings.rows.push(row);
            for (place, formula) in &formulas {
                let value = formula.as_ref().and_then(|formula| findings.value(formula, run));
                if let Some(Some(row)) = findings.rows.last_mut() {
                    row.figures[*place] = value;
                }
            }
        }
        findings
    }

    fn place(&mut self, metric: &str) -> usize {
        self.places.get(metric).copied().unwrap_or_else(|| {
            self.places.insert(metric.to_owned(), self.metrics.len());
            self.metrics.push(metric.to_owned());
            self.metrics.len() - 1
        })
    }

    fn row(&mut self, Record { error, summary, .. }: Record) -> Option<Row> {
        let mut figures = vec![None; self.metrics.len()];
        let Some(mut value) = summary else {
            return Some(Row {
                fate: Fate::Error(error?),
                digest: String::new(),
                caveats: Vec::new(),
                has_checks: false,
                figures,
            });
        };
        let summary = Summary::deserialize(&value).ok()?.with_caveats();
        summary.void_unjudged(&mut value);
        flatten(&value, &mut String::new(), &mut |path, figure| {
            let place = self.place(path);
            figures.resize(self.metrics.len(), None);
            figures[place] = figure;
        });
        let fate = if summary.passed() { Fate::Passed } else { Fate::Failed(failures(&summary).join("; ")) };
        Some(Row {
            fate,
            has_checks: what_held(&summary).is_some(),
            digest: summary.digest,
            caveats: summary.caveats,
            figures,
        })
    }

    pub fn get(&self, RunId { point, seed }: RunId) -> Option<&Row> {
        self.rows[point * self.manifest.seeds as usize + (seed - self.manifest.first_seed) as usize].as_ref()
    }

    pub fn rows(&self) -> impl Iterator<Item = (RunId, &Row)> {
        self.manifest.runs().filter_map(|run| Some((run, self.get(run)?)))
    }

    pub fn missing(&self) -> Vec<RunId> {
        self.manifest.runs().filter(|&run| self.get(run).is_none()).collect()
    }

    /// The runs that gave no figures, each with its reason.
    pub fn errors(&self) -> Vec<(RunId, &str)> {
        self.rows()
            .filter_map(|(run, row)| if let Fate::Error(why) = &row.fate { Some((run, &**why)) } else { None })
            .collect()
    }

    /// The runs in which something did not hold, each with what it was.
    pub fn failures(&self) -> Vec<(RunId, &str)> {
        self.rows()
            .filter_map(|(run, row)| if let Fate::Failed(what) = &row.fate { Some((run, &**what)) } else { None })
            .collect()
    }

    /// For each kind of caveat: the first run that has one, that caveat, and how many runs do.
    pub fn caveats_by_kind(&self) -> Vec<(RunId, &Caveat, usize)> {
        let has = |row: &Row, caveat: &Caveat| row.caveats.iter().any(|it| it.kind == caveat.kind);
        let mut kinds: Vec<(RunId, &Caveat, usize)> = Vec::new();
        for (run, caveat) in self.rows().flat_map(|(run, row)| row.caveats.iter().map(move |caveat| (run, caveat))) {
            if kinds.iter().all(|(_, known, _)| known.kind != caveat.kind) {
                kinds.push((run, caveat, self.rows().filter(|(_, row)| has(row, caveat)).count()));
            }
        }
        kinds
    }

    /// A name in a formula is a varied key if there is one, and else a metric.
    pub(super) fn value(&self, formula: &Formula, run: RunId) -> Option<f64> {
        let row = self.get(run).filter(|row| !matches!(row.fate, Fate::Error(_)))?;
        formula.value(&|name| match self.manifest.column(name) {
            Some(column) => number(&self.manifest.points[run.point].values[column]),
            None => row.figure(*self.places.get(name)?),
        })
    }

    pub fn estimate(&self, point: usize, metric: usize) -> Option<Estimate> {
        self.over_seeds(|seed| self.get(RunId { point, seed })?.figure(metric))
    }

    pub(super) fn over_seeds(&self, figure: impl FnMut(u64) -> Option<f64>) -> Option<Estimate> {
        Estimate::of(&self.manifest.seeds().filter_map(figure).collect::<Vec<_>>())
    }

    /// The few metrics to show first: the sweep's own, or else those that say most about any run.
    pub fn headline_metrics(&self) -> Vec<usize> {
        const OF_OPERATIONS: [&str; 4] = [".success_rate", ".hops.mean", ".latency_ms.p50", ".messages.mean"];
        let has_figure = |metric: &usize| self.rows().any(|(_, row)| row.figure(*metric).is_some_and(|it| it != 0.0));
        let is_of_operation =
            |name: &str| name.starts_with("operations.") && OF_OPERATIONS.iter().any(|ending| name.ends_with(ending));
        let own = 0..self.manifest.metrics.len();
        let of_operations = (own.end..self.metrics.len()).filter(|&metric| is_of_operation(&self.metrics[metric]));
        let general = ["messages.sent", "load.max", "overlay.diameter"].map(|name| self.places.get(name).copied());
        own.chain(of_operations).chain(general.into_iter().flatten().filter(has_figure)).collect()
    }
}

/// Visits every number of a summary under the path that `[[expect]]` knows it by.
fn flatten(value: &Value, path: &mut String, visit: &mut dyn FnMut(&str, Option<f64>)) {
    let children: Vec<(String, &Value)> = match value {
        _ if matches!(path.as_str(), "format" | "engine" | "seed" | "partial" | "caveats") => return,
        Value::String(_) => return,
        Value::Null if is_text(path) => return,
        Value::Bool(truth) => return visit(path, Some(u8::from(*truth).into())),
        Value::Null | Value::Number(_) => return visit(path, value.as_f64()),
        Value::Object(fields) => fields.iter().map(|(name, field)| (name.clone(), field)).collect(),
        Value::Array(items) => {
            let name = |index: usize| items[index]["name"].as_str().map_or_else(|| index.to_string(), str::to_owned);
            items.iter().enumerate().map(|(index, item)| (name(index), item)).collect()
        }
    };
    let length = path.len();
    for (name, child) in children {
        path.push_str(if length == 0 { "" } else { "." });
        path.push_str(&name);
        flatten(child, path, visit);
        path.truncate(length);
    }
}

/// Whether the field at `path` holds words when it holds anything.
fn is_text(path: &str) -> bool {
    let ends = (path.split('.').next().unwrap_or_default(), path.rsplit('.').next().unwrap_or_default());
    matches!(ends, ("invariants", "words" | "words_at_end" | "not_due_because") | ("operations", "first_wrong"))
}
