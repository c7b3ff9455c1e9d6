//! Stands in for the system's clock and generator while a peer's code runs, and starts the processes of runs.

#[cfg(all(target_os = "linux", target_env = "gnu", any(target_arch = "x86_64", target_arch = "aarch64")))]
#[allow(unsafe_code, reason = "there is no safe way to replace a function of the C library")]
mod linux;

use std::cell::Cell;
use std::hash::RandomState;

use peerlab::Time;

#[cfg(all(target_os = "linux", target_env = "gnu", any(target_arch = "x86_64", target_arch = "aarch64")))]
pub(crate) use linux::{IS_SUPPORTED, command_that_calls};

#[cfg(not(all(target_os = "linux", target_env = "gnu", any(target_arch = "x86_64", target_arch = "aarch64"))))]
pub(crate) use unsupported::{IS_SUPPORTED, command_that_calls};

#[allow(dead_code, reason = "it is compiled everywhere, so that it is checked")]
mod unsupported {
    pub(crate) const IS_SUPPORTED: bool = false;

    pub(crate) fn command_that_calls(_: fn() -> !) -> std::process::Command {
        unreachable!("no scenario passes its check here")
    }
}

/// What this thread is told in the place of the truth.
#[derive(Clone, Copy)]
struct Pretence {
    now: Time,
    /// Of the next random bytes.
    seed: u64,
}

thread_local! {
    // It needs neither allocation nor a destructor, so it can be read at any point of a thread's life.
    static PRETENCE: Cell<Option<Pretence>> = const { Cell::new(None) };
    static HAS_WAITED: Cell<bool> = const { Cell::new(false) };
}

/// Has this thread's clocks read `now` during `work`, and its random bytes follow from `seed`.
pub(crate) fn stand_in<T>(now: Time, seed: u64, work: impl FnOnce() -> T) -> T {
    struct Restore(Option<Pretence>);
    impl Drop for Restore {
        fn drop(&mut self) {
            PRETENCE.set(self.0);
        }
    }
    let _outer = Restore(PRETENCE.replace(Some(Pretence { now, seed })));
    work()
}

/// Moves the clocks, within [`stand_in`].
pub(crate) fn set_time(now: Time) {
    PRETENCE.set(PRETENCE.get().map(|pretence| Pretence { now, ..pretence }));
}

/// A thread draws the keys of all its hash tables when it makes its first.
pub(crate) fn seed_hash_keys(seed: u64) {
    stand_in(Time::ZERO, seed, RandomState::new);
}

/// Whether a wait with a timeout was cut short within [`stand_in`], since this was last asked.
pub(crate) fn has_waited() -> bool {
    HAS_WAITED.take()
}
