//! A map for keys that are looked up most just after they were added.

use std::collections::BTreeMap;
use std::fmt::{self, Debug};

use rustc_hash::FxHashMap;

use crate::actor::Key;

const NEWEST: usize = 6;

/// It keeps its newest entries within itself, where finding one takes no further wait for memory.
pub(crate) struct NewestFirst<T> {
    newest: [Option<(Key, T)>; NEWEST],
    older: FxHashMap<Key, T>,
}

impl<T> Default for NewestFirst<T> {
    fn default() -> Self {
        Self { newest: Default::default(), older: FxHashMap::default() }
    }
}

impl<T> NewestFirst<T> {
    /// It looks among the newest only.
    #[inline]
    pub fn peek(&self, key: Key) -> Option<&T> {
        self.newest.iter().flatten().find(|it| it.0 == key).map(|it| &it.1)
    }

    #[inline]
    pub fn get(&self, key: Key) -> Option<&T> {
        self.peek(key).or_else(|| self.older.get(&key))
    }

    #[inline]
    pub fn get_mut(&mut self, key: Key) -> Option<&mut T> {
        let newest = self.newest.iter_mut().flatten().find(|it| it.0 == key);
        newest.map(|it| &mut it.1).or_else(|| self.older.get_mut(&key))
    }

    #[inline]
    pub fn get_or_insert_with(&mut self, key: Key, make: impl FnOnce() -> T) -> &mut T {
        if self.get(key).is_none() {
            self.newest.rotate_right(1);
            self.older.extend(self.newest[0].replace((key, make())));
        }
        self.get_mut(key).expect("it is there now")
    }

    pub fn remove(&mut self, key: Key) {
        self.newest.iter_mut().for_each(|entry| _ = entry.take_if(|it| it.0 == key));
        self.older.remove(&key);
    }

    pub fn retain(&mut self, keeps: impl Fn(&T) -> bool) {
        self.newest.iter_mut().for_each(|entry| _ = entry.take_if(|it| !keeps(&it.1)));
        self.older.retain(|_, value| keeps(value));
    }

    /// In no order that a run may show.
    pub fn iter(&self) -> impl Iterator<Item = (Key, &T)> {
        let newest = self.newest.iter().flatten().map(|(key, value)| (*key, value));
        newest.chain(self.older.iter().map(|(&key, value)| (key, value)))
    }
}

impl<T: Debug> Debug for NewestFirst<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().collect::<BTreeMap<_, _>>().fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::actor::Rng;

    #[test]
    fn it_holds_what_a_plain_map_does() {
        let (mut map, mut plain, rng) = (NewestFirst::default(), BTreeMap::new(), &mut Rng::new(1));
        for step in 0..5_000u64 {
            let key = Key(rng.below(20));
            match rng.below(20) {
                0 => _ = (map.retain(|value| value % 3 > 0), plain.retain(|_, value| *value % 3 > 0)),
                1..6 => _ = (map.remove(key), plain.remove(&key)),
                _ => assert_eq!(map.get_or_insert_with(key, || step), plain.entry(key).or_insert(step)),
            }
            assert_eq!((map.iter().count(), format!("{map:?}")), (plain.len(), format!("{plain:?}")));
        }
    }
}
