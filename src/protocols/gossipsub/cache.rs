//! What a peer remembers of messages: those that it has seen, those that it can still hand out, and
//! who needs no copy of each.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::message::Publication;
use super::topic::Topic;
use crate::actor::{Duration, Key, OpId, PeerId, Time, prefetch};
use crate::protocols::support::NewestFirst;

/// The specification's `mcache_len` and `mcache_gossip`, in heartbeats.
const KEPT_FOR: u64 = 5;
const GOSSIPED_FOR: u64 = 3;
/// For how many heartbeats an IDONTWANT holds.
const UNWANTED_FOR: u64 = 3;
/// How long a message that has been asked for may take. rust-libp2p then asks another peer, and a score counts it as an offence.
pub(super) const ANSWER_PATIENCE: Duration = Duration::from_secs(3);
/// How often one peer can ask for the same message.
const MOST_RETRANSMISSIONS: usize = 3;

/// What is known of one message lately.
#[derive(Debug, Default)]
struct Recent {
    /// The number of the heartbeat before the last news of it.
    heartbeat: u64,
    /// Once it has been validated, with the operation that its copies are charged to.
    whole: Option<(Publication, Option<OpId>)>,
    /// Who needs no copy, and before which heartbeat.
    has_it: SmallVec<[(PeerId, u64); 12]>,
    validated: Option<Time>,
    /// Each time that it has been asked for, by whom.
    askers: Vec<PeerId>,
    asked: Option<PeerId>,
    asked_until: Time,
}

#[derive(Debug)]
struct Entry {
    /// If so, the message is among those seen, and that large set need not be asked.
    is_seen: bool,
    recent: Box<Recent>,
}

#[derive(Debug, Default)]
pub(super) struct Cache {
    pub heartbeats: u64,
    seen: FxHashSet<Key>,
    seen_at: VecDeque<(Time, Key)>,
    recent: NewestFirst<Entry>,
}

impl Recent {
    /// Says whether that is news.
    fn note_holder(&mut self, peer: PeerId, until: u64) -> bool {
        match self.has_it.iter_mut().find(|it| it.0 == peer) {
            Some((_, known)) => std::mem::replace(known, until.max(*known)) < until,
            None => {
                self.has_it.push((peer, until));
                true
            }
        }
    }
}

impl Cache {
    #[inline]
    fn recent(&mut self, key: Key) -> &mut Recent {
        let fresh =
            || Entry { is_seen: false, recent: Box::new(Recent { heartbeat: self.heartbeats, ..Recent::default() }) };
        &mut self.recent.get_or_insert_with(key, fresh).recent
    }

    /// Asks the processor for what it knows of a message, and says whether it has just seen that.
    #[inline]
    pub fn prefetch(&self, key: Key) -> bool {
        self.recent.peek(key).inspect(|it| prefetch::<Recent>(&it.recent)).is_some_and(|it| it.is_seen)
    }

    /// Whether this is the first sight of it.
    pub fn see(&mut self, key: Key, now: Time) -> bool {
        let is_new = !self.recent.get_mut(key).is_some_and(|it| std::mem::replace(&mut it.is_seen, true))
            && self.seen.insert(key);
        if is_new {
            self.seen_at.push_back((now, key));
        }
        is_new
    }

    pub fn keep(&mut self, publication: Publication, op: Option<OpId>) {
        let (heartbeat, recent) = (self.heartbeats, self.recent(publication.key));
        (recent.heartbeat, recent.whole) = (heartbeat, Some((publication, op)));
    }

    /// For an IWANT of `peer`.
    pub fn hand_out(&mut self, key: Key, peer: PeerId) -> Option<(Publication, Option<OpId>)> {
        let recent = self
            .recent
            .get_mut(key)
            .map(|it| &mut it.recent)
            .filter(|it| it.askers.iter().filter(|&&asker| asker == peer).count() < MOST_RETRANSMISSIONS)?;
        recent.askers.push(peer);
        recent.whole
    }

    pub fn note_validation(&mut self, key: Key, now: Time) {
        self.recent(key).validated = Some(now);
    }

    /// Gives when the message was validated, if that was lately and this is the first copy from `peer`.
    pub fn note_sender(&mut self, key: Key, peer: PeerId) -> Option<Time> {
        let recent = self.recent(key);
        let is_first = recent.note_holder(peer, u64::MAX);
        recent.validated.filter(|_| is_first)
    }

    pub fn note_unwanted(&mut self, key: Key, peer: PeerId) {
        let (heartbeat, recent) = (self.heartbeats, self.recent(key));
        recent.note_holder(peer, heartbeat + UNWANTED_FOR);
        recent.heartbeat = if recent.whole.is_none() { heartbeat } else { recent.heartbeat };
    }

    /// Gives a test of whether a peer needs no copy of it.
    pub fn holders(&self, key: Key) -> impl Fn(PeerId) -> bool {
        let has_it = self.recent.get(key).map_or(&[][..], |it| &it.recent.has_it);
        move |peer| has_it.iter().any(|&(other, until)| other == peer && self.heartbeats < until)
    }

    pub fn has_seen(&self, key: Key) -> bool {
        self.recent.peek(key).is_some_and(|it| it.is_seen) || self.seen.contains(&key)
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
        self.recent.get(key)?.recent.asked
    }

    pub fn to_gossip(&self, topic: Topic) -> Vec<Key> {
        let is_fresh = |recent: &Recent| {
            recent.whole.is_some_and(|(it, _)| it.topic == topic) && self.heartbeats - recent.heartbeat < GOSSIPED_FOR
        };
        let mut keys: Vec<Key> =
            self.recent.iter().filter(|(_, it)| is_fresh(&it.recent)).map(|(key, _)| key).collect();
        keys.sort_unstable();
        keys
    }

    pub fn on_heartbeat(&mut self, now: Time, seen_for: Duration) {
        self.heartbeats += 1;
        self.recent
            .retain(|Entry { recent, .. }| self.heartbeats - recent.heartbeat < KEPT_FOR || now < recent.asked_until);
        while let Some((_, key)) = self.seen_at.pop_front_if(|(at, _)| *at + seen_for <= now) {
            self.seen.remove(&key);
            self.recent.get_mut(key).into_iter().for_each(|it| it.is_seen = false);
        }
    }
}
