//! What went wrong in a run, in words.

use crate::observe::{FaultReport, Summary};
use crate::text::span;

/// A line for each invariant and expectation that did not hold. Expectations are of a whole run,
/// so a partial one misses none.
pub(crate) fn failures(summary: &Summary) -> Vec<String> {
    let invariants = summary.invariants.iter().filter(|it| !it.held).map(|it| it.describe_violation());
    let expectations =
        summary.expectations.iter().filter(|it| !it.held && !summary.partial).map(|it| it.describe_miss());
    invariants.chain(expectations).collect()
}

/// When a fault began and ended, and how long the overlay then took to reconnect and to recover.
pub(crate) fn fault_times(fault: &FaultReport) -> [String; 4] {
    let after = |millis: Option<f64>| match (fault.until_ms, millis) {
        (None, _) => "-".into(),
        (_, None) => "never".into(),
        (_, Some(millis)) if millis <= 1.0 => "at once".into(),
        (_, Some(millis)) => span(millis),
    };
    [span(fault.at_ms), fault.until_ms.map_or("-".into(), span), after(fault.reconnected_ms), after(fault.recovery_ms)]
}
