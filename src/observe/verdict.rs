//! What a run's checks come to.

use std::fmt;

use serde::{Deserialize, Serialize};

/// What a run has shown. They are in order of gravity, so that of several runs is the greatest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RunVerdict {
    /// All that was promised was checked, and held.
    Passed,
    /// Nothing was promised, as in a study of a search's hit rate, or the final check was turned off.
    Measured,
    /// Something that the scenario asks for did not happen, or could not be judged.
    #[default]
    Inconclusive,
    /// A promise was broken: an operation's, an invariant or an expectation.
    Failed,
}

impl RunVerdict {
    /// The status that `peerlab run` ends with: 0, or 1 if it failed, or 3 if it is inconclusive.
    pub fn exit_status(self) -> u8 {
        match self {
            Self::Passed | Self::Measured => 0,
            Self::Failed => 1,
            Self::Inconclusive => 3,
        }
    }

    /// Fails a run that would end with status 0, if it `has_forbidden_caveats`.
    pub(crate) fn strictly_if(self, has_forbidden_caveats: bool) -> Self {
        if has_forbidden_caveats && self < Self::Inconclusive { Self::Failed } else { self }
    }
}

/// As `summary.json` has it.
impl fmt::Display for RunVerdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Passed => "passed",
            Self::Measured => "measured",
            Self::Inconclusive => "inconclusive",
            Self::Failed => "failed",
        })
    }
}
