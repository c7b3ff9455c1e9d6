//! What a peer remembers of messages: those that it has seen, those that it can still hand out, and
//! who needs no copy of each.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::message::Publication;
use crate::actor::{Duration, Key, OpId, PeerId, Time};

/// The specification's `mcache_len` and `mcache_gossip`, in heartbeats.
const KEPT_FOR: u64 = 5;
const GOSSIPED_FOR: u64 = 3;
/// For how many heartbeats an IDONTWANT holds.
const UNWANTED_FOR: u64 = 3;
/// How long rust-libp2p waits for a message that it has asked for, before it asks another peer.
const ANSWER_PATIENCE: Duration = Duration::from_secs(3);

/// What is known of one message lately.
#[derive(Default)]
struct Recent {
    /// The number of the heartbeat before the last news of it.
    heartbeat: u64,
    /// Once it has been validated, with the operation that its copies are charged to.
    whole: Option<(Publication, Option<OpId>)>,
    /// Who needs no copy, and before which heartbeat.
    has_it: Vec<(PeerId, u64)>,
    asked: Option<PeerId>,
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

    pub fn note_sender(&mut self, key: Key, peer: PeerId) {
        self.recent(key).has_it.push((peer, u64::MAX));
    }

    pub fn note_unwanted(&mut self, key: Key, peer: PeerId) {
        let (heartbeat, recent) = (self.heartbeats, self.recent(key));
        recent.has_it.push((peer, heartbeat + UNWANTED_FOR));
        recent.heartbeat = if recent.whole.is_none() { heartbeat } else { recent.heartbeat };
    }

    pub fn is_holder(&self, key: Key, peer: PeerId) -> bool {
        let holds = |&(other, until): &(PeerId, u64)| other == peer && self.heartbeats < until;
        self.recent.get(&key).is_some_and(|recent| recent.has_it.iter().any(holds))
    }

    pub fn has_seen(&self, key: Key) -> bool {
        self.seen.contains(&key)
    }

    /// Whether no other peer may yet answer for it. If so, notes that `peer` is asked.
    pub fn ask_alone(&mut self, key: Key, peer: PeerId, now: Time) -> bool {
        let recent = self.recent(key);
        let is_free = recent.asked_until <= now;
        if is_free {
            (recent.asked, recent.asked_until) = (Some(peer), now + ANSWER_PATIENCE);
        }
        is_free
    }

    pub fn asked_alone(&self, key: Key) -> Option<PeerId> {
        self.recent.get(&key)?.asked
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
