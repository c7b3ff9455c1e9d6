//! Timers that can be cancelled and reset.

use rustc_hash::FxHashMap;

use super::{Context, Duration, Effect, OpId, PayloadId, Protocol};

/// Names a timer that [`Context::start_timer`] has started, among those of one life of one peer.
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

/// Timers that can be taken back.
impl<P: Protocol> Context<'_, P> {
    /// Like [`set_timer`](Self::set_timer), but gives an id to cancel or reset the timer by.
    pub fn start_timer(&mut self, after: Duration, timer: P::Timer) -> TimerId {
        let timers = self.resources.timers.entry(self.me).or_default();
        timers.started = timers.started.wrapping_add(1);
        let id = TimerId(timers.started);
        timers.pending.insert(id, Pending::default());
        let timer = Some(self.payloads.timers.insert(timer));
        self.effects.push(Effect::Arm(Box::new(Arming { id, after, timer, op: self.op })));
        id
    }

    /// Makes a timer fire `after` this long from now instead. It is false, and does nothing, if the
    /// timer has fired or been cancelled.
    pub fn reset_timer(&mut self, id: TimerId, after: Duration) -> bool {
        let is_pending = self.pending_timer(id).is_some();
        self.effects.extend(is_pending.then(|| Effect::Arm(Box::new(Arming { id, after, timer: None, op: self.op }))));
        is_pending
    }

    /// Keeps a timer from firing. It is false if the timer has fired or been cancelled already.
    pub fn cancel_timer(&mut self, id: TimerId) -> bool {
        let is_pending = self.pending_timer(id).map(|pending| pending.is_cancelled = true).is_some();
        self.effects.extend(is_pending.then_some(Effect::Cancel(id)));
        is_pending
    }

    fn pending_timer(&mut self, id: TimerId) -> Option<&mut Pending> {
        self.resources.timers.get_mut(&self.me)?.pending.get_mut(&id).filter(|pending| !pending.is_cancelled)
    }
}
