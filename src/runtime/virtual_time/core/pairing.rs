//! A shard's part in [pairs](crate::runtime::pairs): making them, and bringing them up to date for others.

use super::Core;
use crate::actor::{PeerId, Time};

/// How many peers ahead the watches are fetched.
const AHEAD: usize = 8;

impl Core {
    /// Makes a pair of the peer in `slot` and `other`, if nothing has to see their heartbeats one by one.
    #[inline(never)]
    pub(super) fn pair(&mut self, slot: usize, other: PeerId) {
        let config = &self.env.config;
        if config.has_plain_sends()
            && !config.has_hosts
            && self.env.link_control.is_none()
            && self.layout.shard_of(other) == self.shard
            && let Some(its_slot) = self.slot_of(other.number() as u32)
            && let Ok([first, second]) = self.slots.get_disjoint_mut([slot, its_slot as usize])
        {
            first.actor.pair_with(&mut second.actor, &mut self.env);
        }
    }

    /// Call it before anything reads the accounts, with the time that all shards have reached.
    pub fn take_in_heartbeats(&mut self, now: Time) {
        if std::mem::replace(&mut self.taken_in_until, now) != now && !self.env.pairs.is_empty() {
            self.env.pairs.begin(None);
            for index in 0..self.slots.len() {
                self.slots.get(index + AHEAD).into_iter().for_each(|slot| slot.actor.prefetch_watches());
                self.slots.get(index + AHEAD / 2).into_iter().for_each(|slot| slot.actor.prefetch_pairs(&self.env));
                self.slots[index].actor.take_in_heartbeats(now, &mut self.env);
            }
        }
    }

    /// Call it before anything begins that could stop a heartbeat as it arrives.
    pub fn dissolve_pairs(&mut self, now: Time) {
        if !self.env.pairs.is_empty() {
            self.env.pairs.begin(None);
            self.slots.iter_mut().for_each(|slot| slot.actor.leave_pairs(now, &mut self.env));
            self.schedule_outbox();
        }
    }
}
