//! Timers that a handler can take back.

use super::Context;
use crate::actor::{Arming, Duration, Effect, Protocol, TimerId};

/// # Timers that can be taken back
impl<P: Protocol> Context<'_, P> {
    /// Like [`set_timer`](Self::set_timer), but gives an id to cancel or reset the timer by.
    pub fn start_timer(&mut self, after: Duration, timer: P::Timer) -> TimerId {
        let id = self.resources.timers.entry(self.me).or_default().start();
        let timer = Some(self.payloads.timers.insert(timer));
        self.effects.push(Effect::Arm(Box::new(Arming { id, after, timer, op: self.op })));
        id
    }

    /// Makes a timer fire `after` this long from now instead. It is false, and does nothing, if the
    /// timer has fired or been cancelled.
    pub fn reset_timer(&mut self, id: TimerId, after: Duration) -> bool {
        let is_pending = self.resources.timers.get(&self.me).is_some_and(|timers| timers.is_pending(id));
        self.effects.extend(is_pending.then(|| Effect::Arm(Box::new(Arming { id, after, timer: None, op: self.op }))));
        is_pending
    }

    /// Keeps a timer from firing. It is false if the timer has fired or been cancelled already.
    pub fn cancel_timer(&mut self, id: TimerId) -> bool {
        let is_pending = self.resources.timers.get_mut(&self.me).is_some_and(|timers| timers.cancel(id));
        self.effects.extend(is_pending.then_some(Effect::Cancel(id)));
        is_pending
    }
}
