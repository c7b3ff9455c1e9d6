//! One run of one plan.

use std::io::{self, Write};
use std::time::Instant;

use super::Error;
use crate::observe::TraceEvent;
use crate::report::{Folder, OutputError, PendingFile, Results, Timing};
use crate::runtime::{Director, Failure, Hooks, Threads, machine};
use crate::scenario::Plan;

/// How to run a scenario. None of this changes the summary.
///
/// ```
/// let mut options = peerlab::RunOptions::default();
/// options.threads = Some(1);
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RunOptions {
    /// The most threads to use. By default all cores are, where that helps.
    pub threads: Option<usize>,
    /// Use all of `threads` even where that is slower, to test that their number does not matter.
    pub force_threads: bool,
}

/// A run that has ended, well or not.
pub(crate) struct Finished {
    pub results: Results,
    /// What stopped it early, or showed only at its end. The results are those up to then.
    pub error: Option<Error>,
}

pub(crate) fn run(plan: &Plan, options: &RunOptions, trace: bool, hooks: &mut dyn Hooks) -> Result<Finished, Error> {
    let (began, brief) = (Instant::now(), &plan.world.brief);
    let threads = match options.threads {
        Some(threads) if options.force_threads => Threads::Exactly(threads),
        Some(1) => Threads::AtMost(1),
        threads => Threads::AtMost(threads.unwrap_or(usize::MAX).min(machine::cores())),
    };
    let mut engine = plan.program.virtual_engine(&plan.world, threads, trace);
    let mut director = Director::new(&plan.world, plan.program.operations(), &mut *engine);
    let stopped = director.run_until(brief.end, &mut *engine, hooks).err();
    let to_error = |failure: &Failure| {
        let words = failure.describe(&brief.names);
        if failure.is_panic() { Error::Panic(words) } else { Error::Limit(words) }
    };
    // A peer that panicked may leave a state that its invariants panic on too.
    let mut observations =
        director.conclude(&mut *engine).map_err(|failure| to_error(stopped.as_ref().unwrap_or(&failure)))?;
    observations.summary.partial |= stopped.is_some();
    let judged = plan.judge(&mut observations.summary);
    let timing = Timing {
        wall_seconds: began.elapsed().as_secs_f64(),
        cpu_seconds: machine::cpu_seconds(),
        peak_rss_bytes: machine::peak_rss_bytes(),
        threads: engine.threads(),
    };
    let results = Results { observations, timing, brief: brief.clone(), scenario: plan.file.to_toml() };
    Ok(Finished { results, error: stopped.as_ref().map(to_error).or(judged.err().map(Error::from)) })
}

/// `trace.jsonl`, written as the run goes.
pub(crate) struct TraceFile {
    file: PendingFile,
    failure: Option<io::Error>,
}

impl TraceFile {
    pub const NAME: &str = "trace.jsonl";

    pub fn begin(folder: &Folder) -> Result<Self, OutputError> {
        Ok(Self { file: folder.begin(Self::NAME)?, failure: None })
    }

    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    pub fn add(&mut self, event: &TraceEvent) {
        if self.failure.is_none() {
            let written = serde_json::to_writer(&mut self.file, event).map_err(io::Error::from);
            self.failure = written.and_then(|()| self.file.write_all(b"\n")).err();
        }
    }

    pub fn finish(self) -> Result<(), OutputError> {
        match self.failure {
            Some(error) => Err(self.file.error(error)),
            None => self.file.finish(),
        }
    }
}
