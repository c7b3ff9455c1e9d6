//! What a run's checks come to.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::summary::{CheckVerdict, PromiseKind, PromiseReport, Summary};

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

impl Summary {
    /// Those of the invariants, the promises and the expectations. A partial run can miss no expectation.
    pub fn checks(&self) -> impl Iterator<Item = CheckVerdict> {
        let expectations =
            self.expectations.iter().filter(|_| !self.partial).map(|it| CheckVerdict::of(!it.held, true));
        self.invariants.iter().map(|it| it.verdict).chain(self.promises.iter().map(|it| it.verdict)).chain(expectations)
    }

    /// Call it when all checks and caveats are in.
    pub fn decide(&mut self) {
        let any = |verdict: CheckVerdict| self.checks().any(|it| it == verdict);
        self.verdict = if any(CheckVerdict::Violated) {
            RunVerdict::Failed
        } else if self.partial || self.caveats.iter().any(|caveat| caveat.inconclusive) {
            RunVerdict::Inconclusive
        } else if any(CheckVerdict::Held) && !(any(CheckVerdict::NotJudged) && self.has_promises()) {
            RunVerdict::Passed
        } else {
            RunVerdict::Measured
        };
    }

    /// Whether its revision of the engine held operations to promises, and counted them by their start.
    pub fn has_promises(&self) -> bool {
        self.engine >= 3
    }

    /// Gives a summary that was read from a file what its release did not write. It keeps the verdict that it had then.
    pub fn migrated(mut self) -> Self {
        if self.has_promises() {
            return self;
        }
        for it in &mut self.invariants {
            it.verdict = CheckVerdict::of(!it.held, it.checked && it.holds_at_end);
        }
        for (name, report) in self.operations.iter().filter(|(_, it)| it.never_wrong && it.succeeded + it.wrong > 0) {
            self.promises.push(PromiseReport {
                workload: Some(name.clone()),
                verdict: CheckVerdict::of(report.wrong > 0, true),
                words: report.first_wrong.as_ref().map(|first| format!("{name} must never be wrong, but {first}")),
                ..PromiseReport::held(PromiseKind::Answers, format!("{name}.answers"))
            });
        }
        if self.engine == Self::first_engine() {
            self.add_caveats();
            self.caveats.iter_mut().for_each(|caveat| caveat.inconclusive = false);
        }
        self.decide();
        self
    }

    /// The verdict under `--strict`, if `is_strict`, which fails a run for any caveat.
    pub fn verdict_if(&self, is_strict: bool) -> RunVerdict {
        self.verdict.strictly_if(is_strict && !self.caveats.is_empty())
    }
}
