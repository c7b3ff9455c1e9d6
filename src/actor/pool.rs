//! Where messages and timers wait, in pools of their own type, while all else knows them by number.
//!
//! That is why the runtimes are compiled once, and why their events are small whatever a message holds.

use super::prefetch;

const TAKEN_ONCE: &str = "an id is not used once its item has been taken";

/// Names an item of a [`Pool`] until it is taken out.
#[derive(Clone, Copy)]
pub(crate) struct PayloadId(u32);

impl PayloadId {
    /// Marks an item that is [shared](Pool::share).
    const SHARED: u32 = 1 << 31;

    #[inline]
    fn place(self) -> usize {
        (self.0 & !Self::SHARED) as usize
    }

    #[inline]
    fn is_shared(self) -> bool {
        self.0 & Self::SHARED != 0
    }
}

/// The messages that are on their way, and the timers that are set.
pub(crate) struct Payloads<M, T> {
    pub messages: Pool<M>,
    pub timers: Pool<T>,
}

/// The `slab` crate reads an entry before it gives its address, so its items cannot be prefetched.
pub(crate) struct Pool<T> {
    items: Vec<Option<T>>,
    /// The last to fall vacant is used first, while it is still in the cache.
    vacant: Vec<u32>,
    /// Items of no size are all alike. Here they take no memory, and so cause no cache misses.
    units: Vec<T>,
    /// By place: how many copies a shared item stands for, besides itself.
    copies: Vec<u32>,
    all_copies: usize,
    copy: fn(&T) -> T,
}

impl<M, T> Default for Payloads<M, T> {
    fn default() -> Self {
        Self { messages: Pool::default(), timers: Pool::default() }
    }
}

impl<T> Default for Pool<T> {
    fn default() -> Self {
        let (items, vacant, units, copies, all_copies) = Default::default();
        Self { items, vacant, units, copies, all_copies, copy: |_| unreachable!("nothing has been shared") }
    }
}

impl<T> Pool<T> {
    const HOLDS_UNITS: bool = size_of::<T>() == 0;

    #[inline]
    pub fn insert(&mut self, item: T) -> PayloadId {
        if Self::HOLDS_UNITS {
            self.units.push(item);
            return PayloadId(0);
        }
        let place = self.vacant.pop().unwrap_or_else(|| self.grow());
        // A burst of sends goes on to places that fell vacant long ago.
        if let Some(&soon) = self.vacant.get(self.vacant.len().wrapping_sub(8)) {
            self.prefetch(PayloadId(soon));
        }
        // The place is vacant, so there is nothing to drop, and no code is needed for it.
        std::mem::forget(self.items[place as usize].replace(item));
        PayloadId(place)
    }

    #[cold]
    fn grow(&mut self) -> u32 {
        self.items.push(None);
        let place = u32::try_from(self.items.len() - 1).ok().filter(|&place| place < PayloadId::SHARED);
        place.expect("memory runs out long before this")
    }

    /// Keeps one `item` for many: `use_id` gets its id, and says how often, at least once, that is to be taken.
    #[inline]
    pub fn share(&mut self, item: T, use_id: impl FnOnce(PayloadId) -> usize) -> usize
    where
        T: Clone,
    {
        const { assert!(!Self::HOLDS_UNITS) };
        let id = PayloadId(self.insert(item).0 | PayloadId::SHARED);
        let uses = use_id(id);
        self.copies.resize(self.items.len(), 0);
        self.copies[id.place()] = (uses - 1) as u32;
        (self.all_copies, self.copy) = (self.all_copies + uses - 1, T::clone);
        uses
    }

    #[inline]
    pub fn get(&self, id: PayloadId) -> &T {
        if Self::HOLDS_UNITS { self.units.last() } else { self.items[id.place()].as_ref() }.expect(TAKEN_ONCE)
    }

    pub fn get_mut(&mut self, id: PayloadId) -> &mut T {
        assert!(!id.is_shared(), "a change would reach all copies");
        if Self::HOLDS_UNITS { self.units.last_mut() } else { self.items[id.place()].as_mut() }.expect(TAKEN_ONCE)
    }

    #[inline(always)]
    pub fn take(&mut self, id: PayloadId) -> T {
        if Self::HOLDS_UNITS {
            return self.units.pop().expect(TAKEN_ONCE);
        }
        if id.is_shared() && self.count_copy_taken(id) {
            return (self.copy)(self.get(id));
        }
        self.vacant.push(id.place() as u32);
        let mut item = self.items[id.place()].take();
        // Otherwise its tag and the rest are copied apart, and reading across such writes stalls the processor.
        std::hint::black_box(&mut item);
        item.expect(TAKEN_ONCE)
    }

    /// Says whether there was one left.
    #[inline]
    fn count_copy_taken(&mut self, id: PayloadId) -> bool {
        let is_left = self.copies[id.place()] > 0;
        self.copies[id.place()] -= u32::from(is_left);
        self.all_copies -= usize::from(is_left);
        is_left
    }

    pub fn len(&self) -> usize {
        self.items.len() - self.vacant.len() + self.units.len() + self.all_copies
    }

    #[inline]
    pub fn prefetch(&self, id: PayloadId) {
        self.items.get(id.place()).into_iter().for_each(prefetch);
        if id.is_shared() {
            self.copies.get(id.place()).into_iter().for_each(prefetch);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::actor::Rng;

    #[test]
    fn every_use_of_a_shared_item_gets_it_and_the_last_frees_its_place() {
        let (mut pool, mut due, mut rng) = (Pool::default(), Vec::new(), Rng::new(1));
        for step in 0..5_000 {
            let item = step.to_string();
            match rng.below(6) {
                0 => due.push((pool.insert(item.clone()), item)),
                1 => {
                    _ = pool.share(item.clone(), |id| {
                        let uses = 1 + rng.index(4);
                        due.extend(vec![(id, item); uses]);
                        uses
                    })
                }
                _ if due.is_empty() => {}
                _ => {
                    let (id, item) = due.swap_remove(rng.index(due.len()));
                    assert_eq!((pool.get(id).clone(), pool.take(id)), (item.clone(), item));
                }
            }
            assert_eq!(pool.len(), due.len());
        }
        assert!(pool.items.len() < 100, "places are used again");
    }
}
