//! A stable sort for code that is not hot.
//!
//! The standard library compiles several kilobytes of sorting for each element type and closure.
//! Here that is done once, for places in a list.

use std::cmp::Ordering;

pub(crate) trait SortCold<T> {
    fn sort_cold_by(&mut self, compare: impl Fn(&T, &T) -> Ordering);

    fn sort_cold_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
        self.sort_cold_by(|a, b| key(a).cmp(&key(b)));
    }

    fn sort_cold(&mut self)
    where
        T: Ord,
    {
        self.sort_cold_by(T::cmp);
    }
}

impl<T> SortCold<T> for [T] {
    fn sort_cold_by(&mut self, compare: impl Fn(&T, &T) -> Ordering) {
        for (a, b) in sorting_swaps(self.len(), &|a, b| compare(&self[a], &self[b])) {
            self.swap(a, b);
        }
    }
}

/// The swaps that sort a list of `len` items, given how those at two of its places compare.
fn sorting_swaps(len: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<(usize, usize)> {
    let mut sources: Vec<usize> = (0..len).collect();
    sources.sort_by(|&a, &b| compare(a, b));
    let mut swaps = Vec::new();
    // Each cycle of the permutation is followed once, and its places are marked as their own sources.
    for first in 0..len {
        let mut place = first;
        loop {
            let source = std::mem::replace(&mut sources[place], place);
            if source == first {
                break;
            }
            swaps.push((place, source));
            place = source;
        }
    }
    swaps
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::actor::Rng;

    #[test]
    fn it_agrees_with_the_standard_stable_sort() {
        let mut rng = Rng::new(1);
        for len in 0..200 {
            let mut items: Vec<(u64, usize)> = (0..len).map(|place| (rng.below(10), place)).collect();
            let mut expected = items.clone();
            expected.sort_by_key(|item| item.0);
            items.sort_cold_by_key(|item| item.0);
            assert_eq!(items, expected);
        }
    }
}
