//! Gives the observer the run's time while it looks at peers, whose data may hold an `Instant`.
//!
//! It is the one function of the C library that is replaced for the host too. A guest mostly finds the time
//! in its fiber, since tokio asks for it more often than for all else. At all other times it passes its call on.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicPtr, Ordering};
use std::time::Duration;

use libc::{clockid_t, timespec};
use peerlab::Time;

/// What the clocks read at the start of a run: the first second of 2026, and a machine that has been up for a year.
pub(crate) const WALL_AT_START: Duration = Duration::from_secs(1_767_225_600);
pub(crate) const MONOTONIC_AT_START: Duration = Duration::from_secs(365 * 86_400);

thread_local! {
    // It needs neither allocation nor a destructor, so it can be read at any point of a thread's life.
    static NOW: Cell<Option<Time>> = const { Cell::new(None) };
}

pub(crate) fn observed_time() -> Option<Time> {
    NOW.get()
}

pub(crate) fn with_clocks_at(now: Time, look: &mut dyn FnMut()) {
    struct Restore(Option<Time>);
    impl Drop for Restore {
        fn drop(&mut self) {
            NOW.set(self.0);
        }
    }
    let _outer = Restore(NOW.replace(Some(now)));
    look();
}

/// # Safety
///
/// As for the C library's: `reading` must be writable.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: clockid_t, reading: *mut timespec) -> c_int {
    static NEXT: AtomicPtr<c_void> = AtomicPtr::new(std::ptr::null_mut());
    let at_start = [(libc::CLOCK_REALTIME, WALL_AT_START), (libc::CLOCK_MONOTONIC, MONOTONIC_AT_START)];
    // SAFETY: The caller promises that it is writable. The symbol is glibc's function or, in the guest, the kernel's.
    unsafe {
        if let Some((_, at_start)) = at_start.into_iter().find(|it| it.0 == clock)
            && let Some(now) = NOW.get().map(|now| now.since_start().into()).or_else(super::fiber::time_without_a_call)
        {
            let time = at_start + now;
            reading.write(timespec { tv_sec: time.as_secs() as _, tv_nsec: time.subsec_nanos().into() });
            return 0;
        }
        if NEXT.load(Ordering::Relaxed).is_null() {
            NEXT.store(libc::dlsym(libc::RTLD_NEXT, c"clock_gettime".as_ptr()), Ordering::Relaxed);
        }
        type Next = Option<unsafe extern "C" fn(clockid_t, *mut timespec) -> c_int>;
        match std::mem::transmute::<*mut c_void, Next>(NEXT.load(Ordering::Relaxed)) {
            // glibc's would read the counter, and be trapped.
            Some(next) if !super::traps::are_set() => next(clock, reading),
            _ => libc::syscall(libc::SYS_clock_gettime, clock, reading) as c_int,
        }
    }
}
