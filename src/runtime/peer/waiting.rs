//! A peer that is paused, or busy with processor time that a handler has spent.

use std::collections::VecDeque;

use super::{Actor, Presence};
use crate::actor::Clock;
use crate::actor::{Duration, Effect, Time};
use crate::network::DropCause;
use crate::runtime::environment::Environment;
use crate::runtime::event::{Body, Event};
use crate::runtime::states::Checked;

/// A busy peer with so many events waiting has further datagrams dropped, as a socket's buffer would.
const MOST_WAITING: usize = 4096;

/// What keeps a peer from true time. Few have any, so it is kept apart.
#[derive(Default)]
pub(super) struct Delays {
    pub pauses: u32,
    paused_at: Time,
    pub clock: Clock,
    busy_until: Option<Time>,
    /// What handlers have asked for after the time that is being spent.
    deferred: Vec<Effect>,
    /// What the peer will hold once that time is over.
    pub statements: Vec<(usize, Checked)>,
    held: VecDeque<Event>,
}

impl Delays {
    pub fn pause(&mut self, now: Time) {
        self.paused_at = if self.pauses == 0 { now } else { self.paused_at };
        self.pauses += 1;
    }

    #[inline]
    pub fn holds(&self, event: &Event) -> bool {
        self.holds_any() && event.waits_for_peer()
    }

    #[inline]
    pub fn holds_any(&self) -> bool {
        self.pauses > 0 || self.busy_until.is_some()
    }

    pub fn hold(&mut self, event: Event, env: &mut Environment) {
        if self.pauses == 0 && self.held.len() >= MOST_WAITING && event.is_datagram() {
            env.mail.drop_datagram(event.to, event, DropCause::Overflow);
        } else {
            self.held.push_back(event);
        }
    }

    pub fn held(&self) -> impl Iterator<Item = &Event> {
        self.held.iter()
    }

    /// Where effects must wait, if the peer is busy.
    #[inline]
    pub fn deferred(&mut self) -> Option<&mut Vec<Effect>> {
        self.busy_until.map(|_| &mut self.deferred)
    }

    pub fn is_busy(&self) -> bool {
        self.busy_until.is_some()
    }

    pub fn has_deferred(&self) -> bool {
        !self.deferred.is_empty()
    }

    /// Drops the events that are held, but for those that it `keeps`.
    pub fn drop_held(&mut self, now: Time, keeps: fn(&Event) -> bool, env: &mut Environment) {
        for held in std::mem::take(&mut self.held) {
            if keeps(&held) {
                self.held.push_back(held);
            } else if held.is_datagram() {
                env.mail.drop_datagram(held.to, Event { at: now, ..held }, DropCause::Dead);
            } else {
                env.discard(Event { at: now, ..held });
            }
        }
    }

    pub fn drop_all(mut self, now: Time, env: &mut Environment) {
        self.drop_held(now, |_| false, env);
        self.deferred.into_iter().for_each(|effect| env.mail.discard_effect(effect));
    }
}

impl Actor {
    /// Makes the peer busy, and gives the place where the rest of its handler's effects must wait.
    pub(super) fn spend(&mut self, now: Time, time: Duration, env: &mut Environment) -> Option<&mut Vec<Effect>> {
        if env.config.is_node || self.presence == Presence::SayingGoodbye {
            return None;
        }
        env.mail.outbox.push(self.sender.event(now + time, self.sender.me, None, Body::WorkDone));
        let delays = self.delayed(now, env);
        delays.busy_until = Some(now + time);
        delays.deferred()
    }

    /// A peer that leaves finishes its work first, in no time.
    pub(super) fn finish_work(&mut self, now: Time, env: &mut Environment) {
        if let Some(delays) = &mut self.delays
            && delays.busy_until.take().is_some()
        {
            env.aftermath.effects.append(&mut delays.deferred);
            env.aftermath.checked.append(&mut delays.statements);
            self.carry_out(now, self.has_joined, env);
        }
    }

    pub(super) fn resume(&mut self, now: Time, env: &mut Environment) {
        let delays = self.delayed(now, env);
        // The processor has stood still.
        let work_left = delays.busy_until.filter(|_| delays.pauses == 1).map(|until| until - delays.paused_at);
        delays.pauses = delays.pauses.saturating_sub(1);
        if let Some(work_left) = work_left {
            self.spend(now, work_left, env);
        }
        self.catch_up(now, true, env);
    }

    /// Does what has been waiting, until the peer is busy again.
    pub(super) fn catch_up(&mut self, now: Time, was_paused: bool, env: &mut Environment) {
        while let Some(delays) = self.delays.as_mut().filter(|delays| delays.pauses == 0) {
            match delays.busy_until {
                Some(until) if until > now => return,
                Some(_) => self.finish_work(now, env),
                None => match delays.held.pop_front() {
                    Some(Event { body: Body::Tick { life }, .. }) if was_paused && life == self.sender.life => {
                        self.tick_after_pause(now, env);
                    }
                    Some(held) => self.dispatch(Event { at: now, ..held }, env),
                    None => return,
                },
            }
        }
    }
}
