//! A finished run, as a program sees it.

use std::fmt;

use serde_json::Value;

use crate::observe::Results;
#[cfg(feature = "reports")]
use crate::report::{Folder, OutputError, write_results};
use crate::scenario::metric;

/// The results of one run.
pub struct Outcome {
    results: Results,
    summary: Value,
}

impl Outcome {
    pub(crate) fn new(results: Results) -> Self {
        Self { summary: results.observations.summary.to_value(), results }
    }

    /// What the verdict does not cover, in words: invariants that were not judged, wrong answers,
    /// faults that struck nothing and the like. A test that means `--strict` asserts that there are none.
    pub fn caveats(&self) -> Vec<&str> {
        self.results.observations.summary.caveats.iter().map(|caveat| caveat.words.as_str()).collect()
    }

    /// Whether no invariant was violated, no expectation missed, and no operation wrong that must
    /// never be. See [`caveats`](Self::caveats) for what that leaves open.
    pub fn passed(&self) -> bool {
        self.results.observations.summary.passed()
    }

    /// The number at a dotted path into the summary, such as `operations.get.success_rate`, if
    /// there is one.
    pub fn metric(&self, path: &str) -> Option<f64> {
        metric(&self.summary, path).ok().flatten()
    }

    /// The content of `summary.json`.
    pub fn summary(&self) -> &Value {
        &self.summary
    }

    /// The content of `timing.json`: all that depends on the machine, such as `lag_ms`.
    pub fn timing(&self) -> Value {
        serde_json::to_value(&self.results.timing).expect("results have only text for keys")
    }

    /// Writes the result files into a folder that is new or empty.
    #[cfg(feature = "reports")]
    pub fn write(&self, folder: impl AsRef<std::path::Path>) -> Result<(), OutputError> {
        write_results(&self.results, &Folder::claim(folder.as_ref(), false)?)
    }
}

impl fmt::Debug for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#}", self.summary)
    }
}
