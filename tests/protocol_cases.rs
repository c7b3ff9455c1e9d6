//! The scenarios of `tests/cases/protocols`, in which the built-in protocols must hold up.

use peerlab::{Outcome, RunVerdict};

use crate::support::{load, number, run};

pub const STORES: [&str; 5] = ["chord", "shortcut-ring", "small-world", "soft-hierarchy", "kademlia"];

pub fn case(name: &str, overrides: &[&str]) -> Outcome {
    run(&load(&format!("{}/tests/cases/protocols/{name}.toml", env!("CARGO_MANIFEST_DIR")), overrides))
}

#[test]
fn one_fast_clock_loses_no_write_across_a_partition() {
    for (kind, seed) in STORES.iter().flat_map(|kind| (1..=5).map(move |seed| (kind, seed))) {
        let outcome = case("fast-clock", &[&format!("protocol.kind={kind}"), &format!("seed={seed}")]);
        assert!(outcome.passed(), "{kind}, {seed}: {outcome:?}");
    }
}

#[test]
fn where_most_clocks_are_fast_a_later_put_wins_unless_a_partition_hides_the_earlier() {
    let drift = "{ kind = 'clock-drift', at = '1m', until = '6m', peers = [0, 2, 4, 6, 8], drift = 0.1 }";
    for kind in STORES {
        let (kind, faults) = (format!("protocol.kind={kind}"), format!("fault=[{drift}]"));
        assert!(case("fast-clock", &[&kind, &faults]).passed(), "{kind}");
        let apart = case("fast-clock", &[&kind, "fault.0.peers=[0, 2, 4, 6, 8]"]);
        assert!(!apart.passed() && number(&apart, "final_check.keys_outdated") > 0.0, "{kind}");
    }
}

#[test]
fn a_query_ends_however_slow_a_peer_is() {
    for method in [&["protocol.kind=flood"][..], &["protocol.kind=ultra-peer"], &["protocol.kind=percolation"]] {
        let relays =
            |duration| number(&case("endless-search", &[method, &[duration]].concat()), "messages.by_kind.relay.sent");
        assert_eq!(relays("duration=10m"), relays("duration=10h"), "{method:?}");
    }
}

#[test]
fn an_origin_whose_clock_is_far_behind_is_answered() {
    let slow = "fault=[{ kind = 'clock-drift', at = '0s', peers = [3], drift = -0.1 }]";
    let outcome =
        case("endless-search", &[slow, "workload=[{ op = 'search', from = '1h', count = 9, origins = [3] }]"]);
    assert!(number(&outcome, "operations.search.success_rate") == 1.0, "{outcome:?}");
    assert!(number(&outcome, "messages.by_kind.expired.sent") > 0.0);
}

#[test]
fn lost_lists_come_back() {
    for kind in ["protocol.kind=percolation", "protocol.kind=random-walk"] {
        let success =
            |more: &[&str]| number(&case("lost-walks", &[&[kind], more].concat()), "operations.search.success_rate");
        let (hurt, calm) = (success(&[]), success(&["fault=[]"]));
        assert!(hurt > calm - 0.04, "{kind}: {hurt} against {calm}");
    }
}

#[test]
fn steady_loss_leaves_no_half_links() {
    assert!(case("steady-loss", &[]).passed());
}

#[test]
fn a_dead_hop_costs_a_few_round_trips_and_a_calm_ring_nothing() {
    for (kind, most_ms) in [("shortcut-ring", 6_000.0), ("chord", 2_500.0)] {
        let kind = format!("protocol.kind={kind}");
        let outcome = case("slow-retry", &[&kind]);
        assert!(outcome.passed() && number(&outcome, "peers.crashed") > 400.0);
        assert!(number(&outcome, "operations.lookup.latency_ms.p99") < most_ms, "{outcome:?}");
        let calm = case("slow-retry", &[&kind, "churn.session.mean=800000h"]);
        let [hops, messages] =
            ["hops.mean", "messages.mean"].map(|it| number(&calm, &format!("operations.lookup.{it}")));
        assert!(messages < hops + 1.001 && number(&calm, "peers.contact_requests") == 0.0, "{calm:?}");
    }
}

#[test]
fn a_graph_in_pieces_keeps_one_table() {
    for seed in 1..=20 {
        let outcome = case("two-tables", &[&format!("seed={seed}")]);
        assert_eq!(outcome.verdict(), RunVerdict::Passed, "{seed}: {outcome:?}");
        assert_eq!(number(&outcome, "operations.get.wrong"), 0.0);
    }
}

fn assert_whole_after_most_have_gone(seeds: u64) {
    let narrow_gossip = ["population={ peers = 300 }", "protocol.connections=6", "protocol.d=4"];
    let kinds = STORES.iter().chain(&["host-cache"]).map(|&kind| (kind, &[][..]));
    for (kind, more) in kinds.chain([("gossipsub", &narrow_gossip[..])]) {
        for (exit, seed) in ["leave", "crash"].into_iter().flat_map(|exit| (1..=seeds).map(move |seed| (exit, seed))) {
            let chosen = [format!("protocol.kind={kind}"), format!("fault.0.kind={exit}"), format!("seed={seed}")];
            let common = [&chosen[0], &chosen[1], &chosen[2], "workload=[]", "duration=17m"];
            let outcome = case("mass-leave", &[&common[..], more].concat());
            assert!(outcome.passed() && number(&outcome, "overlay.components") == 1.0, "{chosen:?}: {outcome:?}");
        }
    }
}

#[test]
fn an_overlay_is_whole_after_seven_in_ten_have_gone() {
    assert_whole_after_most_have_gone(3);
}

#[test]
#[ignore = "takes a minute"]
fn full_size_overlays_are_whole_after_seven_in_ten_have_gone() {
    assert_whole_after_most_have_gone(20);
}

#[test]
fn the_few_that_are_left_find_each_other_by_fresh_contacts() {
    for (kind, seed) in STORES.iter().chain(&["gossipsub"]).flat_map(|kind| (1..=3).map(move |seed| (kind, seed))) {
        let chosen = [format!("protocol.kind={kind}"), format!("seed={seed}")];
        let few = ["population={ peers = 600, contacts = 5 }", "fault.0={ kind = 'crash', at = '3m', share = 0.98 }"];
        let outcome = case("mass-leave", &[&chosen[0], &chosen[1], few[0], few[1], "workload=[]", "duration=10m"]);
        assert!(outcome.passed() && number(&outcome, "overlay.components") == 1.0, "{chosen:?}: {outcome:?}");
        assert!(number(&outcome, "peers.contact_requests") > 0.0, "{chosen:?}");
    }
}
