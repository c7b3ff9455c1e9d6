//! Which peers really have a copy of each stored key, and who is to blame when none has.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::{Duration, Key, PeerId, Time, Violation};

/// A copy may be on its way from one holder to the next for this long.
pub(crate) const IN_TRANSIT: Duration = Duration::from_secs(10);
/// A holder may let go on the word of others that is this old, and not know that they have crashed.
const STALE_WORD: Duration = Duration::from_mins(3);

#[derive(Default)]
pub(crate) struct Holders {
    by_key: FxHashMap<Key, Copies>,
    by_peer: FxHashMap<PeerId, FxHashSet<Key>>,
}

#[derive(Default)]
struct Copies {
    /// Each holder, and when it last stored a value.
    peers: SmallVec<[(PeerId, Time); 3]>,
    /// When a holder last let go of its copy, or went with it.
    last_gone: Option<Time>,
    /// When a copy last went through no fault of the protocol's.
    last_excused: Option<Time>,
    /// A loss of the last copy that could have been avoided.
    loss: Option<Loss>,
}

#[derive(Clone, Copy)]
struct Loss {
    at: Time,
    cause: Cause,
    /// A later write has given the key holders again, which does not bring back what was lost.
    is_final: bool,
}

#[derive(Clone, Copy)]
enum Cause {
    DiscardedBy(PeerId),
    LeftWith(PeerId),
    NeverStored,
}

impl Copies {
    /// Takes `peer` off. It is to blame for the last copy, unless another has gone unavoidably `since`.
    fn remove(&mut self, peer: PeerId, at: Time, blame: Option<(Cause, Time)>) {
        self.peers.retain(|(holder, _)| *holder != peer);
        self.last_gone = Some(at);
        match blame {
            None => self.last_excused = Some(at),
            Some((cause, since)) => self.blame_if_lost(at, cause, since),
        }
    }

    fn blame_if_lost(&mut self, at: Time, cause: Cause, since: Time) {
        if self.peers.is_empty() && self.last_excused.is_none_or(|excused| excused < since) {
            self.loss.get_or_insert(Loss { at, cause, is_final: false });
        }
    }
}

impl Holders {
    pub fn store(&mut self, peer: PeerId, key: Key, at: Time) {
        let copies = self.by_key.entry(key).or_default();
        if self.by_peer.entry(peer).or_default().insert(key) {
            copies.peers.push((peer, at));
            copies.loss.take_if(|loss| !loss.is_final);
        } else if let Some((_, stored)) = copies.peers.iter_mut().find(|(holder, _)| *holder == peer) {
            *stored = at;
        }
    }

    /// Each holder of `key`, and when it last stored a value.
    pub fn of(&self, key: Key) -> &[(PeerId, Time)] {
        self.by_key.get(&key).map_or(&[], |copies| &copies.peers)
    }

    /// Whether `peer`, or else anyone, can have stored a value of `key` at or after `since`.
    pub fn has_stored(&self, peer: Option<PeerId>, key: Key, since: Time) -> bool {
        let mut holders = self.of(key).iter().filter(|(holder, _)| peer.is_none_or(|peer| peer == *holder)).peekable();
        // Of a holder that has gone, only the time is kept.
        let may_have_gone = peer.is_none() || holders.peek().is_none();
        holders.any(|&(_, stored)| stored >= since)
            || (may_have_gone && self.by_key.get(&key).is_some_and(|copies| copies.last_gone >= Some(since)))
    }

    /// Whether a copy of `key` has gone through no fault of the protocol's at or after `since`, and none through its fault.
    pub fn has_had_bad_luck(&self, key: Key, since: Time) -> bool {
        self.by_key.get(&key).is_some_and(|copies| copies.loss.is_none() && copies.last_excused >= Some(since))
    }

    pub fn discard(&mut self, peer: PeerId, key: Key, at: Time) {
        if self.by_peer.get_mut(&peer).is_some_and(|keys| keys.remove(&key)) {
            self.by_key.entry(key).or_default().remove(peer, at, Some((Cause::DiscardedBy(peer), at - STALE_WORD)));
        }
    }

    /// `peer` has gone with all its copies. If it could have handed them on, `could_since` says when it began to leave.
    /// Gives the keys that are now without a holder.
    pub fn remove(&mut self, peer: PeerId, at: Time, could_since: Option<Time>) -> Vec<Key> {
        let is_orphaned = |key: &Key| {
            let copies = self.by_key.entry(*key).or_default();
            copies.remove(peer, at, could_since.map(|it| (Cause::LeftWith(peer), it)));
            copies.peers.is_empty()
        };
        self.by_peer.remove(&peer).unwrap_or_default().into_iter().filter(is_orphaned).collect()
    }

    /// It turns out that `peer` could not have handed `key` on.
    pub fn excuse(&mut self, peer: PeerId, key: Key) {
        let copies = self.by_key.entry(key).or_default();
        if let Some(loss) = copies.loss.take_if(|loss| matches!(loss.cause, Cause::LeftWith(leaver) if leaver == peer))
        {
            copies.last_excused = Some(loss.at);
        }
    }

    /// Call it only for a key that an earlier write has succeeded on.
    pub fn begin_overwrite(&mut self, key: Key, at: Time) {
        if let Some(loss) = self.by_key.get_mut(&key).and_then(|copies| copies.loss.as_mut()) {
            loss.is_final |= at >= loss.at + IN_TRANSIT;
        }
    }

    pub fn complete_write(&mut self, key: Key, issued: Time, at: Time) {
        self.by_key.entry(key).or_default().blame_if_lost(at, Cause::NeverStored, issued);
    }

    /// Fails with the first of `keys` that has been lost avoidably by `now`, or else, with an excuse, with one that may
    /// yet be: it is on its way, or only with peers that are leaving.
    pub fn check(&self, keys: &[Key], now: Time, is_live: &dyn Fn(PeerId) -> bool) -> Result<(), Violation> {
        let is_safe = |copies: &Copies| {
            let is_staying = |&(peer, _): &(PeerId, Time)| peer.is_server() || is_live(peer);
            copies.loss.is_none() && (copies.peers.is_empty() || copies.peers.iter().any(is_staying))
        };
        // Going through the table in its own order is much faster, and mostly finds nothing.
        if self.by_key.values().all(is_safe) {
            return Ok(());
        }
        let at_risk = || keys.iter().filter_map(|key| Some((key.0, self.by_key.get(key).filter(|it| !is_safe(it))?)));
        let lost = at_risk().find_map(|(key, it)| Some((key, it.loss.filter(|loss| now >= loss.at + IN_TRANSIT)?)));
        let Some((key, Loss { at, cause, .. })) = lost else {
            let words = |(key, _)| format!("key {key} is on its way, or only with peers that are leaving");
            return at_risk().next().map_or(Ok(()), |it| Err(Violation::new([], words(it)).excused()));
        };
        let (peer, words) = match cause {
            Cause::DiscardedBy(peer) => (Some(peer), format!("the last holder of key {key} discarded it at {at}")),
            Cause::LeftWith(peer) => (
                Some(peer),
                format!("the last holder of key {key} left and could have handed it on; it was silent from {at}"),
            ),
            Cause::NeverStored => (None, format!("a write to key {key} succeeded at {at}, but no peer stored it")),
        };
        Err(Violation::new(peer, words))
    }
}
