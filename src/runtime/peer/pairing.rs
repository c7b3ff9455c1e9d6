//! A peer's ends of the [`Pairs`](crate::runtime::pairs::Pairs) that it is in.
//!
//! Only live peers that keep true time have any, and only in virtual time.

use super::waiting::Delays;
use super::watch_list::Watch;
use super::{Actor, Presence};
use crate::actor::{PeerId, Time};
use crate::runtime::detector::Beat;
use crate::runtime::environment::Environment;
use crate::runtime::event::{Body, Event};
use crate::runtime::sender::Sender;

impl Actor {
    /// Makes a pair of two peers of one shard, if each watches the other's present life.
    pub fn pair_with(&mut self, other: &mut Self, env: &mut Environment) {
        let (me, peer) = (self.sender.me, other.sender.me);
        let (my_life, its_life) = (self.sender.life, other.sender.life);
        let latency = &env.config.network.latency;
        if let Some(mine) = self.unpaired_watch(peer, its_life)
            && let Some(theirs) = other.unpaired_watch(me, my_life)
            && let Some(ends) = env.pairs.open([latency.certain(peer, me), latency.certain(me, peer)])
        {
            [mine.end, theirs.end] = ends.map(Some);
        }
    }

    fn unpaired_watch(&mut self, peer: PeerId, life: u32) -> Option<&mut Watch> {
        let is_plain = self.presence == Presence::Live && self.delays.is_none();
        self.watched.get_mut(peer).filter(|watch| is_plain && watch.end.is_none() && watch.life == Some(life))
    }

    #[inline]
    pub fn prefetch_watches(&self) {
        self.watched.prefetch();
    }

    #[inline]
    pub fn prefetch_pairs(&self, env: &Environment) {
        self.watched.if_few().filter_map(|watch| watch.end).for_each(|end| env.pairs.prefetch(end));
    }

    /// Takes in the heartbeats that have arrived by `now`. Says whether the next tick is the last that some peer has.
    #[inline]
    pub fn take_in_heartbeats(&mut self, now: Time, env: &mut Environment) -> bool {
        let mut has_last_tick = false;
        self.watched.in_any_order(|peer, watch| {
            self.received += u64::from(take_in(&mut self.sender, now, peer, watch, env));
            if let Some(end) = watch.end.take_if(|&mut end| env.pairs.is_abandoned(end)) {
                env.pairs.close(end);
            }
            has_last_tick |= watch.ticks_left <= 1;
        });
        has_last_tick
    }

    /// Stops watching `peer`, and gives the watch as it stands.
    pub(super) fn end_watch(&mut self, now: Time, peer: PeerId, env: &mut Environment) -> Option<Watch> {
        let mut watch = self.watched.remove(peer)?;
        self.received += u64::from(close(&mut self.sender, now, peer, &mut watch, env));
        Some(watch)
    }

    /// From here on, heartbeats come as events. Those on their way are left in the outbox.
    pub fn leave_pairs(&mut self, now: Time, env: &mut Environment) {
        if !env.pairs.is_empty() {
            self.watched.in_any_order(|peer, watch| {
                self.received += u64::from(close(&mut self.sender, now, peer, watch, env));
            });
        }
    }

    /// Call it for a peer that will not keep true time.
    pub(super) fn delayed(&mut self, now: Time, env: &mut Environment) -> &mut Delays {
        if self.delays.is_none() {
            self.leave_pairs(now, env);
        }
        self.delays.get_or_insert_default()
    }
}

/// Says whether a heartbeat had arrived.
#[inline(always)]
fn take_in(receiver: &mut Sender, now: Time, from: PeerId, watch: &mut Watch, env: &mut Environment) -> bool {
    let Some((end, (due, seq))) = watch.end.and_then(|end| Some((end, env.pairs.waiting(end)?))) else { return false };
    let is_past = || env.pairs.is_past(&as_event(due, from, receiver.me, seq, watch), env.config.network_salt);
    let has_arrived = due < now || (due == now && is_past());
    if has_arrived {
        env.pairs.clear(end);
        let measurement = env.config.measure(heartbeat(watch));
        env.count_arrival(receiver, measurement.kind, measurement.bytes);
        // A later one may have come as an event, while this end was not free.
        (watch.heard, watch.ticks_left) = (watch.heard.max(due), Watch::JUST_HEARD);
    }
    has_arrived
}

/// Says whether a heartbeat had arrived.
fn close(receiver: &mut Sender, now: Time, from: PeerId, watch: &mut Watch, env: &mut Environment) -> bool {
    let has_arrived = take_in(receiver, now, from, watch, env);
    if let Some(end) = watch.end.take() {
        env.outbox.extend(env.pairs.waiting(end).map(|(due, seq)| as_event(due, from, receiver.me, seq, watch)));
        env.pairs.close(end);
    }
    has_arrived
}

#[inline(always)]
fn heartbeat(watch: &Watch) -> Beat {
    Beat::Heartbeat { life: watch.life.unwrap_or(0), insists: false }
}

fn as_event(at: Time, from: PeerId, to: PeerId, seq: u32, watch: &Watch) -> Event {
    Event { at, to, from, seq, op: None, body: Body::Beat(heartbeat(watch)) }
}
