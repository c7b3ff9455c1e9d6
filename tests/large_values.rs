//! Values of up to 1 MB in every store, on links of 5 Mbit/s.

use peerlab::Outcome;

use crate::protocol_cases::{STORES, case};
use crate::support::number;

const MEGABYTE: &str = "workload.0.value_size=1000000";
/// What 1 MB takes on such a link, with no headers.
const MEGABYTE_MS: f64 = 1_600.0;

/// Ten puts, and later ten gets.
fn few(kind: &str, overrides: &[&str]) -> Outcome {
    let graph = ["population={ peers = 300 }", "topology={ kind = 'poissonian', alpha = 1.2 }"];
    let common = [&format!("protocol.kind={kind}"), "workload.0.count=10", "workload.1.count=10"];
    let outcome =
        case("large-gets", &[&common[..], if kind == "power-law-dht" { &graph[..] } else { &[] }, overrides].concat());
    assert!(outcome.passed(), "{kind}, {overrides:?}: {outcome:?}");
    outcome
}

#[test]
fn all_puts_and_gets_of_the_cases_succeed() {
    assert_eq!(number(&case("large-puts", &[]), "operations.put.success_rate"), 1.0);
    assert_eq!(number(&case("large-gets", &[]), "operations.get.success_rate"), 1.0);
}

#[test]
fn every_store_takes_every_size_and_its_upkeep_gets_through() {
    for kind in STORES.iter().chain(&["power-law-dht"]) {
        for size in [129, 1_024, 1_025, 30_000, 1_000_000] {
            let outcome = few(kind, &[&format!("workload.0.value_size={size}"), "network.downlink=5Mbit/s"]);
            assert!(number(&outcome, "operations.get.succeeded") >= 5.0, "{kind}, {size}");
            assert!(outcome.summary()["detector"]["false_suspicions"].as_u64().unwrap_or(0) == 0, "{kind}, {size}");
        }
    }
}

#[test]
fn a_value_crosses_each_link_about_once_and_near_its_rate() {
    for kind in ["chord", "soft-hierarchy"] {
        let outcome = few(kind, &[MEGABYTE]);
        let megabytes = number(&outcome, "messages.by_kind.chunk.bytes") / 1e6;
        assert!((40.0..43.0).contains(&megabytes), "{kind}: three copies and a read of each are {megabytes} MB");
        let [put, get] =
            ["put", "get"].map(|op| number(&outcome, &format!("operations.{op}.latency_ms.p50")) / MEGABYTE_MS);
        assert!((3.0..4.5).contains(&put) && (1.0..2.0).contains(&get), "{kind}: {put}, {get}");
    }
}

#[test]
fn loss_jitter_and_short_queues_do_not_stop_a_transfer() {
    let jitter = "network.latency={ kind = 'uniform', min = '10ms', max = '200ms' }";
    for trouble in ["network.loss=0.03", "network.duplicate=0.2", jitter, "network.queue=16kB"] {
        for kind in ["chord", "soft-hierarchy"] {
            assert_eq!(
                number(&few(kind, &[MEGABYTE, trouble]), "operations.get.success_rate"),
                1.0,
                "{kind}, {trouble}"
            );
        }
    }
}

#[test]
fn a_leaver_stays_until_its_values_have_been_fetched() {
    for kind in ["chord", "soft-hierarchy"] {
        let leave = "fault=[{ kind = 'leave', at = '9m30s', share = 0.9 }]";
        let outcome = few(kind, &[MEGABYTE, "protocol.replicas=1", leave]);
        assert_eq!(number(&outcome, "final_check.keys_confirmed"), 10.0);
        assert_eq!(number(&outcome, "final_check.keys_lost"), 0.0);
    }
}

#[test]
fn a_ring_reads_a_value_that_is_still_on_its_way_to_a_new_owner() {
    let crowd = "fault=[{ kind = 'join', at = '10m', count = 12 }]";
    let reads = "workload.1={ op = 'get', from = '10m5s', until = '10m25s', count = 20 }";
    let outcome = few("chord", &[MEGABYTE, "population.peers=4", "workload.0.count=20", crowd, reads]);
    assert_eq!(number(&outcome, "operations.get.wrong"), 0.0, "{outcome:?}");
}

#[test]
fn a_value_far_from_its_place_is_not_copied_to_every_peer_on_the_way() {
    let crowd = "fault=[{ kind = 'join', at = '12m', count = 300 }]";
    let outcome = few("chord", &["workload.0.value_size=10000", "population.peers=4", crowd]);
    let copies = number(&outcome, "messages.by_kind.chunk.bytes") / 10_000.0 / 10.0;
    assert!(copies < 100.0, "{copies}");
}

#[test]
fn nothing_is_lost_when_peers_leave_one_after_another() {
    let leaves = (0..4).map(|peer| format!("{{ kind = 'leave', at = '{}s', peers = [{peer}] }}", 570 + 5 * peer));
    let faults = format!("fault=[{}]", leaves.collect::<Vec<_>>().join(", "));
    for (kind, seed) in STORES.iter().flat_map(|kind| (1..=10).map(move |seed| (kind, seed))) {
        let small = ["population.peers=5", "workload.0.value_size=129", "workload.0.count=30"];
        let outcome = few(kind, &[&small[..], &[&faults, &format!("seed={seed}")]].concat());
        assert_eq!(number(&outcome, "final_check.keys_lost"), 0.0);
    }
}

#[test]
fn nothing_is_lost_when_a_newcomer_takes_the_leavers_address_at_once() {
    let churn = "churn={ session = { kind = 'exponential', mean = '5m' }, graceful = 1.0, arrivals = 'replace', until = '13m' }";
    for seed in 1..=4 {
        let settings = ["workload.0.value_size=2000", "protocol.replicas=3", churn, &format!("seed={seed}")];
        assert_eq!(number(&few("power-law-dht", &settings), "final_check.keys_lost"), 0.0);
    }
}
