//! What the operations of each workload add up to.

use std::collections::BTreeMap;

use super::operations::{Ending, OperationRow, Reason};
use super::success::{Standing, estimate};
use super::summary::{AskedReport, ClassReport, OperationsReport};
use super::{RunFacts, Tally};
use crate::actor::{Duration, Target, Time};
use crate::stats::Histogram;

/// Gives each row its messages, and each workload its figures at the time `end`.
pub(super) fn sum_up(rows: &mut [OperationRow], tally: &Tally, facts: &RunFacts, end: Time) -> Vec<OperationsReport> {
    let (kinds, mut sums) = (&facts.kinds, facts.workloads.iter().map(|_| Sums::default()).collect::<Vec<_>>());
    let mut by_class: BTreeMap<(usize, usize), Sums> = BTreeMap::new();
    for (index, row) in rows.iter_mut().enumerate() {
        row.messages = tally.by_operation.get(index).copied().unwrap_or(0);
        sums[usize::from(row.workload)].add(row, end);
        if let Some(origin) = row.origin.filter(|_| facts.hosts.has_classes()) {
            by_class.entry((row.workload.into(), facts.hosts.index_of(origin))).or_default().add(row, end);
        }
    }
    let report = |(index, Sums { report, hops, latency, messages, standings })| {
        let sent = |kind: usize| tally.by_workload.get(index * kinds.len() + kind).copied().unwrap_or(0);
        let mean = |(kind, name): (usize, &String)| (name.clone(), sent(kind) as f64 / report.issued.max(1) as f64);
        let success = estimate(standings);
        let is_by_class = facts.hosts.has_classes() && facts.workload(index).target != Target::Everyone;
        let classes = facts.hosts.classes.iter().enumerate().filter(|_| is_by_class).map(|(number, class)| {
            (class.name.clone(), ClassReport::Asked(by_class.remove(&(index, number)).unwrap_or_default().of_class()))
        });
        OperationsReport {
            by_hosts: classes.collect(),
            success_rate: success.rate,
            overdue: success.overdue,
            never_wrong: facts.workload(index).never_wrong == Some(true),
            hops: hops.distribution(),
            latency_ms: latency.in_units_of(1e6),
            messages: if facts.traces_causes { messages } else { Histogram::default() }.distribution(),
            messages_by_kind: kinds.iter().enumerate().filter(|_| facts.traces_causes).map(mean).collect(),
            ..report
        }
    };
    sums.into_iter().enumerate().map(report).collect()
}

/// How long an operation was open by the time `end`, and how it then stood, unless it was put to no peer.
pub(super) fn standing(row: &OperationRow, end: Time) -> Option<(Duration, Standing)> {
    match (row.ending, row.reason) {
        (Ending::Succeeded, _) => Some((row.took, Standing::Succeeded)),
        (Ending::Failed | Ending::TimedOut, _) => Some((row.took, Standing::Failed)),
        (_, Some(Reason::CutOff)) => Some((end - row.start, Standing::Open)),
        (_, Some(Reason::OriginDeparted)) => Some((row.took, Standing::OriginDeparted)),
        _ => None,
    }
}

#[derive(Default)]
struct Sums {
    report: OperationsReport,
    hops: Histogram,
    latency: Histogram,
    messages: Histogram,
    standings: Vec<(Duration, Standing)>,
}

impl Sums {
    fn of_class(self) -> AskedReport {
        AskedReport {
            issued: self.report.issued,
            succeeded: self.report.succeeded,
            success_rate: estimate(self.standings).rate,
            hops: self.hops.distribution(),
            latency_ms: self.latency.in_units_of(1e6),
        }
    }

    fn add(&mut self, row: &OperationRow, end: Time) {
        let report = &mut self.report;
        report.issued += 1;
        self.messages.record(row.messages);
        self.standings.extend(standing(row, end));
        *match row.ending {
            Ending::Succeeded => &mut report.succeeded,
            Ending::Failed => &mut report.failed,
            Ending::TimedOut => &mut report.timed_out,
            Ending::Abandoned => &mut report.abandoned,
        } += 1;
        match row.reason {
            Some(Reason::Wrong) => report.wrong += 1,
            Some(Reason::GaveUp | Reason::Rejected) => report.gave_up += 1,
            Some(Reason::CutOff) => report.cut_off += 1,
            Some(Reason::Unasked) => report.unasked += 1,
            Some(Reason::OriginDeparted) => report.origin_departed += 1,
            None => {}
        }
        if row.ending == Ending::Succeeded {
            row.known_hops().into_iter().for_each(|hops| self.hops.record(hops.into()));
            self.latency.record(row.took.as_nanos());
        }
    }
}
