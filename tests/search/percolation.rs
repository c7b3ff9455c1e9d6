//! Percolation search without faults, against closed forms and an independent graph-level model.

use super::{SUCCESS, cost, ring, run_on, searches, searches_on, success};
use crate::support::{assert_near, load, number, run};

const NO_WALKS: [&str; 2] = ["protocol.content_walk=0", "protocol.query_walk=0"];

#[test]
fn walks_take_exactly_their_steps_even_if_they_branch_or_messages_are_doubled() {
    for branching in ["protocol.branching=false", "protocol.branching=true"] {
        let overrides = ["protocol.content_walk=7", "protocol.query_walk=19", "network.duplicate=0.5", branching];
        let outcome = run(&searches("percolation", &overrides));
        assert_eq!(number(&outcome, "messages.by_kind.implant-content.sent"), 7000.0);
        assert_eq!(cost(&outcome, "implant-query"), 19.0);
    }
}

#[test]
fn on_a_ring_a_query_spreads_a_geometric_distance_each_way() {
    let overrides = [&NO_WALKS[..], &["protocol.probability=0.75", "workload.0.count=4000"]].concat();
    assert_near(cost(&run_on(ring(200), "percolation", &overrides), "relay"), 2.0 * 0.75 / 0.25, 0.25);
}

#[test]
fn with_probability_one_and_no_walks_it_is_a_flood() {
    let overrides = [&NO_WALKS[..], &["protocol.probability=1", "workload.0.count=5"]].concat();
    assert_eq!(number(&run(&searches("percolation", &overrides)), "protocol.traffic"), 1.0);
}

#[test]
fn an_implanted_peer_relays_over_every_link_even_if_a_relay_came_first() {
    // On a ring of 4 with walks this long, every peer is implanted, long after the flood has passed.
    let overrides = ["protocol.content_walk=0", "protocol.query_walk=200", "protocol.probability=1"];
    assert_eq!(cost(&run_on(ring(4), "percolation", &overrides), "relay"), 8.0);
}

#[test]
fn the_threshold_of_a_regular_graph_is_one_over_its_degree_less_one() {
    let graph = "[population]\npeers = 100\n[topology]\nkind = 'random-regular'\ndegree = 6";
    let outcome = run(&searches_on(graph, "percolation", &["protocol.threshold_multiple=2"]));
    assert_near(number(&outcome, "protocol.threshold"), 0.2, 1e-9);
    assert_near(number(&outcome, "protocol.probability"), 0.4, 1e-9);
}

#[test]
fn repeated_attempts_approach_independent_trials_from_below() {
    let rate = |attempts| {
        success(
            "percolation",
            &[
                "protocol.content_walk=10",
                "protocol.query_walk=3",
                "protocol.threshold_multiple=0.5",
                "workload.0.count=3000",
                attempts,
            ],
        )
    };
    let (once, four_times) = (rate("protocol.attempts=1"), rate("protocol.attempts=4"));
    // All attempts look for the same content walk, so their failures are somewhat correlated.
    let independent = 1.0 - (1.0 - once).powi(4);
    assert!(once < 0.4 && (independent - 0.1..independent + 0.02).contains(&four_times), "{once} {four_times}");
}

#[test]
fn replicas_raise_the_hit_rate() {
    let rate =
        |replicas| success("percolation", &["protocol.content_walk=4", "protocol.threshold_multiple=0.5", replicas]);
    assert!(rate("protocol.replicas=1") < 0.5 && rate("protocol.replicas=10") > 0.85);
}

#[test]
fn branching_walks_hit_as_often_as_serial_ones_in_a_fraction_of_the_hops() {
    let of = |branching| run(&searches("percolation", &["protocol.probability=0", "workload.0.count=2000", branching]));
    let (serial, branching) = (of("protocol.branching=false"), of("protocol.branching=true"));
    assert_near(number(&branching, SUCCESS), number(&serial, SUCCESS), 0.1);
    assert_eq!(number(&serial, "operations.search.hops.max"), 25.0);
    assert!(number(&branching, "operations.search.hops.p99") <= 4.0);
}

#[test]
fn escalation_ends_in_a_flood_and_so_finds_everything() {
    assert_eq!(
        number(&run_on(ring(300), "percolation", &["protocol.escalate=true", "workload.0.count=30"]), SUCCESS),
        1.0
    );
}

#[test]
fn lists_expire_and_are_renewed() {
    let pointers = |overrides: &[&str]| {
        let overrides = [&["protocol.content_walk=1", "workload.0.count=1"], overrides].concat();
        number(&run(&searches("percolation", &overrides)), "protocol.pointers.mean")
    };
    assert_eq!(pointers(&["protocol.refresh=50s"]), 1.0);
    assert!(pointers(&["protocol.refresh=50s", "protocol.lifetime=2m30s"]) > 2.0);
}

#[test]
fn the_light_tailed_class_is_spared_most_relaying() {
    let outcome = run(&load("percolation-classes", &["workload.0.count=50"]));
    let relayed = |class| number(&outcome, &format!("protocol.classes.{class}.relayed"));
    assert!(relayed("heavy") > 5.0 * relayed("light"));
}

fn assert_model_row(multiple: f64, hit_rate: f64, traffic: f64) {
    let outcome = run(&load("percolation", &[&format!("protocol.threshold_multiple={multiple}")]));
    assert_near(number(&outcome, SUCCESS), hit_rate, 0.04);
    assert_near(number(&outcome, "protocol.traffic") / traffic, 1.0, 0.15);
}

#[test]
fn at_the_threshold_30000_peers_agree_with_the_model() {
    assert_model_row(1.0, 0.57, 8.5e-4);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_the_other_power_law_rows_agree_with_the_model() {
    assert_model_row(0.5, 0.19, 9.2e-5);
    assert_model_row(1.25, 0.89, 3.1e-3);
    assert_model_row(1.5, 0.987, 6.6e-3);
}
