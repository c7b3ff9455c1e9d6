//! Recognises routes that have come by before. Otherwise doubled messages would multiply at every hop.

use rustc_hash::FxHashSet;

const MOST_A_GENERATION: usize = 1024;

#[derive(Default)]
pub(super) struct Seen {
    /// Enough for the network's own duplicates, which arrive close together.
    latest: [u32; 8],
    next: u8,
    /// In times of trouble, repeated hops arrive much later. The newer generation comes first.
    generations: [FxHashSet<u32>; 2],
}

impl Seen {
    #[inline]
    pub fn is_new(&mut self, fingerprint: u32, is_troubled: bool) -> bool {
        if self.latest.contains(&fingerprint) {
            return false;
        }
        self.latest[usize::from(self.next) % self.latest.len()] = fingerprint;
        self.next = self.next.wrapping_add(1);
        if !is_troubled {
            return true;
        }
        let [newer, older] = &mut self.generations;
        if newer.len() == MOST_A_GENERATION {
            *older = std::mem::take(newer);
        }
        !older.contains(&fingerprint) && newer.insert(fingerprint)
    }

    /// Frees the memory that trouble took.
    pub fn calm_down(&mut self) {
        self.generations = Default::default();
    }
}
