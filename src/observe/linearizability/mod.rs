//! Keeps the history of each key, and holds it to being linearizable.

mod conflict;
mod search;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::summary::ConflictingOperation;
use crate::actor::{Answer, Key, OpId, PeerId, Request, Target, Time, Value, Violation};
use crate::population::Names;
use crate::text::{counted, grouped, quoted_value};
use search::{Action, Call, Held, NOTHING};

pub(super) const LINEARIZABLE: &str = "linearizable";
/// Of a conflict that could not be narrowed down, only the last so many operations are shown.
const MOST_SHOWN: usize = 12;

/// The operations on one key.
#[derive(Default)]
struct Register {
    calls: Vec<Call>,
    /// For each call: which operation it is, under what name, who was asked, and the value that it offered.
    requests: Vec<(OpId, &'static str, PeerId, Held)>,
    numbers: FxHashMap<Value, Held>,
    /// When the protocol said of these calls that they have not happened.
    rejected: BTreeMap<usize, Time>,
}

#[derive(Default)]
pub(super) struct History {
    registers: BTreeMap<Key, Register>,
    /// The keys that have had answers since their last check.
    unchecked: BTreeSet<Key>,
    undecided: BTreeSet<Key>,
    /// Whether any answer has said what a key held.
    has_observation: bool,
}

/// Operations that no order explains.
pub(super) struct Impossibility {
    pub at: Time,
    pub violation: Violation,
    pub operations: Vec<ConflictingOperation>,
}

impl Register {
    fn number(&mut self, value: Option<&Value>) -> Held {
        let next = self.numbers.len() + 1;
        value.map_or(NOTHING, |value| *self.numbers.entry(value.clone()).or_insert(next))
    }

    fn describe(&self, index: usize, names: &Names) -> ConflictingOperation {
        let (Call { began, ended, action }, (id, op, origin, offered)) = (self.calls[index], self.requests[index]);
        let text = |held: Held| {
            let value = self.numbers.iter().find(|&(_, &number)| number == held);
            value.map_or("nothing".into(), |(value, _)| quoted_value(value.as_str()))
        };
        let rejected = self.rejected.get(&index).map(|at| at.nanos());
        let words = match action {
            _ if rejected.is_some() => format!("{op} {} was rejected", text(offered)),
            Action::Read(value) => format!("{op} found {}", text(value)),
            Action::Write(value) => format!("{op} {}", text(value)),
            Action::Swap { from, to } => format!("{op} from {} to {}", text(from), text(to)),
            Action::FailedSwap(value) => {
                format!("{op} found something other than {}, and did not set {}", text(value), text(offered))
            }
        };
        let millis = |nanos| Time::from_nanos(nanos).millis();
        ConflictingOperation {
            id: id.index(),
            origin: names.of(origin),
            start_ms: millis(began),
            end_ms: ended.or(rejected).map(millis),
            words,
        }
    }

    fn explain(&self, key: Key, steps: u64, names: &Names) -> Impossibility {
        let mut conflict = conflict::narrow(&self.calls, steps);
        // A value that was found may be that of a swap which says that it failed, or of a write that was rejected.
        let found: Vec<Held> = conflict.calls.iter().filter_map(|&call| self.calls[call].action.needs()).collect();
        let has_failed = |&call: &usize| {
            matches!(self.calls[call].action, Action::FailedSwap(_)) || self.rejected.contains_key(&call)
        };
        conflict
            .calls
            .extend((0..self.calls.len()).filter(has_failed).filter(|&it| found.contains(&self.requests[it].3)));
        conflict.calls.sort_by_key(|&call| (self.calls[call].began, call));
        conflict.calls.dedup();
        let shown = &conflict.calls[conflict.calls.len().saturating_sub(MOST_SHOWN)..];
        let origins: BTreeSet<PeerId> = shown.iter().map(|&call| self.requests[call].2).collect();
        let part = if shown.len() < conflict.calls.len() {
            format!("; the last {MOST_SHOWN} are shown")
        } else {
            String::new()
        };
        let words = format!("no order explains {} on key {}{part}", counted(conflict.calls.len(), "operation"), key.0);
        Impossibility {
            at: Time::from_nanos(conflict.at),
            violation: Violation::new(origins, words),
            operations: shown.iter().map(|&call| self.describe(call, names)).collect(),
        }
    }
}

impl History {
    /// Adds a read, write or swap, which has no end until it is answered.
    pub fn issue(&mut self, request: &Request, target: Target) {
        let register = self.registers.entry(request.key).or_default();
        let (from, to) = (register.number(request.expected.as_ref()), register.number(request.value.as_ref()));
        let action = match target {
            Target::Read => Action::Read(NOTHING),
            Target::Swap => Action::Swap { from, to },
            _ => Action::Write(to),
        };
        register.calls.push(Call { began: request.issued.nanos(), ended: None, action });
        register.requests.push((request.id, request.op, request.origin, to));
    }

    /// A write that the judge has refused may have happened or not, but a read has found what it says.
    pub fn answer(&mut self, request: &Request, answer: &Answer, is_right: bool, at: Time) {
        let Some(register) = self.registers.get_mut(&request.key) else { return };
        let Ok(index) = register.requests.binary_search_by_key(&request.id, |&(id, ..)| id) else { return };
        let action = match (register.calls[index].action, answer.swapped) {
            (Action::Read(_), _) => Action::Read(register.number(answer.value.as_ref())),
            (Action::Swap { .. }, None) => return,
            _ if !is_right => return,
            (Action::Swap { from, .. }, Some(false)) => Action::FailedSwap(from),
            (action, _) => action,
        };
        register.calls[index] = Call { ended: Some(at.nanos()), action, ..register.calls[index] };
        self.has_observation |= !matches!(action, Action::Write(_));
        self.unchecked.insert(request.key);
    }

    /// A write or swap that has certainly not happened is as good as a read without an answer.
    pub fn reject(&mut self, request: &Request, at: Time) {
        let Some(register) = self.registers.get_mut(&request.key) else { return };
        let Ok(index) = register.requests.binary_search_by_key(&request.id, |&(id, ..)| id) else { return };
        if register.calls[index].action.makes().is_some() {
            register.calls[index].action = Action::Read(NOTHING);
            register.rejected.insert(index, at);
            self.unchecked.insert(request.key);
        }
    }

    /// Checks the keys that have had answers since the last time, with so many `steps` for each.
    pub fn check(&mut self, steps: u64, names: &Names) -> Option<Impossibility> {
        /// So many keys are narrowed down, to find the one that went wrong first.
        const MOST_EXPLAINED: usize = 8;
        let is_impossible = |key: &Key| {
            let verdict = search::is_linearizable(&self.registers[key].calls, &mut { steps });
            if verdict.is_none() {
                self.undecided.insert(*key)
            } else {
                self.undecided.remove(key)
            };
            verdict == Some(false)
        };
        let keys = std::mem::take(&mut self.unchecked).into_iter().filter(is_impossible).take(MOST_EXPLAINED);
        keys.map(|key| self.registers[&key].explain(key, steps, names)).min_by_key(|it| it.at)
    }

    pub fn has_observation(&self) -> bool {
        self.has_observation
    }

    /// What was too hard to decide in so many `steps`, in words.
    pub fn undecided(&self, steps: u64) -> Option<String> {
        let (first, count) = (self.undecided.first()?, self.undecided.len());
        Some(format!(
            "the history of {}, such as key {}, was not decided in {} steps; raise limits.linearizability_steps, \
             or have fewer operations open on one key at once",
            counted(count, "key"),
            first.0,
            grouped(steps)
        ))
    }
}
