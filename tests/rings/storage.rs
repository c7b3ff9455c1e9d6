//! Puts and gets, replicas and hand-over.

use super::{KINDS, ring, run_soundly, success, violated, workload};
use crate::support::{assert_near, number, run, with};

fn puts_then_gets(faults: &str) -> String {
    workload("put", "2m", "3m", 300) + &workload("get", "10m", "11m", 600) + faults
}

#[test]
fn each_value_is_on_exactly_as_many_peers_as_it_has_replicas() {
    for (kind, replicas) in KINDS.into_iter().zip([1, 3, 5]) {
        let crowd = puts_then_gets("[[fault]]\nkind = 'join'\nat = '4m'\ncount = 80");
        let outcome = run_soundly(&with(ring(kind, 20, &crowd), &[&format!("protocol.replicas={replicas}")]));
        assert_near(number(&outcome, "protocol.stored_values.mean") * 100.0, f64::from(300 * replicas), 1e-6);
        assert_eq!(success(&outcome, "get"), 1.0);
    }
}

#[test]
fn a_leaving_peer_hands_over_its_only_copies() {
    let leaves: String =
        (0..20).map(|step| format!("[[fault]]\nkind = 'leave'\nat = '{}s'\ncount = 1\n", 200 + 5 * step)).collect();
    for kind in KINDS {
        let outcome = run_soundly(&with(ring(kind, 30, &puts_then_gets(&leaves)), &["protocol.replicas=1"]));
        assert_eq!((number(&outcome, "protocol.keys_lost"), success(&outcome, "get")), (0.0, 1.0), "{kind}");
    }
}

#[test]
fn a_mass_crash_loses_only_the_keys_whose_every_replica_it_struck() {
    let crash = workload("put", "2m", "3m", 3000) + "[[fault]]\nkind = 'crash'\nat = '4m'\nshare = 0.5";
    for (replicas, share) in [(1, 0.5), (3, 0.125)] {
        let allowed = "expect=[{ metric = 'final_check.keys_lost', max = 3000 }]";
        let outcome =
            run_soundly(&with(ring("chord", 400, &crash), &[&format!("protocol.replicas={replicas}"), allowed]));
        assert_near(number(&outcome, "protocol.keys_lost") / 3000.0, share, 0.07);
        assert_eq!(number(&outcome, "final_check.keys_lost"), number(&outcome, "protocol.keys_lost"));
    }
}

#[test]
fn a_get_returns_the_latest_put_although_clocks_disagree() {
    let tables = workload("put", "3m", "11m", 600)
        + "keys = { kind = 'zipf', count = 10 }\n"
        + &workload("get", "4m", "11m", 600)
        + "[[fault]]\nkind = 'clock-drift'\nat = '1m'\nuntil = '3m'\nshare = 0.5\ndrift = 0.5";
    for kind in KINDS {
        let outcome = run_soundly(&ring(kind, 30, &tables));
        assert_eq!(["put", "get"].map(|op| success(&outcome, op)), [1.0; 2], "{kind}");
    }
}

#[test]
fn a_large_store_is_handed_over_whole() {
    let tables =
        workload("put", "70s", "3m", 5000) + "value_size = 200\n[[fault]]\nkind = 'join'\nat = '4m'\ncount = 2";
    run_soundly(&ring("chord", 2, &tables));
}

#[test]
fn the_holder_invariant_fails_when_full_peers_refuse_their_replicas() {
    let tables = workload("put", "70s", "3m", 100) + "[[fault]]\nkind = 'crash'\nat = '4m'\ncount = 2";
    let outcome = run(&with(ring("chord", 12, &tables), &["protocol.upkeep.max_stored=20"]));
    assert!(number(&outcome, "operations.put.success_rate") < 1.0, "a put that a holder refuses is not confirmed");
    assert_eq!(violated(&outcome), ["keys-on-their-holders"]);
    assert_eq!(number(&outcome, "protocol.stored_values.max"), 20.0);
}
