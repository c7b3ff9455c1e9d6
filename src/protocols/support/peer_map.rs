//! A map for the few dozen peers that one peer knows.

use std::fmt::{self, Debug};

use crate::actor::PeerId;

/// It is in order, like a `BTreeMap`, but a search reads fewer lines of the cache.
pub(crate) struct PeerMap<T> {
    peers: Vec<PeerId>,
    values: Vec<T>,
}

impl<T> Default for PeerMap<T> {
    fn default() -> Self {
        Self { peers: Vec::new(), values: Vec::new() }
    }
}

impl<T> PeerMap<T> {
    #[inline]
    pub fn get(&self, peer: PeerId) -> Option<&T> {
        self.peers.binary_search(&peer).ok().map(|place| &self.values[place])
    }

    pub fn contains(&self, peer: PeerId) -> bool {
        self.get(peer).is_some()
    }

    pub fn insert(&mut self, peer: PeerId, value: T) {
        match self.peers.binary_search(&peer) {
            Ok(place) => self.values[place] = value,
            Err(place) => {
                self.peers.insert(place, peer);
                self.values.insert(place, value);
            }
        }
    }

    pub fn remove(&mut self, peer: PeerId) -> Option<T> {
        let place = self.peers.binary_search(&peer).ok()?;
        self.peers.remove(place);
        Some(self.values.remove(place))
    }

    pub fn iter(&self) -> impl Iterator<Item = (PeerId, &T)> {
        self.peers.iter().copied().zip(&self.values)
    }

    pub fn prefetch(&self) {
        crate::actor::prefetch(&self.peers[..]);
        crate::actor::prefetch(&self.values[..]);
    }
}

impl<T: Debug> Debug for PeerMap<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}
