//! `peerlab run`

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use indicatif::ProgressBar;

use super::exit::{self, Status};
use super::scenario_args::ScenarioArguments;
use super::{progress, summary, terminal};
use crate::actor::{Duration, Time};
use crate::experiment::{self, Error, Finished, Lab, RunOptions, TraceFile};
use crate::observe::{Observer, TraceEvent};
use crate::report::{Folder, for_terminal};
use crate::runtime::Hooks;
use crate::scenario::Plan;

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    scenario: ScenarioArguments,
    /// Write the result files into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace the results in a folder that is not empty
    #[arg(long, requires = "out")]
    force: bool,
    /// Print summary.json, and nothing else, on standard output
    #[arg(long)]
    json: bool,
    /// Use at most so many threads; the results are the same for any number [default: all cores]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Record every event in trace.jsonl, in the folder of --out
    #[arg(long)]
    trace: bool,
}

/// Follows a run for the person at the terminal.
struct Attendant {
    bar: ProgressBar,
    end: Time,
    drawn: Instant,
    interrupted: &'static AtomicBool,
    trace: Option<TraceFile>,
}

impl Hooks for Attendant {
    fn proceed(&mut self, now: Time, _: &Observer) -> bool {
        if !self.bar.is_hidden() && self.drawn.elapsed().as_millis() >= 100 {
            self.drawn = Instant::now();
            let precision = if self.end.since_start() > Duration::from_mins(1) { 1_000_000_000 } else { 100_000_000 };
            self.bar.set_message(format!("virtual time {} of {}", now.since_start() / precision * precision, self.end));
            self.bar.set_position(now.nanos());
        }
        !self.interrupted.load(Ordering::Relaxed) && !self.trace.as_ref().is_some_and(TraceFile::has_failed)
    }

    fn trace(&mut self, event: TraceEvent) {
        self.trace.iter_mut().for_each(|file| file.add(&event));
    }
}

pub(super) fn execute(lab: &Lab, arguments: &Arguments) -> Result<Status, Error> {
    let interrupted = terminal::catch_interrupt();
    let plan = lab.plan(&arguments.scenario.load()?)?;
    terminal::warn(&plan.warnings);
    let folder = arguments.out.as_deref().map(|path| Folder::claim(path, arguments.force)).transpose()?;
    if arguments.trace && folder.is_none() {
        terminal::warn(&[
            "without --out there is nowhere to keep the trace; --log trace shows events on standard error".into(),
        ]);
    }
    let trace = folder.as_ref().filter(|_| arguments.trace).map(TraceFile::begin).transpose()?;
    let end = plan.world.brief.end;
    let mut attendant = Attendant { bar: progress::bar(end.nanos()), end, drawn: Instant::now(), interrupted, trace };
    let options = RunOptions { threads: arguments.threads.map(usize::from), ..RunOptions::default() };
    let finished = experiment::run(&plan, &options, attendant.trace.is_some(), &mut attendant);
    attendant.bar.finish_and_clear();
    let Finished { results, error } = match finished {
        Ok(finished) => finished,
        Err(error) => return Ok(fail(&plan, &error)),
    };

    if arguments.json {
        terminal::print(&results.summary_json());
    } else if !matches!(error, Some(Error::Panic(_) | Error::Limit(_))) {
        terminal::print(&summary::describe(&results));
    }
    if let Some(folder) = &folder {
        attendant.trace.map_or_else(|| folder.remove(TraceFile::NAME), TraceFile::finish)?;
        results.write(folder)?;
        terminal::tell(&format!("Results are in {}", for_terminal(&folder.path().display().to_string())));
    }
    let summary = &results.observations.summary;
    Ok(match error {
        Some(error) => fail(&plan, &error),
        None if summary.partial => Status::Interrupted,
        None if summary.passed() => Status::Fine,
        None => {
            if arguments.json {
                summary::failures(summary).iter().for_each(|line| terminal::tell(line));
            }
            tell_replay(&plan);
            Status::Failed
        }
    })
}

fn fail(plan: &Plan, error: &Error) -> Status {
    let status = exit::show(error);
    if matches!(error, Error::Panic(_) | Error::Limit(_)) {
        tell_replay(plan);
    }
    status
}

fn tell_replay(plan: &Plan) {
    let seed = ["--seed".to_owned(), plan.file.seed.to_string()];
    let command = terminal::command_line(["run".to_owned()].into_iter().chain(plan.source.arguments()).chain(seed));
    terminal::tell(&format!("To replay it: {command}"));
}
