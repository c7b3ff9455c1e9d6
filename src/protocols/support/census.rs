//! The observer's count of who has which version of each stored key.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Entry, Version};
use crate::actor::{Key, PeerId, Time, Truth, Violation};

pub(crate) type Peers = SmallVec<[PeerId; 4]>;

pub(crate) struct Census(FxHashMap<Key, SmallVec<[(Version, PeerId); 3]>>);

impl Census {
    /// `copies` is not gone through unless something has been stored.
    pub fn of<'a>(truth: &Truth, copies: impl Iterator<Item = (PeerId, &'a Entry)>) -> Self {
        let mut census = Self(FxHashMap::with_capacity_and_hasher(truth.stored().len(), Default::default()));
        if !truth.stored().is_empty() {
            copies.for_each(|(peer, entry)| census.0.entry(entry.key).or_default().push((entry.version, peer)));
        }
        census
    }

    pub fn has(&self, key: Key) -> bool {
        self.0.contains_key(&key)
    }

    /// The newest surviving version of each key is on all of its honest `holders`. A write disturbs its own
    /// key, so those last written after `at_rest` are excused.
    pub fn check(&self, truth: &Truth, at_rest: Time, holders: &dyn Fn(Key) -> Peers) -> Result<(), Violation> {
        let mut excused = Ok(());
        for &key in truth.stored() {
            let Some((copies, &(newest, newest_on))) = self.0.get(&key).and_then(|it| Some((it, it.iter().max()?)))
            else {
                continue;
            };
            for peer in holders(key).into_iter().filter(|&peer| truth.is_honest(peer)) {
                let has = match copies.iter().find(|&&(_, holder)| holder == peer) {
                    Some(&(version, _)) if version == newest => continue,
                    Some(_) => "an older value",
                    None => "no value",
                };
                let words = format!("peer {peer} should hold key {} but has {has}; peer {newest_on} has it", key.0);
                if truth.last_write(key) < Some(at_rest) {
                    return Err(Violation::new([peer, newest_on], words));
                }
                excused = excused.and_then(|()| Err(Violation::new([peer, newest_on], words).excused()));
            }
        }
        excused
    }
}
