//! The ring under churn and faults, and at its smallest and fullest.

use super::{KINDS, ring, run_soundly, success, violated, workload};
use crate::support::{load, number, run, with};

fn assert_recovers(peers: usize) {
    for kind in KINDS {
        run_soundly(&load("ring-recovery", &[&format!("protocol.kind={kind}"), &format!("population.peers={peers}")]));
    }
}

#[test]
fn rings_are_whole_five_minutes_after_a_flash_crowd_a_partition_and_a_mass_crash() {
    assert_recovers(200);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_rings_are_whole_five_minutes_after_each_blow() {
    assert_recovers(1000);
}

fn assert_serves_under_churn(overrides: &[&str]) {
    for kind in KINDS {
        let outcome = run(&load(&format!("{kind}-churn"), overrides));
        assert!(success(&outcome, "lookup") >= 0.99 && success(&outcome, "get") >= 0.99, "{kind}");
        assert!(number(&outcome, "peers.crashed") > 0.0 && violated(&outcome).is_empty(), "{kind}");
    }
}

#[test]
fn lookups_and_gets_are_right_under_churn_and_loss() {
    assert_serves_under_churn(&["population.peers=200", "workload.0.count=300", "workload.1.count=1000"]);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_lookups_and_gets_are_right_under_churn_and_loss() {
    assert_serves_under_churn(&[]);
}

#[test]
fn gaps_wider_than_the_spares_are_closed() {
    for kind in KINDS {
        let crash = ring(kind, 200, "[[fault]]\nkind = 'crash'\nat = '4m'\nshare = 0.5");
        run_soundly(&with(crash, &["protocol.upkeep.spares=2"]));
    }
}

#[test]
fn rings_of_one_two_and_three_peers_serve_every_operation() {
    let tables =
        workload("put", "2m", "3m", 20) + &workload("get", "4m", "5m", 20) + &workload("lookup", "4m", "5m", 20);
    for (kind, peers) in KINDS.into_iter().flat_map(|kind| (1..=3).map(move |peers| (kind, peers))) {
        let outcome = run_soundly(&ring(kind, peers, &tables));
        assert_eq!(["put", "get", "lookup"].map(|op| success(&outcome, op)), [1.0; 3], "{kind}, {peers} peers");
    }
    for peers in 1..=3 {
        for variant in ["protocol.shortcuts=harmonic", "protocol.shortcuts=nested", "protocol.keys_per_peer=3"] {
            run_soundly(&with(ring("shortcut-ring", peers, &tables), &[variant]));
        }
        run_soundly(&with(ring("small-world", peers, &tables), &["protocol.density=estimated"]));
    }
}

#[test]
fn peers_find_distinct_keys_on_a_ring_with_no_key_to_spare() {
    run_soundly(&with(ring("shortcut-ring", 200, ""), &["protocol.key_space=200"]));
    run_soundly(&with(ring("shortcut-ring", 20, ""), &["protocol.key_space=60", "protocol.keys_per_peer=3"]));
}

#[test]
fn a_network_slower_than_the_reply_timeout_still_forms_a_ring() {
    for kind in KINDS {
        run_soundly(&ring(kind, 30, "[network]\nlatency = { kind = 'constant', delay = '2s' }"));
    }
}

#[test]
fn the_ring_invariant_fails_while_a_crash_is_unnoticed() {
    let tables = "[[fault]]\nkind = 'crash'\nat = '8m'\ncount = 1\n[detector]\nkind = 'ideal'\ndelay = '1h'";
    let plain = ["protocol.shortcuts=uniform", "protocol.far=0", "protocol.upkeep.every=1h", "observe.settle=2m"];
    let outcome = run(&with(ring("shortcut-ring", 50, tables), &plain));
    assert_eq!(violated(&outcome), ["ring-ordered-and-whole"]);
}
