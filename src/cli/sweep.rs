//! `peerlab sweep`

use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use super::exit::Status;
use super::scenario_args::{ScenarioArguments, assignment};
use super::signals::catch_interrupt;
use super::{findings, progress, terminal};
use crate::experiment::sweep::{Admission, Design, Job, Shard, Store, ThreadPool, Variation};
use crate::experiment::{Error, Lab};
use crate::text::{for_terminal, grouped};

const SECONDS_A_LINE: u64 = 30;

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    scenario: ScenarioArguments,
    /// Run with each of these values, as in network.loss=0,0.01,0.1; several give every combination
    #[arg(long, value_name = "KEY=A,B,C", value_parser = assignment)]
    vary: Vec<(String, String)>,
    /// Like --vary, but all keys given this way change in step
    #[arg(long, value_name = "KEY=A,B,C", value_parser = assignment)]
    together: Vec<(String, String)>,
    /// How many seeds each combination gets, counting up from the scenario's [default: sweep.seeds, or 5]
    #[arg(long, value_name = "N")]
    seeds: Option<NonZeroU64>,
    /// Make only the I-th of N shares of the runs, counting from 1; shards can share a folder
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Write the results into this folder, or resume the sweep that it holds
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Make every run again, and replace whatever results the folder holds
    #[arg(long)]
    force: bool,
    /// Fail a run that would end with status 0, if it has a caveat, such as a wrong answer that was allowed
    #[arg(long)]
    strict: bool,
    /// Make so many runs at once [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
}

pub(super) fn execute(lab: &Lab, arguments: Arguments) -> Result<Status, Error> {
    let Arguments { scenario, vary, together, seeds, shard, out, force, strict, threads } = arguments;
    let pool = ThreadPool::new(threads.map(usize::from));
    let design =
        Design::new(lab, &scenario.load()?, &Variation { vary, together, seeds: seeds.map(u64::from) }, pool.threads)?;
    terminal::warn(&design.warnings);
    let interrupted = catch_interrupt();
    let store = Store::begin(
        &out,
        &design.manifest,
        design.files.clone(),
        if force { Admission::Replace } else { Admission::Resume },
    )?;
    let share = shard.unwrap_or(Shard::WHOLE);
    if force {
        share.runs(&store).try_for_each(|run| store.forget(run))?;
    }
    let jobs = Job::pending(&design, &store, share);
    let finished = work(lab, pool, jobs, share.runs(&store).count(), force, interrupted)?;
    if shard.is_none() || store.has_every_run() {
        let status = findings::publish(&store, finished, strict)?;
        // A shard answers for its own runs, also if it happens to be the last.
        if shard.is_none() {
            return Ok(if finished { status } else { Status::Interrupted });
        }
    } else if finished {
        let report = terminal::command_line(["report".into(), out.display().to_string()]);
        terminal::tell(&format!(
            "This shard is done. To merge all that {} holds: {report}",
            for_terminal(&out.display().to_string())
        ));
    }
    if !finished {
        return Ok(Status::Interrupted);
    }
    let status = share.runs(&store).map(|run| store.verdict(run, strict)).max().map_or(Status::Fine, Status::from);
    if status != Status::Fine {
        let what = match status {
            Status::Inconclusive => "are inconclusive",
            _ if strict => "failed or have caveats",
            _ => "failed",
        };
        terminal::tell(&format!("Some runs of this shard {what}; the merged report names them."));
    }
    Ok(status)
}

/// Makes what is left of `total` runs, and returns whether it got to the end.
pub(super) fn work(
    lab: &Lab,
    pool: ThreadPool,
    jobs: Vec<Job<'_>>,
    total: usize,
    is_forced: bool,
    interrupted: &AtomicBool,
) -> Result<bool, Error> {
    let (left, done) = (jobs.len() as u64, (total - jobs.len()) as u64);
    let already = if done > 0 { format!("; {} are already done", grouped(done)) } else { String::new() };
    terminal::tell(&format!("Runs to make: {}{already}", grouped(left)));
    let bar = progress::bar(left);
    let count = || format!("{} of {} runs", grouped(bar.position()), grouped(left));
    bar.set_message(count());
    bar.enable_steady_tick(Duration::from_millis(500));
    let lines_logged = AtomicU64::new(0);
    let worked = pool.work(lab, jobs, interrupted, &|| {
        bar.inc(1);
        bar.set_message(count());
        // A scheduler's log has no bar, so it gets a line now and then.
        let due = bar.elapsed().as_secs() / SECONDS_A_LINE;
        if bar.is_hidden() && lines_logged.fetch_max(due, Ordering::Relaxed) < due {
            terminal::tell(&count());
        }
    });
    let is_finished = bar.position() == left || !interrupted.load(Ordering::Relaxed);
    bar.finish_and_clear();
    if !is_finished || worked.is_err() {
        let what = if worked.is_err() { "Stopped" } else { "Interrupted" };
        let change = if is_forced { ", without --force," } else { "" };
        terminal::tell(&format!("{what}. The finished runs are kept: give the same command{change} to resume."));
    }
    worked?;
    Ok(is_finished)
}
