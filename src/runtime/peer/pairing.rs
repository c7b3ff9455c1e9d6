//! A peer's ends of the [`Pairs`](crate::runtime::links::Pairs) that it is in.
//!
//! Only live peers that keep true time have any, and only in virtual time.

use super::waiting::Delays;
use super::watch_list::Watch;
use super::{Actor, Presence};
use crate::actor::{PeerId, Time};
use crate::runtime::detector::Beat;
use crate::runtime::environment::Environment;
use crate::runtime::event::{Body, Event};

impl Actor {
    /// Makes a pair of two peers of one shard, if each watches the other's present life.
    pub fn pair_with(&mut self, other: &mut Self, env: &mut Environment) {
        let (me, peer) = (self.sender.me, other.sender.me);
        let (my_life, its_life) = (self.sender.life, other.sender.life);
        let latency = &env.config.network.latency;
        if let Some(mine) = self.unpaired_watch(peer, its_life)
            && let Some(theirs) = other.unpaired_watch(me, my_life)
            && let Some(ends) = env.links.pairs.open([latency.certain(peer, me), latency.certain(me, peer)])
        {
            [mine.end, theirs.end] = ends.map(Some);
        }
    }

    fn unpaired_watch(&mut self, peer: PeerId, life: u32) -> Option<&mut Watch> {
        let is_plain = self.presence == Presence::Live && self.delays.is_none();
        self.watched.get_mut(peer).filter(|watch| is_plain && watch.end.is_none() && watch.life == Some(life))
    }

    /// Takes in the heartbeats that have arrived by `now`. Says whether the next tick is the last that some peer has.
    #[inline]
    pub fn take_in_heartbeats(&mut self, now: Time, env: &mut Environment) -> bool {
        let (me, mut arrived, mut has_last_tick) = (self.sender.me, Arrived::default(), false);
        self.watched.for_each(
            #[inline(always)]
            |peer, watch| {
                arrived.take_in(now, (peer, me), watch, env);
                if let Some(end) = watch.end.take_if(|&mut end| env.links.pairs.is_abandoned(end)) {
                    env.links.pairs.close(end);
                }
                has_last_tick |= watch.ticks_left <= 1;
            },
        );
        self.count_arrived(arrived, env);
        has_last_tick
    }

    /// Stops watching `peer`, and gives the watch as it stands.
    pub(super) fn end_watch(&mut self, now: Time, peer: PeerId, env: &mut Environment) -> Option<Watch> {
        let (mut watch, mut arrived) = (self.watched.remove(peer)?, Arrived::default());
        arrived.close(now, (peer, self.sender.me), &mut watch, env);
        self.count_arrived(arrived, env);
        Some(watch)
    }

    /// From here on, heartbeats come as events. Those on their way are left in the outbox.
    pub fn leave_pairs(&mut self, now: Time, env: &mut Environment) {
        if !env.links.pairs.is_empty() {
            let (me, mut arrived) = (self.sender.me, Arrived::default());
            self.watched.for_each(|peer, watch| arrived.close(now, (peer, me), watch, env));
            self.count_arrived(arrived, env);
        }
    }

    #[inline]
    fn count_arrived(&mut self, Arrived { heartbeats, bytes }: Arrived, env: &mut Environment) {
        let kind = env.config.kind_of_beat(Beat::Heartbeat { life: 0, insists: false });
        self.received += heartbeats;
        env.mail.accounts.count_arrivals(&mut self.sender, kind, heartbeats, bytes);
    }

    /// Call it for a peer that will not keep true time.
    pub(super) fn delayed(&mut self, now: Time, env: &mut Environment) -> &mut Delays {
        if self.delays.is_none() {
            self.leave_pairs(now, env);
        }
        self.delays.get_or_insert_default()
    }
}

/// The heartbeats that a peer has taken in, and has yet to count.
#[derive(Default)]
struct Arrived {
    heartbeats: u64,
    bytes: usize,
}

impl Arrived {
    #[inline(always)]
    fn take_in(&mut self, now: Time, (from, to): (PeerId, PeerId), watch: &mut Watch, env: &mut Environment) {
        let Some((end, (due, seq))) = watch.end.and_then(|end| Some((end, env.links.pairs.waiting(end)?))) else {
            return;
        };
        let is_past = || env.links.pairs.is_past(&as_event(due, from, to, seq, watch), env.config.network_salt);
        if due < now || (due == now && is_past()) {
            env.links.pairs.clear(end);
            self.heartbeats += 1;
            self.bytes += env.config.measure(Beat::Heartbeat { life: watch.life.unwrap_or(0), insists: false }).bytes;
            // A later one may have come as an event, while this end was not free.
            (watch.heard, watch.ticks_left) = (watch.heard.max(due), Watch::JUST_HEARD);
        }
    }

    fn close(&mut self, now: Time, (from, to): (PeerId, PeerId), watch: &mut Watch, env: &mut Environment) {
        self.take_in(now, (from, to), watch, env);
        if let Some(end) = watch.end.take() {
            env.mail.outbox.extend(env.links.pairs.waiting(end).map(|(due, seq)| as_event(due, from, to, seq, watch)));
            env.links.pairs.close(end);
        }
    }
}

fn as_event(at: Time, from: PeerId, to: PeerId, seq: u32, watch: &Watch) -> Event {
    let body = Body::Beat(Beat::Heartbeat { life: watch.life.unwrap_or(0), insists: false });
    Event { at, to, from, seq, op: None, body }
}
