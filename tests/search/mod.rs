//! Percolation search and its baselines.

mod baselines;
mod failures;
mod percolation;
mod real_data;
mod refusals;

use crate::support::{number, run, scenario, with};
use peerlab::{Outcome, Scenario};

const SUCCESS: &str = "operations.search.success_rate";

/// 200 searches by the protocol `kind` on a power-law graph of 1,000 peers, at 10 ms a hop.
fn searches(kind: &str, overrides: &[&str]) -> Scenario {
    let graph = "[population]\npeers = 1000\n[topology]\nkind = 'power-law'\nmin_degree = 3";
    searches_on(graph, kind, overrides)
}

fn searches_on(graph: &str, kind: &str, overrides: &[&str]) -> Scenario {
    let text = format!(
        r#"
        duration = "2m"
        network.latency = {{ kind = "constant", delay = "10ms" }}
        protocol.kind = "{kind}"
        workload = [{{ op = "search", from = "20s", until = "80s", count = 200 }}]
        {graph}
        "#
    );
    with(scenario(&text), overrides)
}

/// Calls `test` with the `[topology]` table of a file that holds `edges`.
fn with_graph<R>(edges: impl IntoIterator<Item = (u32, u32)>, test: impl FnOnce(&str) -> R) -> R {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, edges.into_iter().map(|(a, b)| format!("{a} {b}\n")).collect::<String>()).unwrap();
    test(&format!("[topology]\nkind = 'file'\npath = '{}'", file.path().display()))
}

fn run_on(edges: impl IntoIterator<Item = (u32, u32)>, kind: &str, overrides: &[&str]) -> Outcome {
    with_graph(edges, |graph| run(&searches_on(graph, kind, overrides)))
}

fn ring(peers: u32) -> impl Iterator<Item = (u32, u32)> {
    (0..peers).map(move |peer| (peer, (peer + 1) % peers))
}

/// The mean number of messages of one kind that a search causes.
fn cost(outcome: &Outcome, kind: &str) -> f64 {
    number(outcome, &format!("operations.search.messages_by_kind.{kind}"))
}

fn success(kind: &str, overrides: &[&str]) -> f64 {
    number(&run(&searches(kind, overrides)), SUCCESS)
}
