//! The scenarios of `tests/cases/protocols`, in which the built-in protocols must hold up.

use peerlab::Outcome;

use crate::support::{load, number, run};

const STORES: [&str; 4] = ["chord", "shortcut-ring", "small-world", "soft-hierarchy"];

fn case(name: &str, overrides: &[&str]) -> Outcome {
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
