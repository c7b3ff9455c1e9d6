//! The addresses of peers' stacks and heaps. They are the same in each replay, since some hashers are seeded with them.
//!
//! Contract: nothing uses the memory of a [`Segment`] once that is dropped.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError};

const PAGE: usize = 4_096;
/// Far from where Linux puts anything by itself.
const FIRST_AREA: usize = 0x2000_0000_0000;
const AREA: usize = 1 << 39;
const AREAS: usize = 96;
/// An area is mapped in steps of this size, as it is needed.
const STEP: usize = 1 << 28;
/// Linux 6.13 has guard pages that do not count towards `vm.max_map_count`.
const MADV_GUARD_INSTALL: i32 = 102;

static TAKEN: Mutex<BTreeSet<usize>> = Mutex::new(BTreeSet::new());

thread_local! {
    /// Each run has a thread of its own.
    static OF_THIS_RUN: Arc<Mutex<Area>> = Arc::new(Mutex::new(Area::take()));
}

/// Whether some [`Segment`] could have this address.
pub(super) fn is_in_segment(address: usize) -> bool {
    (FIRST_AREA..FIRST_AREA + AREAS * AREA).contains(&address)
}

struct Area {
    start: usize,
    used: usize,
    mapped: usize,
    /// By size, and by whether they have a guard page.
    free: BTreeMap<(usize, bool), Vec<usize>>,
}

impl Area {
    fn take() -> Self {
        let mut taken = TAKEN.lock().unwrap_or_else(PoisonError::into_inner);
        let start = (0..AREAS).map(|index| FIRST_AREA + index * AREA).find(|&start| taken.insert(start));
        Self { start: start.expect("fewer than 96 runs share a process"), used: 0, mapped: 0, free: BTreeMap::new() }
    }

    fn carve(&mut self, size: usize, has_guard: bool) -> Option<usize> {
        let (start, end) = (self.start + self.used, self.used.checked_add(size).filter(|&end| end <= AREA)?);
        if end > self.mapped {
            let (at, length) = ((self.start + self.mapped) as *mut _, (end - self.mapped).next_multiple_of(STEP));
            let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_FIXED_NOREPLACE;
            // SAFETY: It replaces no mapping, and the advice is for the new one.
            unsafe {
                (libc::mmap(at, length, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0) == at).then_some(())?;
                libc::madvise(at, length, libc::MADV_NOHUGEPAGE);
            }
            self.mapped += length;
        }
        // SAFETY: The page is of this area, and unused.
        let is_guarded = || unsafe {
            libc::madvise(start as _, PAGE, MADV_GUARD_INSTALL) == 0 || libc::mprotect(start as _, PAGE, 0) == 0
        };
        (!has_guard || is_guarded()).then(|| self.used = end).map(|()| start)
    }
}

impl Drop for Area {
    fn drop(&mut self) {
        // SAFETY: Every segment of it has been dropped.
        unsafe { libc::munmap(self.start as _, self.mapped) };
        TAKEN.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.start);
    }
}

/// Zeroed memory that takes room only where it is touched.
pub(crate) struct Segment {
    pub start: usize,
    pub size: usize,
    has_guard: bool,
    area: Arc<Mutex<Area>>,
}

impl Segment {
    /// It may be larger than is asked. A stack's lowest page is its guard.
    pub fn new(size: usize, has_guard: bool) -> Option<Self> {
        let (area, size) = (OF_THIS_RUN.with(Arc::clone), size.max(PAGE).checked_next_power_of_two()?);
        let start = {
            let mut area = area.lock().unwrap_or_else(PoisonError::into_inner);
            area.free.get_mut(&(size, has_guard)).and_then(Vec::pop).or_else(|| area.carve(size, has_guard))?
        };
        Some(Self { start, size, has_guard, area })
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        // SAFETY: See the contract. The system takes the pages back, and a guard stays one.
        unsafe { libc::madvise(self.start as _, self.size, libc::MADV_DONTNEED) };
        let mut area = self.area.lock().unwrap_or_else(PoisonError::into_inner);
        area.free.entry((self.size, self.has_guard)).or_default().push(self.start);
    }
}
