//! What went wrong in a run, in words.

use super::span;
use crate::observe::Summary;

/// A line for each invariant and expectation that did not hold.
pub(crate) fn failures(summary: &Summary) -> Vec<String> {
    let invariants = summary.invariants.iter().filter(|it| !it.held).map(|it| {
        let (at, words) = (span(it.time_ms.unwrap_or(0.0)), it.words.as_deref().unwrap_or_default());
        let peers = if it.peers.is_empty() { String::new() } else { format!(" (peers {})", it.peers.join(", ")) };
        format!("invariant {} was violated at {at}: {words}{peers}", it.name)
    });
    let expectations = summary.expectations.iter().filter(|it| !it.held).map(|it| it.describe_miss());
    invariants.chain(expectations).collect()
}
