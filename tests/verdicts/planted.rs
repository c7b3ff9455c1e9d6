//! Bugs planted in the built-in protocols, which a plain run must catch, or `explore` find on the schedules that ship.

use peerlab::internals::{Bug, lab_with};
use peerlab::{ExploreOptions, RunVerdict, Scenario};

use crate::support::{load, run, run_in, scenario, with};

fn assert_all_found(schedule: &str, bugs: &[Bug]) {
    assert_all_found_with(schedule, &[], bugs);
}

fn assert_all_found_with(schedule: &str, overrides: &[&str], bugs: &[Bug]) {
    let scenario = load(&format!("{}/tests/schedules/{schedule}.toml", env!("CARGO_MANIFEST_DIR")), overrides);
    let mut missed = Vec::new();
    for &bug in bugs {
        let exploration = lab_with(bug).explore(&scenario, &ExploreOptions::default()).unwrap();
        match exploration.findings.first() {
            Some(it) => println!("{schedule}, {bug:?}: found in run {}: {}", it.first_run, it.words),
            None => missed.push(bug),
        }
    }
    assert!(missed.is_empty(), "{schedule} misses {missed:?}");
}

const OF_RINGS: [Bug; 2] = [Bug::CachesValuesForEver, Bug::Ignores(&["Offer"])];
const OF_TREES: [Bug; 2] = [Bug::CachesValuesForEver, Bug::Ignores(&["Storage(Republish", "Storage(HandOver"])];
const NEVER_PROBES: Bug = Bug::Ignores(&["Probe"]);
/// With more, a key is lost only if all of its holders leave at once.
const ONE_REPLICA: &[&str] = &["protocol.replicas=1"];

#[test]
fn bugs_in_the_rings_are_found() {
    for ring in ["chord", "shortcut-ring", "small-world"] {
        assert_all_found(ring, &OF_RINGS);
        assert_all_found_with(ring, ONE_REPLICA, &[Bug::LeavesWithout("Copy")]);
    }
}

#[test]
fn bugs_in_the_tree_stores_are_found() {
    for tree in ["soft-hierarchy", "power-law-dht"] {
        assert_all_found(tree, &OF_TREES);
        assert_all_found_with(tree, ONE_REPLICA, &[Bug::LeavesWithout("Entry")]);
    }
}

#[test]
fn bugs_in_the_host_cache_are_found() {
    assert_all_found("host-cache", &[Bug::IgnoresFailures, Bug::Ignores(&["Audit"])]);
}

#[test]
fn bugs_in_the_searches_are_found() {
    assert_all_found("flood", &[NEVER_PROBES, Bug::RepeatsFirstAnswer]);
    assert_all_found("random-walk", &[NEVER_PROBES, Bug::RepeatsFirstAnswer]);
    assert_all_found("percolation", &[NEVER_PROBES, Bug::Ignores(&["Retry"])]);
    assert_all_found("ultra-peer", &[NEVER_PROBES, Bug::Ignores(&["Publish"])]);
}

#[test]
fn bugs_in_the_relay_are_found() {
    assert_all_found("relay", &[Bug::DropsOwnMessages, Bug::DropsSimultaneousMessages]);
}

#[test]
fn bugs_in_gossipsub_are_found() {
    assert_all_found(
        "gossipsub",
        &[Bug::IgnoresFailures, Bug::Ignores(&["Graft"]), Bug::Ignores(&["Prune"]), Bug::Ignores(&["Forward"])],
    );
    // Only gossip crosses between the meshes that a long partition leaves.
    assert_all_found_with("gossipsub", &["protocol.flood_publish=false"], &[Bug::Ignores(&["Iwant"])]);
}

/// Churn to the end, so that no operation of the run meets a settled network, and no expectation.
fn in_churn(kind: &str, ops: &[&str]) -> Scenario {
    let graph = match kind {
        "power-law-dht" => "topology.kind = 'poissonian'\nprotocol.replicas = 3",
        _ if ops == ["search"] => "topology = { kind = 'power-law', min_degree = 4 }\ndetector.kind = 'ideal'",
        _ => "",
    };
    let rate = if ops == ["search"] { ", min_success = 0.98" } else { "" };
    let workload = |(minute, op)| format!("{{ op = '{op}', count = 40, from = '{minute}m'{rate} }}");
    scenario(&format!(
        "duration = '8m'\npopulation.peers = 100\nprotocol.kind = '{kind}'\n{graph}\nworkload = [{}]\n\
         churn = {{ session = {{ kind = 'exponential', mean = '2h' }}, offline = {{ kind = 'exponential', mean = '1m' }} }}",
        (2..).zip(ops).map(workload).collect::<Vec<_>>().join(", ")
    ))
}

/// The promises that a plain run finds broken, though every "eventually" invariant holds.
fn broken_by(bug: Bug, scenario: &Scenario) -> Vec<String> {
    let outcome = run_in(&lab_with(bug), scenario);
    let violated = |list: &str| {
        let checks = outcome.summary()[list].as_array().unwrap().iter();
        checks
            .filter(|it| it["verdict"] == "violated")
            .map(|it| it["name"].as_str().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    assert!(outcome.verdict() == RunVerdict::Failed && violated("invariants").is_empty(), "{bug:?}: {outcome:?}");
    violated("promises")
}

#[test]
fn a_plain_run_catches_faults_of_service_in_every_protocol() {
    let (ring, search) = (&["put", "get", "lookup"][..], &["search"][..]);
    for (kind, ops) in [
        ("chord", ring),
        ("shortcut-ring", ring),
        ("small-world", ring),
        ("soft-hierarchy", &["put", "get", "find-up"]),
        ("power-law-dht", &["put", "get"]),
        ("gossipsub", &["publish"]),
        ("flood", search),
        ("random-walk", search),
        ("percolation", search),
        ("ultra-peer", search),
    ] {
        let scenario = in_churn(kind, ops);
        let scenario = if kind == "percolation" { with(scenario, &["protocol.escalate=true"]) } else { scenario };
        let sound = run(&scenario);
        assert_eq!(sound.verdict(), RunVerdict::Passed, "{kind}: {sound:?}");
        let all: Vec<String> = ops.iter().map(|op| format!("{op}.success")).collect();
        assert_eq!(broken_by(Bug::IgnoresSomeRequests, &scenario), all, "{kind}");
        assert!(broken_by(Bug::NeverAnswers(ops[ops.len() - 1]), &scenario).contains(&all[ops.len() - 1]), "{kind}");
        if ops[0] == "put" {
            let unread = with(scenario.clone(), &["workload=[{ op = 'put', count = 40, from = '2m' }]"]);
            assert_eq!(broken_by(Bug::NeverAnswers("get"), &unread), ["confirmed-writes"], "{kind}");
            assert_eq!(broken_by(Bug::ConfirmsAndDrops(true), &unread), ["confirmed-writes"], "{kind}");
            assert!(broken_by(Bug::ConfirmsAndDrops(false), &unread).contains(&"put.answers".into()), "{kind}");
        }
    }
}

#[test]
fn a_find_up_that_always_draws_the_same_peer_fails_a_plain_run() {
    let calm = "duration = '3m'\npopulation.peers = 200\nprotocol.kind = 'soft-hierarchy'\nworkload = [{ op = 'find-up', count = 5 }]";
    assert_eq!(broken_by(Bug::DrawsOnePeer, &scenario(calm)), ["find-up.uniform"]);
}

#[test]
fn backoffs_that_never_expire_and_puts_that_are_confirmed_too_soon_are_found() {
    let found = |schedule: &str, bug| {
        let scenario = load(&format!("{}/tests/schedules/{schedule}.toml", env!("CARGO_MANIFEST_DIR")), &[]);
        lab_with(bug).explore(&scenario, &ExploreOptions::default()).unwrap().findings.remove(0)
    };
    let backoffs = found("gossipsub", Bug::NeverExpires("Heartbeat"));
    assert_eq!(backoffs.name, "mesh-degree", "{backoffs}");
    for ring in ["chord", "shortcut-ring", "small-world"] {
        let early = found(ring, Bug::ConfirmsBeforeOwner);
        assert!(early.words.contains("must never be wrong") && early.words.contains("was confirmed"), "{early}");
    }
}

#[test]
fn a_second_table_and_values_that_never_come_fail_their_runs() {
    for (name, ignored, promise) in
        [("two-tables", &["Rival"], "get.answers"), ("large-gets", &["Transfer(Pull"], "put.success")]
    {
        let scenario = load(&format!("{}/tests/cases/protocols/{name}.toml", env!("CARGO_MANIFEST_DIR")), &[]);
        assert!(broken_by(Bug::Ignores(ignored), &scenario).contains(&promise.into()), "{name}");
    }
}
