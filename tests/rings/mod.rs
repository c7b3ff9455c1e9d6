//! `shortcut-ring`, `small-world` and `chord`, as a scenario sees them.

mod bad_input;
mod recovery;
mod routing;
mod storage;

use peerlab::{Outcome, Scenario};

const KINDS: [&str; 3] = ["shortcut-ring", "small-world", "chord"];

/// A ring of `peers` that join in the first minute of twelve, with `tables` added.
fn ring(kind: &str, peers: usize, tables: &str) -> Scenario {
    let head = format!("duration = '12m'\npopulation = {{ peers = {peers}, join_over = '1m' }}");
    crate::support::scenario(&format!("{head}\nprotocol = {{ kind = '{kind}' }}\n{tables}"))
}

fn workload(op: &str, from: &str, until: &str, count: usize) -> String {
    format!("[[workload]]\nop = '{op}'\nfrom = '{from}'\nuntil = '{until}'\ncount = {count}\n")
}

fn hops(outcome: &Outcome, workload: &str) -> f64 {
    crate::support::number(outcome, &format!("operations.{workload}.hops.mean"))
}

fn success(outcome: &Outcome, workload: &str) -> f64 {
    crate::support::number(outcome, &format!("operations.{workload}.success_rate"))
}

/// Runs the scenario, and insists that every invariant came due and held.
#[track_caller]
fn run_soundly(scenario: &Scenario) -> Outcome {
    let outcome = crate::support::run(scenario);
    let invariants = outcome.summary()["invariants"].as_array().unwrap();
    assert!(invariants.iter().all(|it| it["held"] == true && it["checked"] == true), "{invariants:#?}");
    assert!(outcome.passed(), "{:#}", outcome.summary()["expectations"]);
    outcome
}

fn violated(outcome: &Outcome) -> Vec<&str> {
    let invariants = outcome.summary()["invariants"].as_array().unwrap();
    invariants.iter().filter(|it| it["held"] == false).map(|it| it["name"].as_str().unwrap()).collect()
}
