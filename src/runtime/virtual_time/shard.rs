//! A share of the peers, each a task of the shard's own tokio executor.
//!
//! A shard belongs to no thread. Whoever calls [`Shard::run`] drives it, so a nearly empty window
//! need not be handed over to a worker.

use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Poll;

use tokio::runtime::{Builder, Runtime};

use super::core::Core;
use crate::actor::{Protocol, Time};

pub(super) struct Shard<P: Protocol> {
    /// Only one task runs at a time, so this lock is never contended.
    core: Arc<Mutex<Core<P>>>,
    executor: Option<Runtime>,
}

/// Some windows for a shard to run.
#[derive(Clone, Copy)]
pub(super) struct Stint {
    /// Nothing at or after this time happens.
    pub limit: Time,
    /// No further window is begun after this many events.
    pub events: usize,
}

/// What came of a [`Stint`].
#[derive(Clone, Copy)]
pub(super) struct Progress {
    pub reached: Time,
    pub events: usize,
}

fn lock<P: Protocol>(core: &Mutex<Core<P>>) -> MutexGuard<'_, Core<P>> {
    core.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<P: Protocol> Shard<P> {
    pub fn new(core: Core<P>) -> Self {
        // There is no I/O or timer driver to look after between tasks.
        let executor = Builder::new_current_thread().event_interval(u32::MAX).global_queue_interval(u32::MAX).build();
        Self {
            core: Arc::new(Mutex::new(core)),
            executor: Some(executor.expect("an executor without drivers can be built")),
        }
    }

    pub fn core(&self) -> MutexGuard<'_, Core<P>> {
        lock(&self.core)
    }

    pub fn run(&self, stint: Stint) -> Progress {
        let spawn_peer = |slot: u32| {
            let core = Arc::clone(&self.core);
            tokio::spawn(poll_fn(move |cx| lock(&core).serve(slot, cx.waker())));
        };
        let mut progress = Progress { reached: Time::ZERO, events: 0 };
        let postman = poll_fn(|cx| {
            let mut core = self.core();
            while !core.hand_out(spawn_peer) {
                if core.failure.is_some() || progress.events >= stint.events || progress.reached >= stint.limit {
                    return Poll::Ready(());
                }
                let (reached, events) = core.open_next(stint.limit);
                progress = Progress { reached, events: progress.events + events };
            }
            // The woken peers run, and then this again.
            cx.waker().wake_by_ref();
            Poll::Pending
        });
        self.executor.as_ref().expect("the executor lasts as long as the shard").block_on(postman);
        progress
    }
}

impl<P: Protocol> Drop for Shard<P> {
    fn drop(&mut self) {
        // Unlike a plain drop, this is allowed inside a caller's own async code.
        self.executor.take().map(Runtime::shutdown_background);
    }
}
