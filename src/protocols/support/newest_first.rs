//! A map for keys that are looked up most just after they were added.

use std::collections::BTreeMap;
use std::fmt::{self, Debug};

use rustc_hash::FxHashMap;

use crate::actor::Key;

const NEWEST: usize = 6;

/// It keeps its newest entries within itself, where finding one takes no further wait for memory.
pub(crate) struct NewestFirst<T> {
    /// No two are equal. One may be left from an entry that has gone.
    keys: [Key; NEWEST],
    values: [Option<T>; NEWEST],
    /// The place of the oldest of those.
    next: usize,
    older: FxHashMap<Key, T>,
}

impl<T> Default for NewestFirst<T> {
    fn default() -> Self {
        let keys = std::array::from_fn(|place| Key(place as u64));
        Self { keys, values: Default::default(), next: 0, older: FxHashMap::default() }
    }
}

impl<T> NewestFirst<T> {
    /// It has no branches to mispredict.
    #[inline]
    fn place_of(&self, key: Key) -> Option<usize> {
        let found =
            (1..=NEWEST).zip(self.keys).map(|(number, other)| number * usize::from(other == key)).sum::<usize>();
        Some(found.wrapping_sub(1)).filter(|&place| place < NEWEST)
    }

    /// It looks among the newest only.
    #[inline]
    pub fn peek(&self, key: Key) -> Option<&T> {
        self.values[self.place_of(key)?].as_ref()
    }

    #[inline]
    pub fn get(&self, key: Key) -> Option<&T> {
        self.place_of(key).map_or_else(|| self.older.get(&key), |place| self.values[place].as_ref())
    }

    #[inline]
    pub fn get_mut(&mut self, key: Key) -> Option<&mut T> {
        self.place_of(key).map_or_else(|| self.older.get_mut(&key), |place| self.values[place].as_mut())
    }

    #[inline]
    pub fn get_or_insert_with(&mut self, key: Key, make: impl FnOnce() -> T) -> &mut T {
        let place = self.place_of(key).unwrap_or_else(|| self.make_newest(key));
        self.values[place].get_or_insert_with(make)
    }

    fn make_newest(&mut self, key: Key) -> usize {
        let (place, value) = (self.next, self.older.remove(&key));
        let oldest = std::mem::replace(&mut self.keys[place], key);
        self.older.extend(std::mem::replace(&mut self.values[place], value).map(|value| (oldest, value)));
        self.next = (place + 1) % NEWEST;
        place
    }

    pub fn retain(&mut self, keeps: impl Fn(&T) -> bool) {
        self.values.iter_mut().for_each(|value| _ = value.take_if(|it| !keeps(it)));
        self.older.retain(|_, value| keeps(value));
    }

    /// In no order that a run may show.
    pub fn iter(&self) -> impl Iterator<Item = (Key, &T)> {
        let newest = self.keys.into_iter().zip(&self.values).filter_map(|(key, value)| Some((key, value.as_ref()?)));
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
                1..6 => assert_eq!(map.get(key), plain.get(&key)),
                _ => assert_eq!(map.get_or_insert_with(key, || step), plain.entry(key).or_insert(step)),
            }
            assert_eq!((map.iter().count(), format!("{map:?}")), (plain.len(), format!("{plain:?}")));
        }
    }
}
