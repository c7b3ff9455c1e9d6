//! Stored values with versions, so that copies agree whatever order they arrive in.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::actor::{Context, Key, OpId, PeerId, Protocol, Time, Value};

/// Orders the writes to one key. The writer stamps it, so a doubled write changes nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Version {
    stamp: u64,
    writer: PeerId,
}

impl Version {
    pub(super) const LEAST: Self = Self { stamp: 0, writer: PeerId::new(0) };
    pub(super) const MOST: Self = Self { stamp: u64::MAX, writer: PeerId::new(u64::MAX) };

    pub(super) fn new(now: Time, writer: PeerId, op: OpId) -> Self {
        Self::at_least(now.since_start().as_nanos(), writer, op)
    }

    /// A few nanoseconds set apart the writes that one writer has open at once. With one version between
    /// them, a holder would confirm both and keep only the first that it got.
    fn at_least(stamp: u64, writer: PeerId, op: OpId) -> Self {
        const MOST_APART: usize = 4_096;
        Self { stamp: stamp.saturating_add((op.index() % MOST_APART) as u64), writer }
    }

    /// A version that beats this one, unless none can.
    pub(super) fn next(self, writer: PeerId, op: OpId) -> Self {
        Self::at_least(self.stamp.saturating_add(1), writer, op)
    }
}

/// One write, as it is stored and sent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub key: Key,
    pub version: Version,
    pub value: Value,
}

/// The newest write to each key, with the protocol's own `Note` on it, such as who else has it.
/// It tells the observer of every key that it gains or loses and, if it is durable, has a file for each.
#[derive(Debug)]
pub(crate) struct Store<Note = ()>(BTreeMap<Key, (Entry, Note)>);

impl<Note> Default for Store<Note> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

/// How much a [`Store`] holds, and where.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Keeping {
    /// A new key is refused once so many are held.
    pub capacity: usize,
    pub is_durable: bool,
}

fn file_of(key: Key) -> String {
    format!("key-{:016x}", key.0)
}

/// What a durable store had when its peer last ended.
pub(crate) fn entries_on_disk<P: Protocol>(cx: &mut Context<'_, P>) -> Vec<Entry> {
    let disk = cx.disk();
    let read = |name: &String| {
        let entry = postcard::from_bytes(&disk.read(name)?).ok().filter(|it: &Entry| file_of(it.key) == *name);
        if entry.is_none() {
            tracing::warn!("the file {name} is damaged, and is left out");
        }
        entry
    };
    disk.names().iter().filter_map(read).collect()
}

impl<Note: Default> Store<Note> {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, key: Key) -> Option<&Entry> {
        self.0.get(&key).map(|(entry, _)| entry)
    }

    pub fn get_mut(&mut self, key: Key) -> Option<(&Entry, &mut Note)> {
        self.0.get_mut(&key).map(|(entry, note)| (&*entry, note))
    }

    /// Visits each of `wanted`, with the entry of its key. A run of keys that follow each other in the store takes one search.
    pub fn visit_each<T>(
        &mut self,
        wanted: &[T],
        key_of: impl Fn(&T) -> Key,
        mut visit: impl FnMut(&T, Option<(&Entry, &mut Note)>),
    ) {
        let mut wanted = wanted.iter().peekable();
        while let Some(first) = wanted.next() {
            let mut held = self.iter_mut_from(key_of(first));
            visit(first, held.next().filter(|(entry, _)| entry.key == key_of(first)));
            while wanted.peek().is_some()
                && let Some(found) = held.next()
                && let Some(next) = wanted.next_if(|next| key_of(next) == found.0.key)
            {
                visit(next, Some(found));
            }
        }
    }

    /// Whether it would take this version of `key`.
    pub fn wants(&self, key: Key, version: Version, keeping: Keeping) -> bool {
        self.get(key).map_or(self.len() < keeping.capacity, |held| held.version < version)
    }

    /// Keeps `entry`, with a fresh note, if it is newer than what is held, and says whether it
    /// was. If the store is durable, nothing that the peer sends afterwards leaves before it is synced.
    pub fn merge<P: Protocol>(&mut self, cx: &mut Context<'_, P>, entry: Entry, keeping: Keeping) -> bool {
        let is_news = self.wants(entry.key, entry.version, keeping);
        if is_news {
            if keeping.is_durable {
                let mut disk = cx.disk();
                disk.write(&file_of(entry.key), postcard::to_stdvec(&entry).expect("an entry is numbers and text"));
                disk.sync();
            }
            cx.store(entry.key);
            self.0.insert(entry.key, (entry, Note::default()));
        }
        is_news
    }

    /// The entries in order of key.
    pub fn iter(&self) -> impl Iterator<Item = &Entry> {
        self.0.values().map(|(entry, _)| entry)
    }

    /// The entries from `key` on, in order of key.
    pub fn iter_mut_from(&mut self, key: Key) -> impl Iterator<Item = (&Entry, &mut Note)> {
        self.0.range_mut(key..).map(|(_, (entry, note))| (&*entry, note))
    }

    pub fn remove<P: Protocol>(&mut self, cx: &mut Context<'_, P>, key: Key) {
        if self.0.remove(&key).is_some() {
            let mut disk = cx.disk();
            if !disk.is_empty() {
                disk.remove(&file_of(key));
            }
            cx.discard(key);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::actor::Rng;

    #[test]
    fn visiting_keys_in_any_order_finds_what_single_searches_do() {
        let rng = &mut Rng::new(1);
        for _ in 0..500 {
            let entry = |key| (key, (Entry { key, version: Version::LEAST, value: "".into() }, ()));
            let mut store = Store((0..12).filter(|_| rng.chance(0.7)).map(Key).map(entry).collect());
            let mut wanted: Vec<Key> = (0..rng.below(20)).map(|_| Key(rng.below(13))).collect();
            let in_order = rng.index(wanted.len() + 1);
            wanted[..in_order].sort_unstable();
            let mut found = Vec::new();
            store.visit_each(&wanted, |&key| key, |&key, held| found.push((key, held.map(|it| it.0.key))));
            assert_eq!(found, Vec::from_iter(wanted.iter().map(|&key| (key, store.get(key).map(|it| it.key)))));
        }
    }
}
