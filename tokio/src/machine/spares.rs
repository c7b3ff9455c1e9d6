//! Small blocks of the host's heap that guests have freed, for the next guest that needs one.
//!
//! glibc keeps such blocks too, but behind the host's thread pointer, and switching to that costs more than the allocation.
//!
//! Contract: only a running fiber calls these, of which there is one at a time.

use std::ffi::c_void;
use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicUsize};

/// A block of class `n` has at least `16 * n + 8` bytes. Those are glibc's own sizes.
const CLASSES: usize = 128;
const MOST_A_CLASS: usize = 256;

struct Class {
    count: AtomicUsize,
    blocks: [AtomicPtr<c_void>; MOST_A_CLASS],
}

/// It is on the heap, since all statics are compared after each turn of a peer.
static SPARES: LazyLock<Vec<Class>> = LazyLock::new(|| {
    let empty = |_| Class { count: AtomicUsize::new(0), blocks: std::array::from_fn(|_| AtomicPtr::default()) };
    (0..CLASSES).map(empty).collect()
});

/// One that has at least so many `bytes`, and is now the caller's.
pub(super) fn take(bytes: usize) -> Option<*mut c_void> {
    let class = SPARES.get((bytes.saturating_add(7) / 16).max(1))?;
    let last = class.count.load(Relaxed).checked_sub(1)?;
    class.count.store(last, Relaxed);
    Some(class.blocks[last].load(Relaxed))
}

/// Keeps a block that has so many `bytes`, unless it is large or there are enough of its size.
pub(super) fn keep(block: *mut c_void, bytes: usize) -> Option<()> {
    let class = SPARES.get(bytes.checked_sub(8)? / 16)?;
    let count = class.count.load(Relaxed);
    class.blocks.get(count)?.store(block, Relaxed);
    class.count.store(count + 1, Relaxed);
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_is_given_out_once_and_only_if_it_is_large_enough() {
        // Each block's address is its size.
        let kept = (0..3_000).filter(|&bytes| keep(std::ptr::without_provenance_mut(bytes), bytes).is_some()).count();
        let mut given = std::collections::BTreeSet::new();
        for bytes in (0..3_000).rev().cycle().take(6_000) {
            take(bytes).inspect(|block| assert!(block.addr() >= bytes && given.insert(block.addr())));
        }
        assert!(given.len() > 2_000 && given.len() <= kept);
    }
}
