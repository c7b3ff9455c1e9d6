//! How a run's verdict follows from its checks.

use super::summary::{CheckVerdict, Summary};
use super::verdict::RunVerdict;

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

    /// The verdict under `--strict`, if `is_strict`, which fails a run for any caveat.
    pub fn verdict_if(&self, is_strict: bool) -> RunVerdict {
        self.verdict.strictly_if(is_strict && !self.caveats.is_empty())
    }
}
