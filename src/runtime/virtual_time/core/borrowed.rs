//! The slots of the peers that joined after the first ones.

use std::hint::select_unpredictable;

use rustc_hash::FxHashMap;

/// No peer has this number.
const NOBODY: (u32, u32) = (u32::MAX, 0);

pub(super) struct Borrowed {
    slots: FxHashMap<u32, u32>,
    /// Most of the same numbers and slots, each at the place that the number's low bits give. Peers are
    /// numbered as they join, so few share a place, and a look here needs no branch.
    nearest: Box<[(u32, u32)]>,
}

impl Borrowed {
    pub fn new() -> Self {
        Self { slots: FxHashMap::default(), nearest: Box::new([NOBODY]) }
    }

    pub fn numbers(&self) -> impl Iterator<Item = u32> {
        self.slots.keys().copied()
    }

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    /// The slot of the peer `number`, which is `fixed` if `is_first`.
    #[inline(always)]
    pub fn slot_or(&self, number: u32, is_first: bool, fixed: u32) -> Option<u32> {
        let (owner, slot) = self.nearest[select_unpredictable(is_first, 0, self.place_of(number))];
        let (owner, slot) = select_unpredictable(is_first, (number, fixed), (owner, slot));
        if owner == number && number != NOBODY.0 { Some(slot) } else { self.look_up(number) }
    }

    /// Mostly the same as [`slot_or`](Self::slot_or), and faster.
    #[inline(always)]
    pub fn likely_slot_or(&self, number: u32, is_first: bool, fixed: u32) -> u32 {
        let (_, slot) = self.nearest[select_unpredictable(is_first, 0, self.place_of(number))];
        select_unpredictable(is_first, fixed, slot)
    }

    #[inline(never)]
    fn look_up(&self, number: u32) -> Option<u32> {
        self.slots.get(&number).copied()
    }

    #[inline(always)]
    fn place_of(&self, number: u32) -> usize {
        number as usize & (self.nearest.len() - 1)
    }

    pub fn insert(&mut self, number: u32, slot: u32) {
        self.slots.insert(number, slot);
        if self.nearest.len() < 2 * self.slots.len() {
            self.nearest = vec![NOBODY; 2 * self.nearest.len()].into();
            for (&number, &slot) in &self.slots {
                self.nearest[self.place_of(number)] = (number, slot);
            }
        }
        self.nearest[self.place_of(number)] = (number, slot);
    }

    pub fn remove(&mut self, number: u32) -> Option<u32> {
        if self.nearest[self.place_of(number)].0 == number {
            self.nearest[self.place_of(number)] = NOBODY;
        }
        self.slots.remove(&number)
    }
}
