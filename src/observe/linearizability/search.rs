//! Decides whether the calls on one register can be put in an order that explains them.
//!
//! This is Wing and Gong's search, with Lowe's memory of the states that were tried. Some rules spare
//! it nearly all backtracking where no value is written twice. It is not a crate's, because a
//! verdict must replay: the search has to give up after a number of steps, and not at a time.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use crate::actor::mix;

/// A value, by a small number.
pub(super) type Held = usize;
/// What a register holds at first.
pub(super) const NOTHING: Held = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Action {
    Read(Held),
    Write(Held),
    Swap {
        from: Held,
        to: Held,
    },
    /// A compare-and-set that found something other than this.
    FailedSwap(Held),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Call {
    pub began: u64,
    /// Without an end, it takes effect at any time after its beginning, or never.
    pub ended: Option<u64>,
    pub action: Action,
}

impl Action {
    pub fn needs(self) -> Option<Held> {
        if let Self::Read(value) | Self::Swap { from: value, .. } = self { Some(value) } else { None }
    }

    pub fn makes(self) -> Option<Held> {
        if let Self::Write(value) | Self::Swap { to: value, .. } = self { Some(value) } else { None }
    }

    fn looks_for(self) -> Option<Held> {
        if let Self::FailedSwap(value) = self { Some(value) } else { self.needs() }
    }
}

/// What the calls that are not yet in the order want of one value.
#[derive(Clone, Copy, Default)]
struct Demand {
    /// Those that have ended, and so must find it.
    needs: isize,
    swaps_from: isize,
    makers: isize,
    /// When the last of all its reads began.
    last_read: u64,
}

struct Search {
    /// In order of beginning.
    calls: Vec<Call>,
    /// The calls that are not yet in the order: those that have ended, the same by end, and the others.
    required: BTreeSet<usize>,
    ends: BTreeSet<(u64, usize)>,
    optional: BTreeSet<usize>,
    demands: Vec<Demand>,
    failed_swaps: isize,
    /// A hash of the calls that are in the order.
    placed: u128,
}

/// A place in the order, and the calls that are yet to be tried there.
struct Frame {
    last: Option<usize>,
    held: Held,
    untried: Vec<usize>,
}

/// Whether there is such an order, unless `steps` run out first.
pub(super) fn is_linearizable(calls: &[Call], steps: &mut u64) -> Option<bool> {
    let mut search = Search::new(calls);
    if search.demands.iter().skip(1).any(|demand| demand.needs > 0 && demand.makers == 0) {
        return Some(false);
    }
    let mut tried = FxHashSet::default();
    let mut stack = vec![Frame { last: None, held: NOTHING, untried: search.choices(NOTHING, false, steps) }];
    while !search.required.is_empty() {
        let Some(frame) = stack.last_mut() else { return Some(false) };
        *steps = steps.checked_sub(1)?;
        let Some(next) = frame.untried.pop() else {
            stack.pop().and_then(|frame| frame.last).into_iter().for_each(|call| search.toggle(call));
            continue;
        };
        let (before, Call { action, ended, .. }) = (frame.held, search.calls[next]);
        let (held, must_be_seen) = (action.makes().unwrap_or(before), ended.is_none());
        search.toggle(next);
        let is_lost = held != before && search.demands[before].needs > 0 && search.demands[before].makers == 0;
        if !is_lost && tried.insert(search.placed ^ (held as u128) << 1 ^ u128::from(must_be_seen)) {
            stack.push(Frame { last: Some(next), held, untried: search.choices(held, must_be_seen, steps) });
        } else {
            search.toggle(next);
        }
    }
    Some(true)
}

impl Search {
    fn new(calls: &[Call]) -> Self {
        let mut calls: Vec<Call> =
            calls.iter().copied().filter(|it| it.ended.is_some() || it.action.makes().is_some()).collect();
        // Values that nobody looks for are all alike, and only a failed swap can tell that one was written.
        let unseen = 1 + calls.iter().filter_map(|it| it.action.makes().max(it.action.looks_for())).max().unwrap_or(0);
        let mut is_sought = vec![false; unseen];
        calls.iter().filter_map(|call| call.action.looks_for()).for_each(|value| is_sought[value] = true);
        for call in &mut calls {
            if let Action::Write(value) | Action::Swap { to: value, .. } = &mut call.action
                && !is_sought[*value]
            {
                *value = unseen;
            }
        }
        if !calls.iter().any(|call| matches!(call.action, Action::FailedSwap(_))) {
            calls.retain(|call| call.ended.is_some() || call.action.makes() != Some(unseen));
        }
        calls.sort_by_key(|call| call.began);
        let (required, ends, optional) = Default::default();
        let demands = vec![Demand::default(); unseen + 1];
        let mut search = Self { calls, required, ends, optional, demands, failed_swaps: 0, placed: 0 };
        for index in 0..search.calls.len() {
            search.toggle(index);
            if let Call { action: Action::Read(value), began, .. } = search.calls[index] {
                search.demands[value].last_read = began;
            }
        }
        search
    }

    /// Puts a call in the order, or takes it out again.
    fn toggle(&mut self, index: usize) {
        let Call { ended, action, .. } = self.calls[index];
        let waiting = if ended.is_some() { &mut self.required } else { &mut self.optional };
        let change = if waiting.insert(index) { 1 } else { -isize::from(waiting.remove(&index)) };
        if let Some(ended) = ended {
            if change > 0 {
                self.ends.insert((ended, index))
            } else {
                self.ends.remove(&(ended, index))
            };
            action.needs().into_iter().for_each(|value| self.demands[value].needs += change);
        }
        action.makes().into_iter().for_each(|value| self.demands[value].makers += change);
        match action {
            Action::Swap { from, .. } => self.demands[from].swaps_from += change,
            Action::FailedSwap(_) => self.failed_swaps += change,
            _ => {}
        }
        self.placed ^= u128::from(mix(1, index as u64)) << 64 | u128::from(mix(2, index as u64));
    }

    /// The calls worth trying next, with the best last. An optional call is only worth its place if the next
    /// one sees what it wrote, and so `must_be_seen`.
    fn choices(&self, held: Held, must_be_seen: bool, steps: &mut u64) -> Vec<usize> {
        let Some(&(horizon, _)) = self.ends.first() else { return Vec::new() };
        let mut open = |calls: &BTreeSet<usize>| {
            let open: Vec<usize> =
                calls.iter().copied().take_while(|&call| self.calls[call].began <= horizon).collect();
            *steps = steps.saturating_sub(open.len() as u64 / 4);
            open
        };
        let (required, action) = (open(&self.required), |call: usize| self.calls[call].action);
        let agrees = |call: &&usize| match action(**call) {
            Action::Read(value) => value == held,
            Action::FailedSwap(value) => value != held,
            _ => false,
        };
        // What changes nothing can never come too soon.
        if let Some(&call) = required.iter().find(agrees) {
            return vec![call];
        }
        let is_wanted = |value: Held| self.demands[value].needs + self.demands[value].swaps_from > 0;
        let must_change = required.iter().any(|&call| matches!(action(call), Action::FailedSwap(_)));
        let mut distinct = FxHashSet::default();
        let is_useful = |&call: &usize| {
            action(call).makes().is_some_and(|to| to != held && (must_change || is_wanted(to)))
                && distinct.insert(action(call))
        };
        let is_possible = |&call: &usize| match action(call) {
            Action::Write(_) => !must_be_seen,
            Action::Swap { from, .. } => from == held,
            _ => false,
        };
        let mut choices: Vec<usize> =
            open(&self.optional).into_iter().filter(is_useful).chain(required).filter(is_possible).collect();
        // Nor can a write together with all its reads, once nothing depends on what is held.
        let is_complete = |call: &&usize| matches!(action(**call), Action::Write(value) if self.demands[value].swaps_from == 0 && self.demands[value].last_read <= horizon);
        if let Some(&call) = choices.iter().find(is_complete).filter(|_| self.failed_swaps == 0 && !is_wanted(held)) {
            return vec![call];
        }
        choices.sort_by_key(|&call| std::cmp::Reverse(self.calls[call].ended.unwrap_or(u64::MAX)));
        choices
    }
}
