//! A peer's timers that can be cancelled and reset.

use super::Actor;
use crate::actor::{Arming, Time, TimerId};
use crate::runtime::adversary::Cue;
use crate::runtime::environment::Environment;
use crate::runtime::event::{Body, Event};

impl Actor {
    pub(super) fn arm(&mut self, now: Time, arming: &Arming, env: &mut Environment) {
        let (at, me, life) = (self.after(now, arming.after), self.sender.me, self.sender.life);
        let event = self.sender.event(at, me, arming.op, Body::Armed { id: arming.id, life });
        env.resources.timers.entry(me).or_default().arm(arming, event.seq);
        env.mail.outbox.push(event);
    }

    pub(super) fn cancel(&self, id: TimerId, env: &mut Environment) {
        let timer = env.resources.timers.get_mut(&self.sender.me).and_then(|timers| timers.remove(id));
        timer.into_iter().for_each(|timer| env.mail.states.drop_timer(timer));
    }

    /// Whether the timer has been cancelled or reset since `event` was scheduled.
    pub(super) fn is_cancelled(&self, event: &Event, id: TimerId, env: &Environment) -> bool {
        env.resources.timers.get(&event.to).is_none_or(|timers| !timers.is_due_with(id, event.seq))
    }

    pub(super) fn fire_if_armed(&mut self, event: Event, id: TimerId, env: &mut Environment) {
        if let Some(timer) = env.resources.timers.get_mut(&event.to).and_then(|timers| timers.fire(id, event.seq)) {
            self.cue(env, || Cue::Timer(id));
            self.fire(&Event { body: Body::Timer { id: timer, life: self.sender.life }, ..event }, timer, env);
        }
    }

    pub(super) fn cancel_all(&self, env: &mut Environment) {
        let timers = env.resources.timers.remove(&self.sender.me).unwrap_or_default();
        timers.into_payloads().for_each(|timer| env.mail.states.drop_timer(timer));
    }
}
