//! A run's verdict in words, for terminals and pages alike.

use crate::observe::{CheckVerdict, FaultReport, Measuring, PromiseKind, RunVerdict, Summary};
use crate::text::{counted, grouped, percent, span};

/// A line for each thing that fails a run. Expectations are of a whole run, so a partial one misses none.
pub(crate) fn failures(summary: &Summary) -> Vec<String> {
    let invariants = summary.invariants.iter().filter(|it| it.held == Some(false)).map(|it| it.describe_violation());
    let promises = summary.promises.iter().filter(|it| it.verdict == CheckVerdict::Violated);
    let expectations =
        summary.expectations.iter().filter(|it| !it.held && !summary.partial).map(|it| it.describe_miss());
    invariants.chain(promises.filter_map(|it| it.words.clone())).chain(expectations).collect()
}

/// The worst of how one run or several have served, whether or not that was allowed.
#[derive(Clone, Default)]
pub(crate) struct Service {
    /// With its workload.
    lowest_success: Option<(f64, String)>,
    /// In the runs, and in their final checks.
    wrong_answers: [u64; 2],
    keys_lost: u64,
    lacks_final_check: bool,
}

impl Service {
    pub fn of(summary: &Summary) -> Self {
        let rates = summary.operations.iter().filter_map(|(name, it)| Some((it.success_rate?, name.clone())));
        let finals = || summary.final_check.iter().flat_map(|check| &check.operations);
        // Where no rate is promised, the final check asks too few to give one.
        let is_promised = |name: &String| {
            summary.promises.iter().any(|it| it.kind == PromiseKind::Success && it.workload.as_ref() == Some(name))
        };
        let final_rates = finals().filter(|(name, it)| it.asked > 0 && is_promised(name));
        let rates = rates.chain(
            final_rates
                .map(|(name, it)| (it.succeeded as f64 / it.asked as f64, format!("{name}, in the final check"))),
        );
        Self {
            lowest_success: rates.min_by(|a, b| a.0.total_cmp(&b.0)),
            wrong_answers: [
                summary.operations.values().map(|it| it.wrong).sum(),
                finals().map(|(_, it)| it.wrong).sum(),
            ],
            keys_lost: summary.final_check.as_ref().and_then(|check| check.keys_lost).unwrap_or(0),
            lacks_final_check: summary.final_check.is_none() && !summary.partial,
        }
    }

    pub fn and(self, other: &Self) -> Self {
        let rates = self.lowest_success.into_iter().chain(other.lowest_success.clone());
        Self {
            lowest_success: rates.min_by(|a, b| a.0.total_cmp(&b.0)),
            wrong_answers: [0, 1].map(|part| self.wrong_answers[part] + other.wrong_answers[part]),
            keys_lost: self.keys_lost + other.keys_lost,
            lacks_final_check: self.lacks_final_check || other.lacks_final_check,
        }
    }

    /// `first`, and then all that there is to say of it.
    pub fn after(&self, first: String) -> String {
        let if_any = |count: u64, noun: &str| (count > 0).then(|| counted(count as usize, noun));
        let parts = [
            Some(first),
            self.lowest_success.as_ref().map(|(rate, name)| format!("lowest success {} ({name})", percent(*rate))),
            if_any(self.wrong_answers[0], "wrong answer"),
            if_any(self.wrong_answers[1], "wrong answer").map(|answers| format!("{answers} in the final check")),
            if_any(self.keys_lost, "confirmed key").map(|keys| format!("{keys} lost")),
            self.lacks_final_check.then(|| "no final check".into()),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join("; ")
    }
}

/// The verdict as a heading.
pub(crate) fn heading(verdict: RunVerdict, has_caveats: bool) -> String {
    let name = verdict.to_string();
    let caveats = if has_caveats && verdict < RunVerdict::Inconclusive { " with caveats" } else { "" };
    format!("{}{}{caveats}", name[..1].to_uppercase(), &name[1..])
}

/// What follows the verdict on its line.
pub(crate) fn grounds(summary: &Summary) -> String {
    let held =
        |verdicts: &mut dyn Iterator<Item = CheckVerdict>| verdicts.filter(|&it| it == CheckVerdict::Held).count();
    let counts = [
        (held(&mut summary.invariants.iter().map(|it| it.verdict)), "invariant"),
        (held(&mut summary.promises.iter().map(|it| it.verdict)), "promise"),
        (summary.expectations.iter().filter(|it| it.held && !summary.partial).count(), "expectation"),
    ];
    let counts: Vec<String> =
        counts.into_iter().filter(|it| it.0 > 0).map(|(count, noun)| counted(count, noun)).collect();
    let first = match (summary.verdict, &counts[..]) {
        (RunVerdict::Failed, _) => {
            format!("{} of {} did not hold", failures(summary).len(), counted(summary.checks().count(), "check"))
        }
        (RunVerdict::Measured, []) if summary.checks().next().is_none() => "nothing was promised".into(),
        (_, []) => "nothing was shown to hold".into(),
        (_, [only]) => format!("{only} held"),
        (_, [others @ .., last]) => format!("{} and {last} held", others.join(", ")),
    };
    Service::of(summary).after(first)
}

/// What a run that was stopped covers.
pub(crate) fn how_far(summary: &Summary) -> String {
    format!("these results are of the first {} only, and of no whole final check", span(summary.virtual_ms))
}

/// What the final check did, unless it had nothing to do.
pub(crate) fn final_check(summary: &Summary) -> Option<String> {
    let check = summary.final_check.as_ref().filter(|check| check.took_ms > 0.0)?;
    let found = check.keys_read - check.keys_lost.unwrap_or(0) - check.keys_cut_off;
    let cut_off = if check.keys_cut_off > 0 {
        format!(" ({} cut off by the graph)", grouped(check.keys_cut_off))
    } else {
        "".into()
    };
    let keys = format!("read back {} of {}{cut_off}", grouped(found), counted(check.keys_read as usize, "key"));
    let asked =
        check.operations.iter().map(|(name, it)| format!("{name} {} of {}", grouped(it.succeeded), grouped(it.asked)));
    let parts = [format!("took {}", span(check.took_ms))].into_iter().chain((check.keys_read > 0).then_some(keys));
    Some(parts.chain(asked).collect::<Vec<_>>().join(", "))
}

/// When a fault began and ended, and how long the overlay then took to reconnect and to recover.
pub(crate) fn fault_times(fault: &FaultReport) -> [String; 4] {
    let after = |measured: Measuring, millis: Option<f64>| match (measured, millis) {
        (Measuring::StruckNothing, _) => "struck nothing".into(),
        _ if fault.until_ms.is_none() => "-".into(),
        (Measuring::NoLinks, _) => "no links".into(),
        (Measuring::NoInvariant, _) => "no invariant".into(),
        (Measuring::NeverHealthy, _) => "never healthy".into(),
        (Measuring::Obscured, _) => "obscured by churn".into(),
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
