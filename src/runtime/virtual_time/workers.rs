//! Threads that help to take the shards' steps. Each has a shard of its own, whose memory is in its cache.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::lockstep::Lockstep;
use crate::actor::Time;

/// The next step usually follows within microseconds, and waking a sleeping thread takes longer.
const SPIN: Duration = Duration::from_micros(300);

struct Shared {
    lockstep: Lockstep,
    wants_help: AtomicBool,
    is_closed: AtomicBool,
}

pub(super) struct Workers {
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

/// Tries `step` until `is_over`, and calls `rest` whenever that has long been in vain.
fn work(step: impl Fn(bool) -> bool, is_over: impl Fn() -> bool, rest: fn()) {
    /// So many tries take a few microseconds.
    const TRIES: u32 = 128;
    let (mut tries, mut idle_since) = (0u32, None);
    while !is_over() {
        if step(tries.is_multiple_of(TRIES)) {
            (tries, idle_since) = (0, None);
            continue;
        }
        tries = tries.wrapping_add(1);
        if tries.is_multiple_of(TRIES) && idle_since.get_or_insert_with(Instant::now).elapsed() > SPIN {
            rest();
        }
        std::hint::spin_loop();
    }
}

impl Workers {
    /// If the system refuses a thread, the caller takes on its share.
    pub fn new(lockstep: Lockstep) -> Self {
        let shared = Arc::new(Shared { lockstep, wants_help: false.into(), is_closed: false.into() });
        let log = tracing::dispatcher::get_default(Clone::clone);
        let spawn = |shard: usize| {
            let (shared, log) = (Arc::clone(&shared), log.clone());
            let help = move || {
                let _log = tracing::dispatcher::set_default(&log);
                let step = |_| shared.wants_help.load(Relaxed) && shared.lockstep.try_step(shard);
                work(step, || shared.is_closed.load(Relaxed), thread::park);
            };
            thread::Builder::new().name(format!("peerlab-{shard}")).spawn(help).ok()
        };
        let threads = (1..shared.lockstep.shards()).filter_map(spawn).collect();
        Self { shared, threads }
    }

    /// Runs all shards from `start` towards `end`, and gives the time reached and the number of events. The caller
    /// has the first shard. It also takes any step that no worker has got to, so a busy machine does not hold it up.
    pub fn run(&self, start: Time, end: Time, with_help: bool) -> (Time, usize) {
        let Shared { lockstep, wants_help, .. } = &*self.shared;
        let wake = || self.threads.iter().filter(|_| with_help).for_each(|it| it.thread().unpark());
        wants_help.store(with_help, Relaxed);
        lockstep.begin(start, end);
        wake();
        let step = |looks_at_others: bool| {
            let shards = if looks_at_others { lockstep.shards() } else { 1 };
            (0..shards).any(|shard| lockstep.try_step(shard)).then(wake).is_some()
        };
        work(step, || lockstep.is_over(), thread::yield_now);
        lockstep.finish()
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, Relaxed);
        for thread in self.threads.drain(..) {
            thread.thread().unpark();
            let _reported_already = thread.join();
        }
    }
}
