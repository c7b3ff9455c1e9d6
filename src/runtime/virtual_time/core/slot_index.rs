//! Finds the slot of a peer.
//!
//! The first peers have fixed slots. Later ones borrow a slot while they live, so that memory follows the live
//! peers and not all who ever joined.

use std::hint::select_unpredictable;

use rustc_hash::FxHashMap;

use crate::runtime::virtual_time::layout::Layout;

/// No peer has this number. The slot is never used.
const NOBODY: (u32, u32) = (u32::MAX - 1, 0);

pub(super) struct SlotIndex {
    layout: Layout,
    borrowed: FxHashMap<u32, u32>,
    /// Most of those, each at the low bits of its number. Under churn, a search and a branch between the two
    /// kinds of peer would take a thirtieth of the time.
    shortcuts: Vec<(u32, u32)>,
}

impl SlotIndex {
    pub fn new(layout: Layout) -> Self {
        Self { layout, borrowed: FxHashMap::default(), shortcuts: vec![NOBODY] }
    }

    #[inline(always)]
    fn shortcut(&self, number: u32) -> usize {
        number as usize & (self.shortcuts.len() - 1)
    }

    #[inline(always)]
    pub fn get(&self, number: u32) -> Option<u32> {
        let is_first = self.layout.first_peers().contains(&number);
        let (known, lent) = self.shortcuts[self.shortcut(select_unpredictable(is_first, 0, number))];
        let (known, slot) = select_unpredictable(is_first, (number, self.layout.fixed_slot(number)), (known, lent));
        if known == number { Some(slot) } else { self.search(number) }
    }

    #[inline(never)]
    fn search(&self, number: u32) -> Option<u32> {
        self.borrowed.get(&number).copied()
    }

    pub fn lend(&mut self, number: u32, slot: u32) {
        self.borrowed.insert(number, slot);
        if self.shortcuts.len() < 4 * self.borrowed.len() {
            // Each is now at one of two places, and is cleared from the other.
            self.shortcuts.extend_from_within(..);
            let mask = self.shortcuts.len() - 1;
            let misplaced = self.shortcuts.iter_mut().enumerate().filter(|(place, it)| it.0 as usize & mask != *place);
            misplaced.for_each(|(_, it)| *it = NOBODY);
        }
        let place = self.shortcut(number);
        self.shortcuts[place] = (number, slot);
    }

    /// Gives the slot that the peer had borrowed, if it had.
    pub fn take_back(&mut self, number: u32) -> Option<u32> {
        let place = self.shortcut(number);
        if self.shortcuts[place].0 == number {
            self.shortcuts[place] = NOBODY;
        }
        self.borrowed.remove(&number)
    }

    /// The numbers of the peers that have borrowed a slot.
    pub fn borrowers(&self) -> impl Iterator<Item = u32> {
        self.borrowed.keys().copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::actor::{Duration, Rng};
    use crate::runtime::Threads;

    #[test]
    fn it_finds_those_who_hold_a_slot_and_nobody_else() {
        let mut index = SlotIndex::new(Layout::new(Duration::from_millis(1), 10, false, Threads::Exactly(2)));
        let (mut lent, rng) = (FxHashMap::default(), &mut Rng::new(1));
        for step in 0..20_000 {
            let number = 10 + rng.below(u64::from(step) / 10 + 1) as u32 * 3;
            match lent.remove(&number) {
                Some(slot) => assert_eq!(index.take_back(number), Some(slot)),
                None => index.lend(number, *lent.entry(number).or_insert(step)),
            }
            let asked = rng.below(u64::from(step) / 3 + 12) as u32;
            assert_eq!(index.get(asked), if asked < 10 { Some(asked / 2) } else { lent.get(&asked).copied() });
        }
    }
}
