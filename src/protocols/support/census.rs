//! The observer's count of who has which version of each stored key.

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::{Entry, Version};
use crate::actor::{Key, PeerId, Time, Truth, Violation};

pub(crate) type Peers = SmallVec<[PeerId; 4]>;

/// It keeps the order in which the stores have their keys, so that a large one is walked forward in memory.
pub(crate) struct Census(IndexMap<Key, SmallVec<[(Version, PeerId); 3]>, FxBuildHasher>);

impl Census {
    /// `copies` is not gone through unless something has been stored.
    pub fn of<'a>(truth: &Truth, copies: impl Iterator<Item = (PeerId, &'a Entry)>) -> Self {
        let mut census = Self(IndexMap::with_capacity_and_hasher(truth.stored().len(), Default::default()));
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
        let mut lacks = FxHashMap::default();
        for (&key, copies) in &self.0 {
            let Some(&(newest, newest_on)) = copies.iter().max() else { continue };
            let version_on = |peer| copies.iter().find(|it| it.1 == peer).map(|it| it.0);
            let lacking =
                holders(key).into_iter().find(|&peer| truth.is_honest(peer) && version_on(peer) != Some(newest));
            lacks.extend(lacking.map(|peer| (key, (peer, version_on(peer).is_some(), newest_on))));
        }
        let stored = if lacks.is_empty() { &[] } else { truth.stored() };
        let lacking = || stored.iter().filter_map(|key| lacks.get_key_value(key));
        let unexcused = lacking().find(|(key, _)| truth.last_write(**key) < Some(at_rest));
        let Some((key, &(peer, has_older, newest_on))) = unexcused.or_else(|| lacking().next()) else { return Ok(()) };
        let has = if has_older { "an older value" } else { "no value" };
        let words = format!("peer {peer} should hold key {} but has {has}; peer {newest_on} has it", key.0);
        let violation = Violation::new([peer, newest_on], words);
        Err(if unexcused.is_some() { violation } else { violation.excused() })
    }
}
