//! Hints that ask the processor for memory before it is needed.
//!
//! A large run spends most of its time waiting for a peer's task, state and mail to come from main
//! memory, which is why this is worth the crate's one `unsafe` block.

const LINE: usize = 64;
/// Beyond this, the processor's own prefetcher has picked up the stream.
const MOST_BYTES: usize = 16 * LINE;

/// Asks the processor to fetch `value` into its cache, without waiting for it; for use in
/// [`Protocol::anticipate`](crate::Protocol::anticipate). It does nothing except on x86-64.
#[inline]
pub fn prefetch<T: ?Sized>(value: &T) {
    prefetch_start(value, size_of_val(value));
}

/// Like [`prefetch`], for so many `bytes` from where `value` starts. They may be fewer or more than it has.
#[inline]
pub fn prefetch_start<T: ?Sized>(value: &T, bytes: usize) {
    let (start, bytes) = (std::ptr::from_ref(value).cast::<u8>(), bytes.min(MOST_BYTES));
    if bytes > 0 {
        let mut offset = 0;
        while offset < bytes {
            prefetch_line(start.wrapping_add(offset));
            offset += LINE;
        }
        if align_of_val(value) < LINE.min(bytes) {
            prefetch_line(start.wrapping_add(bytes - 1));
        }
    }
}

/// Asks for the task that `waker` wakes.
#[inline]
pub(crate) fn prefetch_task(waker: &std::task::Waker) {
    prefetch_line(waker.data().cast());
    prefetch_line(waker.data().cast::<u8>().wrapping_add(LINE));
}

#[inline]
#[allow(unsafe_code, unused_variables)]
fn prefetch_line(address: *const u8) {
    // SAFETY: a prefetch reads nothing that the program can see and never faults, whatever the
    // address, and every x86-64 processor has the instruction.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
}
