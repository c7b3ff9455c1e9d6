//! Timers that can be cancelled and reset.

use rustc_hash::FxHashMap;

use super::{Duration, OpId, PayloadId};

/// Names a timer that [`Context::start_timer`](super::Context::start_timer) has started, among those of one life of one peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TimerId(u32);

/// Such timers of one peer. Their events stay on the calendar, and find here whether they still count.
#[derive(Default)]
pub(crate) struct Timers {
    started: u32,
    pending: FxHashMap<TimerId, Pending>,
}

#[derive(Default)]
struct Pending {
    /// Absent until the handler that started it has had its effects.
    timer: Option<PayloadId>,
    /// The number of the one event that fires it.
    event: Option<u32>,
    is_cancelled: bool,
}

/// Starts or resets a timer.
pub(crate) struct Arming {
    pub id: TimerId,
    pub after: Duration,
    /// Absent from a reset.
    pub timer: Option<PayloadId>,
    pub op: Option<OpId>,
}

impl Timers {
    pub fn start(&mut self) -> TimerId {
        self.started = self.started.wrapping_add(1);
        self.pending.insert(TimerId(self.started), Pending::default());
        TimerId(self.started)
    }

    pub fn is_pending(&self, id: TimerId) -> bool {
        self.pending.get(&id).is_some_and(|pending| !pending.is_cancelled)
    }

    /// Says whether it was pending. It is removed only when the handler has its effects, which `spend` can put off.
    pub fn cancel(&mut self, id: TimerId) -> bool {
        self.pending.get_mut(&id).is_some_and(|pending| !std::mem::replace(&mut pending.is_cancelled, true))
    }

    /// From now on, only the event with this number fires the timer.
    pub fn arm(&mut self, arming: &Arming, event: u32) {
        let pending = self.pending.entry(arming.id).or_default();
        (pending.timer, pending.event) = (arming.timer.or(pending.timer), Some(event));
    }

    pub fn is_due_with(&self, id: TimerId, event: u32) -> bool {
        self.pending.get(&id).is_some_and(|pending| pending.event == Some(event))
    }

    /// Gives the timer, if this event is the one that fires it.
    pub fn fire(&mut self, id: TimerId, event: u32) -> Option<PayloadId> {
        if self.is_due_with(id, event) { self.remove(id) } else { None }
    }

    pub fn remove(&mut self, id: TimerId) -> Option<PayloadId> {
        self.pending.remove(&id)?.timer
    }

    pub fn into_payloads(self) -> impl Iterator<Item = PayloadId> {
        self.pending.into_values().filter_map(|pending| pending.timer)
    }
}
