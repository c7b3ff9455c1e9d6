//! `power-law-dht`, against the graph that it runs on and the figures of an independent graph-level model.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::{assert_near, column, load, number, refusal, result_file, run, scenario, with};
use peerlab::{Outcome, Scenario};

fn network(peers: u32, alpha: f64, duration: &str, rest: &str) -> Scenario {
    scenario(&format!(
        "duration = '{duration}'
         population.peers = {peers}
         topology = {{ kind = 'poissonian', alpha = {alpha} }}
         [protocol]
         kind = 'power-law-dht'
         {rest}"
    ))
}

/// 2,000 puts in the second minute, and as many gets from `gets_from` on.
fn workloads(gets_from: &str) -> String {
    format!(
        "[[workload]]\n op = 'put'\n from = '1m'\n until = '90s'\n count = 2000
         [[workload]]\n op = 'get'\n from = '{gets_from}'\n count = 2000\n"
    )
}

/// The component of the peer with the most links.
fn giant_component(outcome: &Outcome) -> BTreeSet<String> {
    let (edges, mut links) = (result_file(outcome, "overlay.edges"), BTreeMap::<_, Vec<_>>::new());
    for (a, b) in edges.lines().filter_map(|line| line.split_once(' ')) {
        links.entry(a).or_default().push(b);
        links.entry(b).or_default().push(a);
    }
    let mut open = vec![*links.iter().max_by_key(|(_, ends)| ends.len()).unwrap().0];
    let mut giant = BTreeSet::new();
    while let Some(peer) = open.pop() {
        if giant.insert(peer.to_owned()) {
            open.extend(&links[peer]);
        }
    }
    giant
}

/// The shares of `workload` that succeeded from inside the giant component, and from outside it.
fn success_inside_and_outside(outcome: &Outcome, workload: &str) -> [f64; 2] {
    let giant = giant_component(outcome);
    let [workloads, origins, outcomes] =
        ["workload", "origin", "outcome"].map(|name| column(outcome, "operations.csv", name));
    [true, false].map(|inside| {
        let rows =
            (0..origins.len()).filter(|&row| workloads[row] == workload && giant.contains(&origins[row]) == inside);
        let ends: Vec<_> = rows.map(|row| outcomes[row] == "succeeded").collect();
        ends.iter().filter(|&&succeeded| succeeded).count() as f64 / ends.len() as f64
    })
}

#[test]
fn every_stored_key_is_returned_in_the_giant_component_and_none_outside() {
    for (alpha, seed) in [(1.2, 1), (1.2, 2), (1.5, 1), (1.5, 2), (1.9, 1)] {
        let outcome = run(&with(network(3000, alpha, "3m", &workloads("2m")), &[&format!("seed={seed}")]));
        assert_eq!(success_inside_and_outside(&outcome, "put"), [1.0, 0.0], "alpha {alpha}");
        assert_eq!(success_inside_and_outside(&outcome, "get"), [1.0, 0.0], "alpha {alpha}");
        assert_eq!(number(&outcome, "operations.get.timed_out"), 0.0, "those outside know it by now");
    }
}

#[test]
fn the_papers_ascent_loses_the_requests_that_stop_at_local_maxima() {
    let outcome = run(&network(3000, 1.5, "3m", &format!("ascent = 'paper'\n {}", workloads("2m"))));
    let reach = number(&outcome, "protocol.largest_neighbour_reach");
    assert!(reach < 0.95, "{reach}");
    assert_near(success_inside_and_outside(&outcome, "put")[0], reach, 0.04);
}

#[test]
fn layers_follow_the_beta_recursion_and_the_pareto_law() {
    let outcome = run(&network(10_000, 1.5, "20s", "epsilon = 0.02"));
    let layers = outcome.summary()["protocol"]["by_layer"].as_array().unwrap();
    // ln ln 10,000 / ln 2 is 3.2.
    assert_eq!(layers.len(), 4);
    let mut above = 1.0;
    for (layer, k) in layers.iter().zip(1..) {
        // The recursion's closed form: beta nears 2 epsilon, and halves its distance at each layer.
        let floor = 10_000_f64.powf(0.04 + 0.5_f64.powi(k) / 1.5);
        assert_near(layer["least_capacity"].as_f64().unwrap(), floor, 1e-9);
        above += layer["peers"].as_f64().unwrap();
        let expected = 10_000.0 * floor.powf(-1.5);
        assert_near(above, expected, 4.0 * expected.sqrt());
    }
}

#[test]
fn the_leaves_hold_each_key_once_in_small_tables() {
    let outcome = run(&load("power-law-dht", &[]));
    assert!(outcome.passed(), "{outcome:?}");
    let held = number(&outcome, "protocol.table_size.mean") * number(&outcome, "protocol.leaves");
    assert_near(held, number(&outcome, "operations.put.succeeded"), 0.5);
    assert_near(number(&outcome, "protocol.giant_share"), 0.82, 0.02);
    assert!(number(&outcome, "protocol.table_size.p50") <= 2.0);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_figures_at_a_hundred_thousand_peers_are_the_models() {
    let outcome = run(&network(100_000, 1.2, "3m", &workloads("2m")));
    assert_eq!(number(&outcome, "protocol.layers"), 2.0);
    assert_near(number(&outcome, "protocol.giant_share"), 0.82, 0.01);
    assert_near(number(&outcome, "protocol.median_leaf_share"), 1.1, 0.6);
    assert_near(number(&outcome, "protocol.largest_neighbour_reach"), 0.99, 0.04);
    assert_eq!(success_inside_and_outside(&outcome, "get"), [1.0, 0.0]);
}

#[test]
fn a_new_top_takes_over_the_keys_when_the_largest_peers_crash() {
    let rest = format!(
        "replicas = 2\n [network]\n loss = 0.01\n [[fault]]\n kind = 'crash'\n at = '2m'\n highest_degree = 3\n {}",
        workloads("7m")
    );
    let outcome = run(&network(2000, 1.5, "8m", &rest));
    assert!(outcome.passed(), "{outcome:?}");
    // Some keys are stranded on leaves whose only way in was through the crashed peers.
    assert!(success_inside_and_outside(&outcome, "get")[0] >= 0.98);
}

#[test]
fn settings_that_cannot_work_are_refused_with_the_cause() {
    for (assignment, cause) in [
        ("topology.alpha=1", "between 1 and 2"),
        ("topology.alpha=2", "between 1 and 2"),
        ("topology.kind=random-regular", "poissonian"),
        ("protocol.epsilon=-0.1", "at least 0"),
        ("protocol.epsilon=0.2", "less than 0.167"),
        ("protocol.replicas=9", "use 1 to 8"),
        ("detector.kind=ideal", "remove [detector]"),
    ] {
        let words = refusal(&with(network(100, 1.5, "1m", ""), &[assignment]));
        assert!(words.contains(cause), "{assignment}: {words}");
    }
}
