//! The XOR metric and the routing table.

use peerlab::{Key, PeerId, Rng};

/// A peer's identifier is a hash of its address, so messages need only carry addresses.
pub fn key_of(peer: PeerId) -> Key {
    Key(Rng::new(peer.number()).bits())
}

pub fn distance(peer: PeerId, key: Key) -> u64 {
    key_of(peer).0 ^ key.0
}

/// Bucket `i` holds the peers whose keys share exactly `i` leading bits with the owner's.
pub fn bucket_of(own: Key, peer: PeerId) -> usize {
    distance(peer, own).leading_zeros() as usize
}

pub struct Contact {
    pub peer: PeerId,
    /// It failed to answer. It is kept until there is a replacement, in case the fault was ours.
    pub is_stale: bool,
}

pub struct Table {
    pub own: Key,
    pub buckets: Vec<Vec<Contact>>,
}

impl Table {
    /// A full bucket keeps its old contacts while they answer: those who have stayed long will stay longer.
    pub fn heard_from(&mut self, peer: PeerId, bucket_size: usize) {
        let index = bucket_of(self.own, peer);
        self.buckets.resize_with(self.buckets.len().max(index + 1), Vec::new);
        let (bucket, fresh) = (&mut self.buckets[index], Contact { peer, is_stale: false });
        if let Some(known) = bucket.iter_mut().find(|contact| contact.peer == peer) {
            *known = fresh;
        } else if bucket.len() < bucket_size {
            bucket.push(fresh);
        } else if let Some(stale) = bucket.iter_mut().find(|contact| contact.is_stale) {
            *stale = fresh;
        }
    }

    pub fn mark_stale(&mut self, peer: PeerId) {
        let contacts = self.buckets.iter_mut().flatten();
        contacts.filter(|contact| contact.peer == peer).for_each(|contact| contact.is_stale = true);
    }

    pub fn contacts(&self) -> impl Iterator<Item = &Contact> {
        self.buckets.iter().flatten()
    }

    /// The `count` answering contacts that are closest to `key`.
    pub fn closest(&self, key: Key, count: usize) -> Vec<PeerId> {
        let mut peers: Vec<PeerId> = self.contacts().filter(|it| !it.is_stale).map(|it| it.peer).collect();
        peers.sort_by_cached_key(|&peer| distance(peer, key));
        peers.truncate(count);
        peers
    }

    /// A random key in the range of a bucket.
    pub fn key_in(&self, bucket: usize, rng: &mut Rng) -> Key {
        Key(self.own.0 ^ (rng.bits() | 1 << 63) >> bucket)
    }
}
