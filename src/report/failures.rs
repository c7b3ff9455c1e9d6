//! What went wrong in a run, in words.

use crate::observe::Summary;

/// A line for each invariant and expectation that did not hold.
pub(crate) fn failures(summary: &Summary) -> Vec<String> {
    let invariants = summary.invariants.iter().filter(|it| !it.held).map(|it| it.describe_violation());
    let expectations = summary.expectations.iter().filter(|it| !it.held).map(|it| it.describe_miss());
    invariants.chain(expectations).collect()
}
