//! Narrows a history that is not linearizable down to the few calls that conflict.
//!
//! A call is never taken out, which could make a conflict where there was none. It only loses its end,
//! and so may or may not have happened. What still conflicts then did so in the whole history.

use super::search::{Action, Call, is_linearizable};

pub(super) struct Conflict {
    /// The end of the call that made the history impossible.
    pub at: u64,
    /// The calls that no order explains, and the writes whose values they name, in order of beginning.
    pub calls: Vec<usize>,
}

struct Narrowing<'a> {
    all: &'a [Call],
    steps_a_check: u64,
    steps_left: u64,
}

impl Narrowing<'_> {
    /// Whether there is surely no order even if only the `kept` calls have ended.
    fn conflicts(&mut self, kept: &[usize]) -> bool {
        let horizon = kept.iter().filter_map(|&call| self.all[call].ended).max().unwrap_or(0);
        let mut calls: Vec<Call> = self.all.iter().map(|&call| Call { ended: None, ..call }).collect();
        kept.iter().for_each(|&call| calls[call] = self.all[call]);
        calls.retain(|call| call.began <= horizon);
        let allowed = self.steps_a_check.min(self.steps_left);
        let mut steps = allowed;
        let verdict = is_linearizable(&calls, &mut steps);
        self.steps_left = self.steps_left.saturating_sub(allowed - steps + calls.len() as u64);
        verdict == Some(false)
    }

    /// Leaves out what it can of the calls that `may_go`, in ever smaller runs.
    fn thin(&mut self, kept: &mut Vec<usize>, may_go: fn(&Call) -> bool) {
        let mut run = kept.len();
        while run > 1 {
            run = run.div_ceil(2);
            let candidates: Vec<usize> = kept.iter().copied().filter(|&call| may_go(&self.all[call])).collect();
            for gone in candidates.chunks(run) {
                if self.steps_left == 0 {
                    return;
                }
                let fewer: Vec<usize> = kept.iter().copied().filter(|call| gone.binary_search(call).is_err()).collect();
                if self.conflicts(&fewer) {
                    *kept = fewer;
                }
            }
        }
    }
}

/// `all` must not be linearizable, and `steps` is what it was allowed to take to show that.
pub(super) fn narrow(all: &[Call], steps: u64) -> Conflict {
    let mut narrowing = Narrowing { all, steps_a_check: steps / 4, steps_left: steps.saturating_mul(2) };
    let mut kept: Vec<usize> = (0..all.len()).filter(|&call| all[call].ended.is_some()).collect();
    kept.sort_by_key(|&call| all[call].ended);
    let mut possible = 0;
    while kept.len() - possible > 1 {
        let middle = possible.midpoint(kept.len());
        if narrowing.conflicts(&kept[..middle]) { kept.truncate(middle) } else { possible = middle }
    }
    kept.sort();
    narrowing.thin(&mut kept, |call| call.action.makes().is_none());
    narrowing.thin(&mut kept, |_| true);
    let at = kept.iter().filter_map(|&call| all[call].ended).max().unwrap_or(0);
    for index in 0..kept.len() {
        let Call { action, ended, .. } = all[kept[index]];
        let makes_it = |call: &usize| action.needs().is_some() && all[*call].action.makes() == action.needs();
        if !kept.iter().any(makes_it) {
            let mut writers = (0..all.len()).filter(makes_it);
            kept.extend(writers.clone().rfind(|&call| Some(all[call].began) <= ended).or_else(|| writers.next()));
        }
    }
    kept.sort_by_key(|&call| (all[call].began, call));
    kept.drain(..overwritten(all, &kept));
    Conflict { at, calls: kept }
}

/// A swap fails wrongly only if no earlier write is still to come, so all of those are in its conflict.
/// This counts the first of `kept` that were over before any of the others began, up to the write that it missed.
fn overwritten(all: &[Call], kept: &[usize]) -> usize {
    let is_missed = |call: &usize| {
        all[*call]
            .action
            .makes()
            .is_some_and(|value| kept.iter().any(|&other| all[other].action == Action::FailedSwap(value)))
    };
    let writes = kept.iter().take_while(|&&call| all[call].action.makes().is_some()).count();
    let are_over = |&count: &usize| {
        kept[..count].iter().all(|&call| all[call].ended.is_some_and(|at| at < all[kept[count]].began))
    };
    (1..=kept[..writes].iter().position(is_missed).unwrap_or(0)).rev().find(are_over).unwrap_or(0)
}
