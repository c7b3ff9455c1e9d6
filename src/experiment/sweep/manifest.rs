//! `sweep.json`: all that a sweep is, so that its folder can be read without its scenario.
//! Fields may be added, with `#[serde(default)]`, but never changed.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::actor::{Duration, mix};
use crate::observe::Summary;
use crate::scenario::{ClaimSpec, PlotSpec};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub format: u32,
    /// The release that wrote it.
    pub peerlab: String,
    /// The revision of the engine that makes its runs.
    #[serde(default = "Summary::first_engine")]
    pub engine: u32,
    pub scenario: String,
    /// The comment at the top of the scenario file.
    pub about: String,
    /// The columns of each dimension.
    pub axes: Vec<Vec<String>>,
    pub first_seed: u64,
    pub seeds: u64,
    pub points: Vec<Point>,
    /// Names and formulas.
    pub metrics: Vec<(String, String)>,
    pub claims: Vec<ClaimSpec>,
    pub plots: Vec<PlotSpec>,
}

/// One combination of values.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Point {
    /// A hash of the release, the engine's revision, the whole scenario and the files that it reads. It names the runs' records.
    pub fingerprint: u64,
    /// One for each column.
    pub values: Vec<String>,
    /// The arguments of `peerlab run` that give it.
    pub arguments: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RunId {
    pub point: usize,
    pub seed: u64,
}

impl Manifest {
    /// The version of the folder's layout that this release writes.
    pub const FORMAT: u32 = 1;
    pub const RELEASE: &str = env!("CARGO_PKG_VERSION");
    pub const MOST_RUNS: u64 = 1_000_000;

    pub fn columns(&self) -> impl Iterator<Item = &String> {
        self.axes.iter().flatten()
    }

    pub fn column(&self, name: &str) -> Option<usize> {
        self.columns().position(|column| column == name)
    }

    /// The first column of each axis, which is enough to tell its values apart.
    pub fn leading_columns(&self) -> Vec<usize> {
        self.axes.iter().filter_map(|axis| self.column(axis.first()?)).collect()
    }

    pub fn seeds(&self) -> Range<u64> {
        self.first_seed..self.first_seed + self.seeds
    }

    /// Every run, in the order of `runs.csv`.
    pub fn runs(&self) -> impl Iterator<Item = RunId> {
        (0..self.points.len()).flat_map(|point| self.seeds().map(move |seed| RunId { point, seed }))
    }

    pub fn run_count(&self) -> usize {
        self.points.len() * self.seeds as usize
    }

    /// A run in words: its values and its seed.
    pub fn describe(&self, run: RunId) -> String {
        let values = self.columns().zip(&self.points[run.point].values).map(|(key, value)| format!("{key}={value}"));
        values.chain([format!("seed {}", run.seed)]).collect::<Vec<_>>().join(", ")
    }

    /// The arguments of `peerlab` that make this run alone.
    pub fn replay(&self, run: RunId) -> Vec<String> {
        let arguments = self.points[run.point].arguments.iter().cloned();
        ["run".into()].into_iter().chain(arguments).chain(["--seed".into(), run.seed.to_string()]).collect()
    }

    /// The same for all shards of one sweep.
    pub fn identity(&self) -> u64 {
        self.points.iter().map(|point| point.fingerprint).fold(self.seeds, mix)
    }

    /// Whether its parts fit each other, as they do unless it was edited.
    pub fn is_sound(&self) -> bool {
        let runs = self.seeds.saturating_mul(self.points.len() as u64);
        (1..=Self::MOST_RUNS).contains(&runs)
            && self.first_seed.checked_add(self.seeds).is_some()
            && self.points.iter().all(|point| point.values.len() == self.columns().count())
    }
}

/// A varied value as a number. Durations count in seconds.
pub(super) fn number(value: &str) -> Option<f64> {
    let duration = || value.parse::<Duration>().ok().map(Duration::as_secs_f64);
    value.parse().ok().filter(|number: &f64| number.is_finite()).or_else(duration)
}

pub(super) const RUN_COLUMNS: [[&str; 2]; 2] = [["seed", "status"], ["digest", "problem"]];
pub(super) const MEAN_COLUMNS: [&str; 6] = ["metric", "runs", "mean", "sd", "ci_low", "ci_high"];

/// Whether the CSV tables use this heading themselves.
pub(super) fn is_own_column(name: &str) -> bool {
    RUN_COLUMNS.as_flattened().contains(&name) || MEAN_COLUMNS.contains(&name)
}
