//! Flooding, random walks and ultra-peers, against closed forms.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{SUCCESS, cost, ring, run_on, searches};
use crate::support::{assert_near, number, run};

proptest! {
    #![proptest_config(ProptestConfig { cases: 16, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_flood_costs_2e_minus_n_plus_1_relays_however_messages_are_doubled_and_reordered(
        peers in 3..40u32,
        chords in prop::collection::vec((0..40u32, 1..40u32), 0..60),
    ) {
        let chords = chords.into_iter().map(|(a, b)| (a % peers, b % peers)).filter(|(a, b)| a != b);
        let overrides = ["network.duplicate=0.3", "network.jitter=200ms", "workload.0.count=10"];
        let outcome = run_on(ring(peers).chain(chords), "flood", &overrides);
        prop_assert_eq!(cost(&outcome, "relay"), 2.0 * number(&outcome, "overlay.edges") - f64::from(peers) + 1.0);
        prop_assert_eq!(number(&outcome, SUCCESS), 1.0);
    }
}

#[test]
fn a_flood_takes_the_shortest_path_and_the_answer_one_hop_back() {
    let outcome = run_on(ring(21), "flood", &[]);
    assert_eq!(number(&outcome, "operations.search.hops.max"), 10.0);
    let hops = number(&outcome, "operations.search.hops.mean");
    assert_near(number(&outcome, "operations.search.latency_ms.mean"), 10.0 * (hops + 1.0), 1e-6);
}

#[test]
fn a_flood_stops_at_its_ttl() {
    let outcome = run_on(ring(21), "flood", &["protocol.ttl=3", "workload.0.count=2000"]);
    assert_eq!(cost(&outcome, "relay"), 6.0);
    assert_near(number(&outcome, SUCCESS), 6.0 / 20.0, 0.04);
}

#[test]
fn each_content_has_as_many_holders_as_replicas() {
    let outcome = run_on(ring(20), "flood", &["protocol.replicas=4"]);
    // An origin that is itself a holder sends itself no message.
    let held_by_origin = 3.0 / 19.0;
    assert_near(cost(&outcome, "hit"), 4.0 - held_by_origin, 0.08);
}

#[test]
fn a_blind_walk_on_a_ring_takes_the_hitting_time_that_theory_gives() {
    // From distance d the expected time is d (n - d), and its mean over d is n (n + 1) / 6.
    let outcome = run_on(ring(11), "random-walk", &["protocol.index=none", "workload.0.count=4000"]);
    assert_near(number(&outcome, "operations.search.hops.mean"), 22.0, 1.2);
}

#[test]
fn indexes_cover_exactly_the_first_or_second_neighbours() {
    for (index, reach) in [("first", 1.0), ("second", 2.0)] {
        let overrides = [&format!("protocol.index={index}"), "protocol.ttl=1", "workload.0.count=3000"];
        let outcome = run_on(ring(21), "random-walk", &overrides);
        // One step brings one more peer into view.
        assert_near(number(&outcome, SUCCESS), (2.0 * reach + 1.0) / 20.0, 0.025);
    }
}

#[test]
fn more_walkers_answer_sooner() {
    let hops = |walkers| number(&run(&searches("random-walk", &[walkers])), "operations.search.hops.mean");
    assert!(hops("protocol.walkers=8") < hops("protocol.walkers=1") / 3.0);
}

#[test]
fn ultra_peers_find_everything_and_spare_the_leaves() {
    let outcome = run(&searches("ultra-peer", &[]));
    assert_eq!(number(&outcome, SUCCESS), 1.0);
    let ultra_peers = number(&outcome, "protocol.ultra_peers");
    assert!((100.0..130.0).contains(&ultra_peers));
    // The only leaf that a query reaches is its origin.
    assert_near(number(&outcome, "protocol.reached") * 1000.0, ultra_peers + 0.9, 0.11);
    assert!(cost(&outcome, "relay") < 5.1 * ultra_peers);
}

#[test]
fn the_hub_of_a_star_serves_as_the_only_ultra_peer() {
    let outcome = run_on((1..9).map(|leaf| (0, leaf)), "ultra-peer", &["protocol.ultra_degree=8"]);
    assert_eq!(number(&outcome, SUCCESS), 1.0);
    assert_eq!(number(&outcome, "operations.search.hops.max"), 1.0);
}
