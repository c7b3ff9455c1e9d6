//! Where messages and timers wait, in pools of their own type, while all else knows them by number.
//!
//! That is why the runtimes are compiled once, and why their events are small whatever a message holds.

use super::prefetch;

const TAKEN_ONCE: &str = "an id is not used once its item has been taken";

/// Names an item of a [`Pool`] until it is taken out.
#[derive(Clone, Copy)]
pub(crate) struct PayloadId(u32);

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
}

impl<M, T> Default for Payloads<M, T> {
    fn default() -> Self {
        Self { messages: Pool::default(), timers: Pool::default() }
    }
}

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self { items: Vec::new(), vacant: Vec::new(), units: Vec::new() }
    }
}

impl<T> Pool<T> {
    const HOLDS_UNITS: bool = size_of::<T>() == 0;

    #[inline(always)]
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
        // Assigning would first read the vacant place to drop it, and wait for memory.
        std::mem::forget(self.items[place as usize].replace(item));
        PayloadId(place)
    }

    #[cold]
    fn grow(&mut self) -> u32 {
        self.items.push(None);
        u32::try_from(self.items.len() - 1).expect("memory runs out long before this")
    }

    #[inline]
    pub fn get(&self, id: PayloadId) -> &T {
        if Self::HOLDS_UNITS { self.units.last() } else { self.items[id.0 as usize].as_ref() }.expect(TAKEN_ONCE)
    }

    pub fn get_mut(&mut self, id: PayloadId) -> &mut T {
        if Self::HOLDS_UNITS { self.units.last_mut() } else { self.items[id.0 as usize].as_mut() }.expect(TAKEN_ONCE)
    }

    #[inline(always)]
    pub fn take(&mut self, id: PayloadId) -> T {
        if Self::HOLDS_UNITS {
            return self.units.pop().expect(TAKEN_ONCE);
        }
        self.vacant.push(id.0);
        let mut item = self.items[id.0 as usize].take();
        // Otherwise its tag and the rest are copied apart, and reading across such writes stalls the processor.
        std::hint::black_box(&mut item);
        item.expect(TAKEN_ONCE)
    }

    /// Drops an item where it lies. It must have a size.
    #[inline(always)]
    pub fn remove(&mut self, id: PayloadId) {
        self.vacant.push(id.0);
        self.items[id.0 as usize] = None;
    }

    pub fn len(&self) -> usize {
        self.items.len() - self.vacant.len() + self.units.len()
    }

    #[inline]
    pub fn prefetch(&self, id: PayloadId) {
        self.items.get(id.0 as usize).into_iter().for_each(prefetch);
    }
}
