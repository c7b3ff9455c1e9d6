//! A shard's part in what travels without events: the heartbeats of [pairs](crate::runtime::links::Pairs), and presumed
//! acknowledgements.

use super::Core;
use crate::actor::{PeerId, Time};

impl Core {
    /// Makes a pair of the peer in `slot` and `other`, if nothing has to see their heartbeats one by one.
    pub(super) fn pair(&mut self, slot: usize, other: PeerId) {
        let config = &self.env.config;
        if config.has_plain_sends
            && !self.env.links.hosts.are_kept
            && self.env.links.control.is_none()
            && self.layout.shard_of(other) == self.shard
            && let Some(its_slot) = self.slot_of(other.number() as u32)
            && let Ok([first, second]) = self.slots.get_disjoint_mut([slot, its_slot as usize])
        {
            first.actor.pair_with(&mut second.actor, &mut self.env);
        }
    }

    /// Call it before anything reads the accounts, with the time that all shards have reached.
    pub fn take_in_heartbeats(&mut self, now: Time) {
        if std::mem::replace(&mut self.taken_in_until, now) != now && !self.env.links.pairs.is_empty() {
            self.env.links.pairs.begin(None);
            self.slots.iter_mut().for_each(|slot| _ = slot.actor.take_in_heartbeats(now, &mut self.env));
        }
    }

    /// Call it before any fault of the network begins.
    pub fn await_presumed_acks(&mut self, now: Time) {
        if self.env.config.network.transport.is_some() && self.env.links.can_presume() {
            self.slots.iter_mut().for_each(|slot| slot.actor.await_presumed_acks(now, &mut self.env));
            self.schedule_outbox();
        }
    }

    /// Call it before anything begins that could stop a heartbeat as it arrives.
    pub fn dissolve_pairs(&mut self, now: Time) {
        if !self.env.links.pairs.is_empty() {
            self.env.links.pairs.begin(None);
            self.slots.iter_mut().for_each(|slot| slot.actor.leave_pairs(now, &mut self.env));
            self.schedule_outbox();
        }
    }
}
