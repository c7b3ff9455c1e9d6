//! `peerlab determinism`

use std::sync::atomic::Ordering;

use super::exit::Status;
use super::scenario_args::ScenarioArguments;
use super::signals::catch_interrupt;
use super::{progress, terminal};
use crate::experiment::{Error, Lab, compare};
use crate::report::pretty_json;

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    scenario: ScenarioArguments,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn execute(lab: &Lab, arguments: &Arguments) -> Result<Status, Error> {
    let interrupted = catch_interrupt();
    let scenario = arguments.scenario.load()?;
    let plans = [lab.plan(&scenario)?, lab.plan(&scenario)?];
    terminal::warn(&plans[0].warnings);
    let bar = progress::bar(plans[0].world.facts.end.nanos());
    let check = compare(&plans, &mut |now| {
        bar.set_position(now.nanos());
        !interrupted.load(Ordering::Relaxed)
    });
    bar.finish_and_clear();
    let check = check?;
    terminal::print(&if arguments.json { pretty_json(&check) } else { check.to_string() });
    Ok(Status::of_check(check.passed(), check.partial))
}
