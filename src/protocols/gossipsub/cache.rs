//! What a peer remembers of messages: those that it has seen, those that it can still hand out, and
//! who needs no copy of each.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::message::Publication;
use crate::actor::{Duration, Key, OpId, PeerId, Time};

/// The specification's `mcache_len` and `mcache_gossip`, in heartbeats.
const KEPT_FOR: u64 = 5;
const GOSSIPED_FOR: u64 = 3;
/// How long a peer waits for a message that it has asked for, before it asks another.
const ANSWER_PATIENCE: Duration = Duration::from_secs(3);

/// What is known of one message lately.
#[derive(Default)]
struct Recent {
    /// The number of the heartbeat before the last news of it.
    heartbeat: u64,
    /// Once it has been validated, with the operation that its copies are charged to.
    whole: Option<(Publication, Option<OpId>)>,
    has_it: Vec<PeerId>,
    asked_until: Time,
}

#[derive(Default)]
pub(super) struct Cache {
    heartbeats: u64,
    seen: BTreeSet<Key>,
    seen_at: VecDeque<(Time, Key)>,
    recent: BTreeMap<Key, Recent>,
}

impl Cache {
    fn recent(&mut self, key: Key) -> &mut Recent {
        self.recent.entry(key).or_insert_with(|| Recent { heartbeat: self.heartbeats, ..Recent::default() })
    }

    /// Whether this is the first sight of it.
    pub fn see(&mut self, key: Key, now: Time) -> bool {
        let is_new = self.seen.insert(key);
        self.seen_at.extend(is_new.then_some((now, key)));
        is_new
    }

    pub fn keep(&mut self, publication: Publication, op: Option<OpId>) {
        let (heartbeat, recent) = (self.heartbeats, self.recent(publication.key));
        (recent.heartbeat, recent.whole) = (heartbeat, Some((publication, op)));
    }

    pub fn get(&self, key: Key) -> Option<(Publication, Option<OpId>)> {
        self.recent.get(&key)?.whole
    }

    /// `peer` has sent it, or has said that it does not want it.
    pub fn note_holder(&mut self, key: Key, peer: PeerId) {
        let holders = &mut self.recent(key).has_it;
        holders.extend((!holders.contains(&peer)).then_some(peer));
    }

    pub fn is_holder(&self, key: Key, peer: PeerId) -> bool {
        self.recent.get(&key).is_some_and(|recent| recent.has_it.contains(&peer))
    }

    /// Whether to ask for it now, which is then noted.
    pub fn ask(&mut self, key: Key, now: Time) -> bool {
        let is_wanted = !self.seen.contains(&key) && self.recent(key).asked_until <= now;
        if is_wanted {
            self.recent(key).asked_until = now + ANSWER_PATIENCE;
        }
        is_wanted
    }

    pub fn to_gossip(&self) -> Vec<Key> {
        let is_fresh = |recent: &Recent| recent.whole.is_some() && self.heartbeats - recent.heartbeat < GOSSIPED_FOR;
        self.recent.iter().filter(|(_, recent)| is_fresh(recent)).map(|(&key, _)| key).collect()
    }

    pub fn on_heartbeat(&mut self, now: Time, seen_for: Duration) {
        self.heartbeats += 1;
        self.recent.retain(|_, recent| self.heartbeats - recent.heartbeat < KEPT_FOR || now < recent.asked_until);
        while let Some((_, key)) = self.seen_at.pop_front_if(|(at, _)| *at + seen_for <= now) {
            self.seen.remove(&key);
        }
    }
}
