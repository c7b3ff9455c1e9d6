//! Decides when a false invariant is a violation.
//!
//! An "always" invariant is violated as soon as it is false. An "eventually" invariant falls due
//! `settle` after the last disturbance. Background loss can still cause a false suspicion after
//! that, and so a lapse that mends itself; it is therefore violated when it is due and has been
//! false at every observation of the last minute. A shorter lapse is reported, but fails no run.
//!
//! The final check waits for each to be true, and one that it has not seen true by its deadline is violated.

use std::fmt::Debug;

use super::Snapshot;
use super::agreements::Agreement;
use super::linearizability::History;
use super::settling::Settling;
use super::summary::{CheckVerdict, ConflictingOperation, InvariantReport};
use crate::actor::{Duration, PeerId, Promise, Statement, Time, Truth, Violation};
use crate::population::Names;

const LONGEST_LAPSE: Duration = Duration::from_mins(1);
const OBSERVATIONS_IN_A_LAPSE: u64 = 4;

#[derive(Default)]
struct Record {
    name: &'static str,
    promise: Promise,
    /// The first of an unbroken row of looks at which it was false, and what was wrong at the last.
    false_since: Option<(Time, Violation)>,
    /// What was wrong at the last observation, if that had an excuse.
    excused: Option<String>,
    /// Whether the final check has seen it true, or excused.
    is_confirmed: bool,
    /// The first observation at which it was false though due.
    lapsed: Option<Time>,
    violation: Option<(Time, Violation)>,
    /// For an invariant that compares what peers hold.
    agreement: Option<Agreement>,
    conflict: Vec<ConflictingOperation>,
    /// Why it cannot count as held, however it is with the peers.
    open_because: Option<String>,
    is_undecided: bool,
}

pub(super) struct Invariants {
    records: Vec<Record>,
    lapse: Duration,
    end: Time,
    last_observation: Time,
    /// The final check's own operations may upset an "eventually" invariant, so these are closed before them.
    are_eventual_closed: bool,
}

impl Invariants {
    pub fn new(invariants: &[(&'static str, Promise)], settle: Duration, end: Time) -> Self {
        let record = |&(name, promise)| Record { name, promise, ..Record::default() };
        let records = invariants.iter().map(record).collect();
        Self {
            records,
            lapse: LONGEST_LAPSE.min(settle),
            end,
            last_observation: Time::ZERO,
            are_eventual_closed: false,
        }
    }

    pub fn any_violated(&self) -> bool {
        self.records.iter().any(|record| record.violation.is_some())
    }

    fn eventual(&self) -> impl Iterator<Item = &Record> {
        self.records.iter().filter(|record| record.promise.is_eventual())
    }

    /// Whether every "eventually" invariant was true at the last observation, if there are any.
    pub fn all_hold(&self) -> Option<bool> {
        self.eventual().next().map(|_| self.eventual().all(|record| record.false_since.is_none()))
    }

    /// When the last of the "eventually" invariants falls due.
    pub fn all_due(&self, settling: &Settling) -> Time {
        self.eventual().map(|record| settling.due(record.promise)).fold(settling.settled_from(), Time::max)
    }

    /// A later end of the run by which the "eventually" invariants that are still open would be
    /// decided, if nothing more happened.
    pub fn decided_by(&self, settling: &Settling) -> Option<Time> {
        let decision = |record: &Record| {
            settling.due(record.promise).max(record.false_since.as_ref().map_or(Time::ZERO, |it| it.0 + self.lapse))
        };
        let open = self.eventual().filter(|record| record.violation.is_none());
        open.map(decision).max().filter(|&at| at > self.last_observation && at != Time::NEVER)
    }

    pub fn step(&self) -> Duration {
        (self.lapse / OBSERVATIONS_IN_A_LAPSE).max(Duration::from_millis(1))
    }

    /// How long the observer may go without news, lest it miss an observation that a disturbance calls for.
    pub fn longest_stride(&self, settling: &Settling) -> Option<Duration> {
        let shortest = self.step().max(Duration::from_millis(10));
        self.eventual().next().map(|_| (settling.settle() - self.lapse).max(shortest))
    }

    /// The next observation that the "eventually" invariants need: a lapse before they fall due, a lapse
    /// before the run ends, and closely while one is false.
    pub fn next_observation(&self, settling: &Settling) -> Time {
        let mut next = Time::NEVER;
        for record in self.eventual().filter(|record| record.violation.is_none()) {
            let due = settling.due(record.promise);
            let is_followed = self.last_observation >= due - self.lapse && record.false_since.is_some();
            let closely = if is_followed { self.last_observation + self.step() } else { Time::NEVER };
            let wanted = [due - self.lapse, due, self.end - self.lapse, closely];
            next = wanted.into_iter().filter(|&at| due <= self.end && at > self.last_observation).fold(next, Time::min);
        }
        next
    }

    pub fn judge(&mut self, now: Time, states: Vec<Result<(), Violation>>, settling: &Settling) {
        self.last_observation = now;
        for (record, state) in self.records.iter_mut().zip(states) {
            if self.are_eventual_closed && record.promise.is_eventual() {
                continue;
            }
            record.excused = state.as_ref().err().filter(|it| it.is_excused).map(|it| it.words.clone());
            let Some(violation) = state.err().filter(|it| !it.is_excused) else {
                record.false_since = None;
                continue;
            };
            let since = record.false_since.take().map_or(now, |(since, _)| since);
            record.false_since = Some((since, violation.clone()));
            if now < settling.due(record.promise) {
                continue;
            } else if record.promise == Promise::Always || now - since >= self.lapse {
                record.violate(now, violation);
            } else {
                record.lapsed.get_or_insert(now);
            }
        }
    }

    /// Takes those that were true at the last observation to have held, and says whether none is left to wait for.
    pub fn confirm(&mut self) -> bool {
        self.records.iter_mut().for_each(|record| record.is_confirmed |= record.false_since.is_none());
        self.records.iter().all(|it| it.violation.is_some() || (it.false_since.is_none() && it.excused.is_none()))
    }

    /// Ends the final check's wait. An invariant that is due, and that it has not seen true, is violated.
    pub fn close_eventual(&mut self, now: Time, settling: &Settling) {
        self.are_eventual_closed = true;
        for record in self.records.iter_mut().filter(|it| !it.is_confirmed && now >= settling.due(it.promise)) {
            record.false_since.clone().into_iter().for_each(|(_, violation)| record.violate(now, violation));
        }
    }

    /// A peer broke an invariant that is checked after each of its events.
    pub fn broke(&mut self, index: usize, at: Time, violation: Violation) {
        self.records[index].violate(at, violation);
    }

    /// The invariant with this index compares what a peer holds with what any has held.
    pub fn hear(&mut self, index: usize, (peer, at): (PeerId, Time), statement: Statement<&dyn Debug>, names: &Names) {
        let record = &mut self.records[index];
        if let Err(violation) = record.agreement.get_or_insert_default().hear(peer, at, statement, names) {
            record.violate(at, violation);
        }
    }

    /// Compares all that the live peers hold, in case one has changed what it had told.
    pub fn hear_all(&mut self, snapshot: &dyn Snapshot, now: Time, truth: &Truth, names: &Names) {
        let compared = snapshot.statements(&mut |index, peer, statement| {
            if truth.is_honest(peer) {
                self.hear(index, (peer, now), statement, names);
            }
        });
        for index in compared {
            let record = &mut self.records[index];
            let is_idle = record.agreement.as_ref().is_none_or(Agreement::is_idle);
            record.open_because = is_idle.then(|| "the peers never held anything that could be compared".into());
        }
    }

    /// Judges the last invariant, which is `linearizable`.
    pub fn check_history(&mut self, history: &mut History, steps: u64, names: &Names) {
        let Some(record) = self.records.last_mut().filter(|record| record.violation.is_none()) else { return };
        if let Some(found) = history.check(steps, names) {
            record.conflict = found.operations;
            record.violate(found.at, found.violation);
        }
        let undecided = history.undecided(steps);
        record.is_undecided = undecided.is_some() && record.violation.is_none();
        record.open_because = undecided.or((!history.has_observation()).then(|| "no read or swap was answered".into()));
    }

    pub fn report(&self, names: &Names, settling: &Settling, has_peers: bool) -> Vec<InvariantReport> {
        let report = |record: &Record| {
            let violation = record.violation.as_ref();
            let is_due = record.is_confirmed || self.last_observation >= settling.due(record.promise);
            let open_because = (record.open_because.clone())
                .or_else(|| (record.promise.is_eventual() && !has_peers).then(|| "no peer was live at the end".into()))
                .or_else(|| record.excused.clone().filter(|_| !record.is_confirmed))
                .or_else(|| (!is_due).then(|| settling.obstacle(record.promise)))
                .filter(|_| violation.is_none());
            let is_true = record.is_confirmed || record.false_since.is_none();
            let verdict = CheckVerdict::of(violation.is_some(), open_because.is_none() && is_true);
            InvariantReport {
                name: record.name.to_owned(),
                kind: record.promise,
                verdict,
                held: verdict.held(),
                checked: open_because.is_none(),
                holds_at_end: record.false_since.is_none(),
                time_ms: violation.map(|(at, _)| at.millis()),
                peers: violation.iter().flat_map(|(_, it)| &it.peers).map(|&peer| names.of(peer)).collect(),
                words: violation.map(|(_, it)| it.words.clone()),
                words_at_end: record.false_since.as_ref().map(|(_, it)| it.words.clone()),
                not_due_because: open_because,
                undecided: record.is_undecided,
                conflict: record.conflict.clone(),
                lapsed_ms: record.lapsed.filter(|_| violation.is_none()).map(Time::millis),
            }
        };
        self.records.iter().map(report).collect()
    }
}

impl Record {
    fn violate(&mut self, at: Time, violation: Violation) {
        if self.violation.is_none() {
            tracing::info!(invariant = self.name, peers = ?violation.peers, "violated: {}", violation.words);
            self.violation = Some((at, violation));
        }
    }
}
