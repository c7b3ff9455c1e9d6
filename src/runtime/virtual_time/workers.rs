//! Threads that help to run the shards of one window side by side.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use async_channel::{Receiver, Sender};

use super::core::{Progress, RunLimit};

/// The next window usually follows within microseconds, and waking a sleeping thread takes longer.
const SPIN: Duration = Duration::from_micros(300);

type Job = (usize, RunLimit);
type RunShard = dyn Fn(usize, RunLimit) -> Progress + Send + Sync;

pub(super) struct Workers {
    run_shard: Arc<RunShard>,
    jobs: Sender<Job>,
    unclaimed: Receiver<Job>,
    results: Receiver<thread::Result<Progress>>,
    threads: Vec<JoinHandle<()>>,
}

fn receive<T>(channel: &Receiver<T>) -> Option<T> {
    let began = Instant::now();
    while channel.is_empty() && began.elapsed() < SPIN {
        (0..16).for_each(|_| std::hint::spin_loop());
    }
    channel.recv_blocking().ok()
}

impl Workers {
    /// If the system refuses a thread, the others take on its share.
    pub fn new(count: usize, run_shard: Arc<RunShard>) -> Self {
        let (jobs, unclaimed) = async_channel::bounded::<Job>(count + 1);
        let (finished, results) = async_channel::bounded(count + 1);
        let log = tracing::dispatcher::get_default(Clone::clone);
        let spawn = |index: usize| {
            let (run_shard, unclaimed, finished, log) =
                (run_shard.clone(), unclaimed.clone(), finished.clone(), log.clone());
            let work = move || {
                let _log = tracing::dispatcher::set_default(&log);
                while let Some((shard, run_limit)) = receive(&unclaimed) {
                    let _unless_closed =
                        finished.try_send(panic::catch_unwind(AssertUnwindSafe(|| run_shard(shard, run_limit))));
                }
            };
            thread::Builder::new().name(format!("peerlab-{index}")).spawn(work).ok()
        };
        let threads = (1..=count).filter_map(spawn).collect();
        Self { run_shard, jobs, unclaimed, results, threads }
    }

    /// Runs every shard, and returns the number of their events. The caller works too, and takes
    /// any shard that no worker has got to, so a busy machine does not hold it up.
    pub fn run(&self, shards: usize, run_limit: RunLimit) -> usize {
        (1..shards).for_each(|shard| self.jobs.try_send((shard, run_limit)).expect("there is room for a job a shard"));
        let (mut events, mut away) = ((self.run_shard)(0, run_limit).events, shards - 1);
        while let Ok((shard, run_limit)) = self.unclaimed.try_recv() {
            events += (self.run_shard)(shard, run_limit).events;
            away -= 1;
        }
        for result in (0..away).filter_map(|_| receive(&self.results)) {
            events += result.unwrap_or_else(|panic| panic::resume_unwind(panic)).events;
        }
        events
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.jobs.close();
        for thread in self.threads.drain(..) {
            let _reported_already = thread.join();
        }
    }
}
