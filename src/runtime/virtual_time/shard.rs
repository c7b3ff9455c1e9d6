//! A share of the peers, each a task of the shard's own tokio executor.
//!
//! A shard belongs to no thread. Whoever calls [`Shard::run`] drives it, so a nearly empty window
//! need not be handed over to a worker.

use std::cell::RefCell;
use std::future::poll_fn;
use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, MutexGuard};

use tokio::runtime::{Builder, Runtime};

use super::core::{Core, Progress, RunLimit};
use crate::runtime::lock;

const AT_HOME: &str = "a core is away from its shard only while that runs";

thread_local! {
    /// The core of the shard that this thread is running. Here its tasks can reach it without a lock.
    static RUNNING: RefCell<Option<Box<Core>>> = const { RefCell::new(None) };
}

pub(super) struct Shard {
    core: Mutex<Option<Box<Core>>>,
    executor: Option<Runtime>,
}

pub(super) struct CoreGuard<'a>(MutexGuard<'a, Option<Box<Core>>>);

/// Keeps a core in [`RUNNING`] for as long as it lasts.
struct Running<'a, 'b>(&'a mut CoreGuard<'b>);

impl Shard {
    pub fn new(core: Core, is_isolated: bool) -> Self {
        let mut builder = Builder::new_current_thread();
        // There is no I/O or timer driver to look after between tasks.
        builder.event_interval(u32::MAX).global_queue_interval(u32::MAX);
        if is_isolated {
            // Only `spawn_blocking` starts threads, and it asks for the name within the handler that called it.
            builder.thread_name_fn(|| {
                panic!(
                    "`spawn_blocking` would run outside the peer's time; do the work in the handler, with `cx.spend`"
                )
            });
        }
        let executor = builder.build();
        Self {
            core: Mutex::new(Some(Box::new(core))),
            executor: Some(executor.expect("an executor without drivers can be built")),
        }
    }

    pub fn core(&self) -> CoreGuard<'_> {
        CoreGuard(lock(&self.core))
    }

    /// `core` is its own.
    pub fn run(&self, core: &mut CoreGuard<'_>, run_limit: RunLimit) -> Progress {
        let executor = self.executor.as_ref().expect("the executor lasts as long as the shard");
        core.begin_turn(run_limit);
        core.swap_with_running();
        let _running = Running(core);
        executor.block_on(poll_fn(|cx| with_running(|core| core.poll_turn(cx.waker(), spawn_peer))))
    }
}

#[inline]
fn with_running<T>(work: impl FnOnce(&mut Core) -> T) -> T {
    RUNNING.with_borrow_mut(|core| work(core.as_mut().expect("tasks are polled only while their shard runs")))
}

/// A peer's task waits for mail, and handles it, for as long as the peer lives.
fn spawn_peer(slot: u32) {
    tokio::spawn(poll_fn(move |cx| with_running(|core| core.serve(slot, cx.waker(), spawn_peer))));
}

impl CoreGuard<'_> {
    fn swap_with_running(&mut self) {
        RUNNING.with_borrow_mut(|running| std::mem::swap(running, &mut self.0));
    }
}

impl Deref for CoreGuard<'_> {
    type Target = Core;

    fn deref(&self) -> &Core {
        self.0.as_ref().expect(AT_HOME)
    }
}

impl DerefMut for CoreGuard<'_> {
    fn deref_mut(&mut self) -> &mut Core {
        self.0.as_mut().expect(AT_HOME)
    }
}

impl Drop for Running<'_, '_> {
    fn drop(&mut self) {
        self.0.swap_with_running();
    }
}

impl Drop for Shard {
    fn drop(&mut self) {
        // Unlike a plain drop, this is allowed inside a caller's own async code.
        if let Some(executor) = self.executor.take() {
            executor.shutdown_background();
        }
    }
}
