//! `peerlab check`

use serde::Serialize;

use super::exit::Status;
use super::scenario_args::ScenarioArguments;
use super::terminal;
use crate::actor::Duration;
use crate::experiment::sweep::{Design, ThreadPool, Variation};
use crate::experiment::{Error, Lab};
use crate::report::pretty_json;
use crate::scenario::{LatencyFacts, TopologyFacts, TraceFacts, Understood};
use crate::text::{counted, grouped, rounded};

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
    let check_sweep = |_| Design::new(lab, &scenario, &Variation::default(), ThreadPool::new(None).threads);
    let sweep = scenario.table().get("sweep").map(check_sweep).transpose()?;
    let first = sweep.as_ref().map(|design| design.scenario(lab, 0)).transpose()?;
    let plan = lab.plan(first.as_ref().unwrap_or(&scenario))?;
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
    let duration = Duration::from_secs_f64(understood.duration_ms / 1e3);
    let peers = counted(understood.peers, "peer");
    let sections = [
        ("ok", Some(vec![understood.scenario.clone()])),
        ("protocol", Some(vec![format!("{} on {peers} for {duration}", understood.protocol)])),
        ("topology", understood.topology.as_ref().map(topology)),
        ("latency", understood.latency.as_ref().map(latency)),
        ("churn", understood.churn.as_ref().map(churn)),
        ("planned", Some(vec![planned(understood)])),
    ];
    let rows = sections.into_iter().flat_map(|(label, lines)| {
        let labels = [label].into_iter().chain(std::iter::repeat(""));
        labels.zip(lines.unwrap_or_default()).map(|(label, line)| vec![label.to_owned(), line])
    });
    terminal::table(&rows.collect::<Vec<_>>(), 2)
}

fn topology(facts: &TopologyFacts) -> Vec<String> {
    let parts = match facts.components {
        1 => "connected".to_owned(),
        count => {
            format!("{} (the largest has {})", counted(count, "component"), counted(facts.largest_component, "peer"))
        }
    };
    let (peers, edges) = (counted(facts.peers, "peer"), counted(facts.edges, "edge"));
    let shape = format!("{peers}, {edges}, largest degree {}, {parts}", grouped(facts.max_degree.into()));
    let reading = facts.file.iter().map(|file| {
        let dropped = [(file.loops, "loop"), (file.repeated_edges, "repeated edge")];
        let dropped = dropped.into_iter().filter(|&(count, _)| count > 0).map(|(count, noun)| counted(count, noun));
        read_as(file.format, &dropped.chain(file.skipped.iter().cloned()).collect::<Vec<_>>())
    });
    [shape].into_iter().chain(reading).collect()
}

fn latency(facts: &LatencyFacts) -> Vec<String> {
    let (sites, filled) = (counted(facts.sites, "site"), counted(facts.filled, "cell"));
    let names = match facts.site_names.as_deref() {
        Some([first, .., last]) => format!(" ({first} to {last})"),
        _ => String::new(),
    };
    let shape = format!("{sites}{names}, median {} ms one way, {filled} filled in", rounded(facts.median_ms));
    vec![shape, read_as(facts.format, &facts.skipped)]
}

fn churn(facts: &TraceFacts) -> Vec<String> {
    let (peers, sessions) = (counted(facts.peers, "peer"), counted(facts.sessions, "session"));
    let [span, median] = [facts.span_seconds, facts.median_session_seconds].map(Duration::from_secs_f64);
    vec![format!("{peers}, {sessions} over {span}, median session {median}"), read_as(facts.format, &facts.skipped)]
}

fn planned(understood: &Understood) -> String {
    let Understood { operations, faults, invariants, expectations, .. } = *understood;
    let counts =
        [(operations, "operation"), (faults, "fault"), (invariants, "invariant"), (expectations, "expectation")];
    counts.map(|(count, noun)| counted(count, noun)).join(", ")
}

/// The format is spelt as the setting `format` has it.
fn read_as(format: impl Serialize, skipped: &[String]) -> String {
    let skipped = if skipped.is_empty() { "nothing".to_owned() } else { skipped.join(", ") };
    format!("read as {}; skipped {skipped}", serde_json::to_value(format).unwrap_or_default())
}
