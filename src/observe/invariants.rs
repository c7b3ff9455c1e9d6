//! Decides when a false invariant is a violation.
//!
//! An "always" invariant is violated as soon as it is false. An "eventually" invariant falls due
//! `settle` after the last disturbance. Background loss can still cause a false suspicion after
//! that, and so a lapse that mends itself; it is therefore violated when it is due and has been
//! false at every look of the last minute.

use super::summary::InvariantReport;
use crate::actor::{Duration, Promise, Time, Violation};
use crate::population::Names;

const LONGEST_LAPSE: Duration = Duration::from_mins(1);
const LOOKS_IN_A_LAPSE: u64 = 4;

struct Record {
    name: &'static str,
    promise: Promise,
    checked: bool,
    false_since: Option<Time>,
    violation: Option<(Time, Violation)>,
}

pub(super) struct Invariants {
    records: Vec<Record>,
    settle: Duration,
    end: Time,
    last_disturbance: Time,
    faults_in_force: usize,
    last_look: Time,
}

impl Invariants {
    pub fn new(invariants: &[(&'static str, Promise)], settle: Duration, end: Time) -> Self {
        let record = |&(name, promise)| Record { name, promise, checked: false, false_since: None, violation: None };
        let records = invariants.iter().map(record).collect();
        Self { records, settle, end, last_disturbance: Time::ZERO, faults_in_force: 0, last_look: Time::ZERO }
    }

    pub fn any_violated(&self) -> bool {
        self.records.iter().any(|record| record.violation.is_some())
    }

    pub fn disturb(&mut self, at: Time) {
        self.last_disturbance = self.last_disturbance.max(at);
    }

    pub fn fault_began(&mut self) {
        self.faults_in_force += 1;
    }

    pub fn fault_ended(&mut self, at: Time) {
        self.faults_in_force -= 1;
        self.disturb(at);
    }

    fn lapse(&self) -> Duration {
        LONGEST_LAPSE.min(self.settle)
    }

    pub fn due(&self) -> Time {
        if self.faults_in_force > 0 { Time::NEVER } else { self.last_disturbance + self.settle }
    }

    /// The next look that the "eventually" invariants need: a lapse before they fall due, a lapse
    /// before the run ends, and closely while one is false.
    pub fn next_look(&self) -> Time {
        let open = || self.records.iter().filter(|it| it.promise == Promise::Eventually && it.violation.is_none());
        let (due, lapse) = (self.due(), self.lapse());
        if due > self.end || open().next().is_none() {
            return Time::NEVER;
        }
        let step = (lapse / LOOKS_IN_A_LAPSE).max(Duration::from_millis(1));
        let closely = self.last_look >= due - lapse && open().any(|record| record.false_since.is_some());
        let wanted = [due - lapse, due, self.end - lapse, if closely { self.last_look + step } else { Time::NEVER }];
        wanted.into_iter().filter(|&at| at > self.last_look).min().unwrap_or(Time::NEVER)
    }

    pub fn judge(&mut self, now: Time, states: Vec<Result<(), Violation>>) {
        let (is_due, lapse) = (now >= self.due(), self.lapse());
        self.last_look = now;
        for (record, state) in self.records.iter_mut().zip(states) {
            record.checked |= record.promise == Promise::Always || is_due;
            let Err(violation) = state else {
                record.false_since = None;
                continue;
            };
            let since = *record.false_since.get_or_insert(now);
            if record.promise == Promise::Always || (is_due && now - since >= lapse) {
                record.violate(now, violation);
            }
        }
    }

    /// A peer broke an invariant that is checked after each of its events.
    pub fn broke(&mut self, index: usize, at: Time, violation: Violation) {
        self.records[index].violate(at, violation);
    }

    /// For each "eventually" invariant, whether it was true at the last look.
    pub fn holding(&self) -> Vec<bool> {
        let eventual = self.records.iter().filter(|record| record.promise == Promise::Eventually);
        eventual.map(|record| record.false_since.is_none()).collect()
    }

    pub fn report(&self, names: &Names) -> Vec<InvariantReport> {
        let report = |record: &Record| {
            let violation = record.violation.as_ref();
            InvariantReport {
                name: record.name.to_owned(),
                kind: record.promise,
                held: violation.is_none(),
                checked: record.checked,
                holds_at_end: record.false_since.is_none(),
                time_ms: violation.map(|(at, _)| at.millis()),
                peers: violation.iter().flat_map(|(_, it)| &it.peers).map(|&peer| names.of(peer)).collect(),
                words: violation.map(|(_, it)| it.words.clone()),
            }
        };
        self.records.iter().map(report).collect()
    }
}

impl Record {
    fn violate(&mut self, at: Time, violation: Violation) {
        if self.violation.is_none() {
            tracing::info!(invariant = self.name, peers = ?violation.peers, "violated: {}", violation.words);
            self.checked = true;
            self.violation = Some((at, violation));
        }
    }
}
