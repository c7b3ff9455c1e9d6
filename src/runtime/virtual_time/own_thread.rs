//! A thread that runs the handlers of an isolated protocol, and nothing else.
//!
//! Hosted code draws on its thread's generators and hash keys. Since the driver and the observer stay
//! on their own thread, they cannot shift those.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;

use super::core::RunLimit;
use super::shard::Shard;
use crate::actor::{Isolation, Time};

/// As much as a main thread has.
const STACK: usize = 8 << 20;
/// Such events are slow, so control goes back to the driver after few.
const EVENTS_A_TURN: usize = 2_000;

pub(super) struct OwnThread {
    limits: Sender<Time>,
    reached: Receiver<thread::Result<Time>>,
    isolation: Isolation,
    now: Time,
}

impl OwnThread {
    /// The thread ends once this is dropped.
    pub fn new(shards: &Arc<[Shard]>, isolation: Isolation, seed: u64) -> Self {
        let ((limits, asked), (answers, reached)) = (channel(), channel());
        let (shards, log) = (Arc::downgrade(shards), tracing::dispatcher::get_default(Clone::clone));
        let work = move || {
            (isolation.prepare_thread)(seed);
            let _log = tracing::dispatcher::set_default(&log);
            for time in asked {
                let run = || {
                    shards.upgrade().map_or(time, |it| {
                        it[0].run(&mut it[0].core(), RunLimit { time, events: EVENTS_A_TURN }).reached
                    })
                };
                let _unless_dropped = answers.send(panic::catch_unwind(AssertUnwindSafe(run)));
            }
        };
        thread::Builder::new()
            .name("peerlab-peers".into())
            .stack_size(STACK)
            .spawn(work)
            .expect("the system has a thread");
        Self { limits, reached, isolation, now: Time::ZERO }
    }

    /// Runs `work` here, with the system's clocks at the time that has been reached.
    pub fn with_its_clocks(&self, work: &mut dyn FnMut()) {
        (self.isolation.with_clocks_at)(self.now, work);
    }

    /// Runs towards `limit`, and gives the time reached.
    pub fn advance(&mut self, limit: Time) -> Time {
        let answer = self.limits.send(limit).ok().and_then(|()| self.reached.recv().ok());
        self.now = answer.expect("the peers' thread is there").unwrap_or_else(|panic| panic::resume_unwind(panic));
        self.now
    }
}
