//! A table that forgets, for duplicate filters and cached content lists.

use std::hash::Hash;

use rustc_hash::FxHashMap;

use crate::actor::{Duration, Time};

/// Entries expire without timers: readers skip the old ones, and a writer sweeps them out
/// whenever the table has doubled.
pub(super) struct Expiring<K, V> {
    entries: FxHashMap<K, (V, Time)>,
    sweep_at: usize,
}

impl<K, V> Default for Expiring<K, V> {
    fn default() -> Self {
        Self { entries: FxHashMap::default(), sweep_at: 0 }
    }
}

impl<K: Hash + Eq, V> Expiring<K, V> {
    /// A table that a sweep leaves this full is emptied, so that no sender can exhaust memory.
    const MOST: usize = 1 << 20;
    /// What the hash table's smallest useful allocation holds.
    const FIRST_SWEEP: usize = 14;

    pub fn get(&self, key: &K, now: Time) -> Option<&V> {
        self.entries.get(key).filter(|(_, expires)| now < *expires).map(|(value, _)| value)
    }

    /// Keeps `value` for `lifetime`, and returns the unexpired value that it displaces.
    pub fn insert(&mut self, key: K, value: V, now: Time, lifetime: Duration) -> Option<V> {
        if self.entries.len() >= self.sweep_at {
            self.sweep(now);
        }
        let (displaced, expires) = self.entries.insert(key, (value, now + lifetime))?;
        (now < expires).then_some(displaced)
    }

    /// The unexpired entries, in an order that must not decide anything.
    pub fn unordered(&self, now: Time) -> impl Iterator<Item = (&K, &V)> {
        self.entries.iter().filter(move |(_, (_, expires))| now < *expires).map(|(key, (value, _))| (key, value))
    }

    #[cold]
    fn sweep(&mut self, now: Time) {
        self.entries.retain(|_, (_, expires)| now < *expires);
        if self.entries.len() >= Self::MOST {
            self.entries.clear();
        }
        self.sweep_at = (self.entries.len() * 2).max(Self::FIRST_SWEEP);
        self.entries.shrink_to(self.sweep_at * 2);
        self.entries.reserve(Self::FIRST_SWEEP.saturating_sub(self.entries.len()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn an_entry_is_gone_once_its_lifetime_is_over() {
        let mut table = Expiring::default();
        table.insert(1, "kept", Time::ZERO, SECOND * 2);
        assert_eq!(table.get(&1, Time::ZERO + SECOND), Some(&"kept"));
        assert_eq!(table.get(&1, Time::ZERO + SECOND * 2), None);
        assert_eq!(table.insert(1, "new", Time::ZERO + SECOND * 2, SECOND), None);
    }

    #[test]
    fn memory_follows_the_unexpired_entries() {
        let mut table = Expiring::default();
        for key in 0..100_000 {
            table.insert(key, (), Time::ZERO + SECOND * key, SECOND * 100);
            assert!(table.entries.len() <= 200);
        }
    }
}
