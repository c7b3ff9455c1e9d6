//! Why a scenario gave no results.

use crate::population::Names;
use crate::runtime::Failure;
use crate::scenario::ScenarioError;

/// Why a scenario could not be run to its end. A failed invariant or expectation is no error, but
/// part of an [`Outcome`](super::Outcome).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The scenario, or a file that it names, is wrong.
    #[error(transparent)]
    Scenario(#[from] ScenarioError),
    /// Results could not be written or read.
    #[cfg(feature = "reports")]
    #[error(transparent)]
    Output(#[from] crate::report::OutputError),
    /// The protocol panicked. The text names the peer and the virtual time.
    #[error("{0}")]
    Panic(String),
    /// A timer loop or a message storm reached its limit, or the system would not give a run its sockets or memory.
    #[error("{0}")]
    Limit(String),
}

impl Error {
    pub(super) fn of_failure(failure: &Failure, names: &Names) -> Self {
        let words = failure.describe(names);
        if failure.is_panic() { Self::Panic(words) } else { Self::Limit(words) }
    }
}
