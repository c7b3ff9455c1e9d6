//! A share of the peers, each a task of the shard's own tokio executor.
//!
//! A shard belongs to no thread. Whoever calls [`Shard::run`] drives it, so a nearly empty window
//! need not be handed over to a worker.

use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Poll;

use tokio::runtime::{Builder, Runtime};

use super::core::Core;
use crate::actor::Time;
use crate::runtime::lock;

pub(super) struct Shard {
    /// Only one task runs at a time, so this lock is never contended.
    core: Arc<Mutex<Core>>,
    executor: Option<Runtime>,
}

/// Some windows for a shard to run.
#[derive(Clone, Copy)]
pub(super) struct RunLimit {
    /// Nothing at or after this time happens.
    pub time: Time,
    /// No further window is begun after this many events.
    pub events: usize,
}

/// What came of a [`RunLimit`].
#[derive(Clone, Copy)]
pub(super) struct Progress {
    pub reached: Time,
    pub events: usize,
}

impl Shard {
    pub fn new(core: Core) -> Self {
        // There is no I/O or timer driver to look after between tasks.
        let executor = Builder::new_current_thread().event_interval(u32::MAX).global_queue_interval(u32::MAX).build();
        Self {
            core: Arc::new(Mutex::new(core)),
            executor: Some(executor.expect("an executor without drivers can be built")),
        }
    }

    pub fn core(&self) -> MutexGuard<'_, Core> {
        lock(&self.core)
    }

    pub fn run(&self, run_limit: RunLimit) -> Progress {
        let executor = self.executor.as_ref().expect("the executor lasts as long as the shard");
        // As a task, the dispatcher takes turns with the peers, and the executor never parks between them.
        let delivered = executor.block_on(async { tokio::spawn(dispatcher(Arc::clone(&self.core), run_limit)).await });
        delivered.unwrap_or_else(|failure| std::panic::resume_unwind(failure.into_panic()))
    }
}

/// A peer's task: it waits for mail, and handles it, for as long as the peer lives.
fn peer(core: Arc<Mutex<Core>>, slot: u32) -> impl Future<Output = ()> {
    poll_fn(move |cx| lock(&core).serve(slot, cx.waker()))
}

/// Hands out the mail of one window after another, a batch at a time.
fn dispatcher(shared: Arc<Mutex<Core>>, run_limit: RunLimit) -> impl Future<Output = Progress> {
    let mut progress = Progress { reached: Time::ZERO, events: 0 };
    poll_fn(move |cx| {
        let mut core = lock(&shared);
        while !core.hand_out(|slot| drop(tokio::spawn(peer(Arc::clone(&shared), slot)))) {
            if core.failure.is_some() || progress.events >= run_limit.events || progress.reached >= run_limit.time {
                return Poll::Ready(progress);
            }
            let (reached, events) = core.open_next(run_limit.time);
            progress = Progress { reached, events: progress.events + events };
        }
        // The woken peers run, and then this again.
        cx.waker().wake_by_ref();
        Poll::Pending
    })
}

impl Drop for Shard {
    fn drop(&mut self) {
        // Unlike a plain drop, this is allowed inside a caller's own async code.
        if let Some(executor) = self.executor.take() {
            executor.shutdown_background();
        }
    }
}
