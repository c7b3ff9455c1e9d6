//! A run's verdict in words, for terminals and pages alike.

use crate::observe::{FaultReport, InvariantVerdict, Measuring, Summary};
use crate::text::{counted, span};

/// A line for each thing that fails a run. Expectations are of a whole run, so a partial one misses none.
pub(crate) fn failures(summary: &Summary) -> Vec<String> {
    let invariants = summary.invariants.iter().filter(|it| !it.held).map(|it| it.describe_violation());
    let operations = summary.operations.iter().filter_map(|(name, it)| it.describe_violation(name));
    let expectations =
        summary.expectations.iter().filter(|it| !it.held && !summary.partial).map(|it| it.describe_miss());
    invariants.chain(operations).chain(expectations).collect()
}

/// What a run that passed was held to, unless that is nothing.
pub(crate) fn what_held(summary: &Summary) -> Option<String> {
    let invariants = summary.invariants.iter().filter(|it| it.judgement() == InvariantVerdict::Held).count();
    let checks = [(invariants, "invariant"), (summary.expectations.len(), "expectation")];
    let checks: Vec<String> =
        checks.into_iter().filter(|it| it.0 > 0).map(|(count, noun)| counted(count, noun)).collect();
    // Only the check of linearizability can tell whether a swap was answered rightly.
    let is_decided = summary.invariants.iter().all(|it| !it.undecided);
    let never_wrong = summary.operations.iter().filter(|(_, it)| is_decided && it.never_wrong && it.succeeded > 0);
    let never_wrong: Vec<&str> = never_wrong.map(|(name, _)| name.as_str()).collect();
    let parts = [
        (!checks.is_empty()).then(|| format!("{} held", checks.join(" and "))),
        (!never_wrong.is_empty()).then(|| format!("no answer to {} was wrong", never_wrong.join(" or "))),
    ];
    parts.into_iter().flatten().reduce(|first, second| format!("{first}; {second}"))
}

/// When a fault began and ended, and how long the overlay then took to reconnect and to recover.
pub(crate) fn fault_times(fault: &FaultReport) -> [String; 4] {
    let after = |measured: Measuring, millis: Option<f64>| match (measured, millis) {
        (Measuring::StruckNothing, _) => "struck nothing".into(),
        _ if fault.until_ms.is_none() => "-".into(),
        (Measuring::NoLinks, _) => "no links".into(),
        (Measuring::NoInvariant, _) => "no invariant".into(),
        (Measuring::NeverHealthy, _) => "never healthy".into(),
        (_, None) => "never".into(),
        (_, Some(millis)) if millis <= 1.0 => "at once".into(),
        (_, Some(millis)) => span(millis),
    };
    [
        span(fault.at_ms),
        fault.until_ms.map_or("-".into(), span),
        after(fault.reconnection, fault.reconnected_ms),
        after(fault.recovery, fault.recovery_ms),
    ]
}
