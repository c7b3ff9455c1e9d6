//! Rust's allocator, in both copies of the executable. It is the C library's, since a peer has its own heap there.
//!
//! A handler can reach the host's code through its `Context`. If that allocates, glibc needs the host's thread pointer.

use std::alloc::{GlobalAlloc, Layout, System};

use super::fiber::as_host;
use super::image::is_guests;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

struct Allocator;

fn in_either_copy<T>(work: impl FnOnce() -> T) -> T {
    if is_guests((&raw const ALLOCATOR).addr()) { work() } else { as_host(work) }
}

// SAFETY: Each call is passed on as it is.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        in_either_copy(|| unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        in_either_copy(|| unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        in_either_copy(|| unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        in_either_copy(|| unsafe { System.dealloc(block, layout) });
    }
}
