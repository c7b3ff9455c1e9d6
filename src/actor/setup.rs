//! What a protocol may know of a scenario while it checks its settings.

use std::path::Path;

use super::{Column, Duration};

type ReadNumbers = fn(&Path, Option<&Column>) -> Result<Vec<f64>, String>;

/// The facts of a scenario that [`Protocol::prepare`](super::Protocol::prepare) may use.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub(crate) peers: usize,
    pub(crate) duration: Duration,
    pub(crate) settle: Duration,
    pub(crate) degrees: Option<&'a [u32]>,
    pub(crate) tail_index: Option<f64>,
    pub(crate) has_departures: bool,
    pub(crate) has_detector: bool,
    pub(crate) read_numbers: ReadNumbers,
}

impl<'a> Setup<'a> {
    /// The number of peers that the scenario starts.
    pub fn peers(&self) -> usize {
        self.peers
    }

    /// The length of the run.
    pub fn duration(&self) -> Duration {
        self.duration
    }

    /// `observe.settle`: how long after a disturbance the "eventually" invariants must hold.
    pub fn settle(&self) -> Duration {
        self.settle
    }

    /// Every peer's degree in the starting graph, if the scenario has a `[topology]`.
    pub fn degrees(&self) -> Option<&'a [u32]> {
        self.degrees
    }

    /// The Pareto exponent of the peers' capacities, if the topology draws them.
    pub fn capacity_exponent(&self) -> Option<f64> {
        self.tail_index
    }

    /// Whether peers can leave or crash. Use it to refuse a setting, not to choose a default: runs
    /// with and without a fault would then differ before the fault.
    pub fn has_departures(&self) -> bool {
        self.has_departures
    }

    /// Whether the scenario has a `[detector]` table of its own.
    pub fn has_detector(&self) -> bool {
        self.has_detector
    }

    /// Reads a file with one number a line, for the setting `key`. A setting named `path`
    /// arrives already resolved against the scenario's folder.
    pub fn read_numbers(&self, key: &str, path: &Path) -> Result<Vec<f64>, SettingError> {
        (self.read_numbers)(path, None).map_err(|cause| SettingError::new(key, cause))
    }

    /// As [`read_numbers`](Self::read_numbers), but from one column of a table.
    pub fn read_column(&self, key: &str, path: &Path, column: &Column) -> Result<Vec<f64>, SettingError> {
        (self.read_numbers)(path, Some(column)).map_err(|cause| SettingError::new(key, cause))
    }
}

/// A setting that cannot be used. The user is shown its line in the scenario file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{key}: {cause}")]
pub struct SettingError {
    pub(crate) key: String,
    pub(crate) cause: String,
}

impl SettingError {
    /// `key` is a dotted path within the protocol's table. Let `cause` end with the fix, after a
    /// semicolon: `"0 is too few; use at least 1"`.
    pub fn new(key: impl Into<String>, cause: impl Into<String>) -> Self {
        Self { key: key.into(), cause: cause.into() }
    }

    /// The same error, as seen from the table that holds `table`.
    pub(crate) fn within(self, table: &str) -> Self {
        let key = if self.key.is_empty() { table.to_owned() } else { format!("{table}.{}", self.key) };
        Self { key, ..self }
    }
}
