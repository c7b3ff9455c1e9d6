//! Bugs planted in the built-in protocols, which `explore` must find on the schedules that ship.

use peerlab::ExploreOptions;
use peerlab::internals::{Bug, lab_with};

use crate::support::load;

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
