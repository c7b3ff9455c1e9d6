//! `peerlab check`

use super::exit::Status;
use super::scenario_args::ScenarioArguments;
use super::terminal;
use crate::experiment::sweep::{Design, Variation, Workforce};
use crate::experiment::{Error, Lab};
use crate::report::{grouped, pretty_json, rounded};
use crate::scenario::Understood;

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    scenario: ScenarioArguments,
    /// Print what was understood as JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn execute(lab: &Lab, arguments: &Arguments) -> Result<Status, Error> {
    let scenario = arguments.scenario.load()?;
    let check_sweep = |_| Design::new(lab, &scenario, &Variation::default(), Workforce::new(None));
    let sweep = scenario.table().get("sweep").map(check_sweep).transpose()?;
    let plan = lab.plan(sweep.as_ref().map_or(&scenario, Design::first))?;
    terminal::warn(sweep.as_ref().map_or(&plan.warnings, |design| &design.warnings));
    if let Some(design) = &sweep {
        let count = design.manifest.points.len();
        terminal::tell(&format!("All combinations of the sweep are fine. This is the first of {count}."));
    }
    let understood = Understood::of(&plan);
    terminal::print(&if arguments.json { pretty_json(&understood) } else { describe(&understood) });
    Ok(Status::Fine)
}

fn describe(understood: &Understood) -> String {
    let count = |count: usize| grouped(count as u64);
    let mut rows = vec![
        ("ok", understood.scenario.clone()),
        ("protocol", format!("{} on {} peers", understood.protocol, count(understood.peers))),
    ];
    rows.extend(
        understood
            .topology
            .iter()
            .map(|it| ("topology", format!("{} peers, {} edges", count(it.peers), count(it.edges)))),
    );
    rows.extend(
        understood
            .latency
            .iter()
            .map(|it| ("latency", format!("{} sites, median {} ms one way", count(it.sites), rounded(it.median_ms)))),
    );
    rows.extend(
        understood
            .churn
            .iter()
            .map(|it| ("churn", format!("{} peers, {} sessions", count(it.peers), count(it.sessions)))),
    );
    terminal::table(&rows.into_iter().map(|(label, text)| vec![label.to_owned(), text]).collect::<Vec<_>>(), 2)
}
