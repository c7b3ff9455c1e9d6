//! Which peers have accepted each broadcast that must be accepted at most once, for as long as they live.

use rustc_hash::FxHashMap;

use crate::actor::{Key, OpId, PeerId, Request};

#[derive(Default)]
pub(super) struct Acceptances {
    /// Each broadcast's number, and its operation.
    broadcasts: FxHashMap<Key, (usize, OpId)>,
    issued: usize,
    /// A bit for each number.
    by_peer: FxHashMap<PeerId, Vec<u64>>,
}

impl Acceptances {
    pub fn issue(&mut self, request: &Request) {
        self.broadcasts.insert(request.key, (self.issued, request.id));
        self.issued += 1;
    }

    /// Gives the broadcast's operation if the peer has accepted it before.
    pub fn accept(&mut self, peer: PeerId, key: Key) -> Option<OpId> {
        let &(number, op) = self.broadcasts.get(&key)?;
        let (words, place, bit) = (self.by_peer.entry(peer).or_default(), number / 64, 1 << (number % 64));
        words.resize(words.len().max(place + 1), 0);
        let is_again = words[place] & bit != 0;
        words[place] |= bit;
        is_again.then_some(op)
    }

    pub fn forget(&mut self, peer: PeerId) {
        self.by_peer.remove(&peer);
    }
}
