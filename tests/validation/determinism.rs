use super::{chatter, lab};
use crate::support::with;

#[test]
fn a_deterministic_protocol_passes_under_faults() {
    let faults = ["network.loss=0.1", "fault=[{ kind = 'crash', at = '9s', share = 0.5, restart_after = '3s' }]"];
    let check = lab().check_determinism(&with(chatter::scenario(""), &faults)).unwrap();
    assert!(check.passed() && check.events > 1_000, "{check}");
}

#[test]
fn the_first_send_in_hash_order_is_named() {
    let check = lab().check_determinism(&chatter::scenario("'sends-in-hash-order'")).unwrap();
    let divergence = check.divergence.as_ref().unwrap();
    assert_eq!((divergence.time_ms, divergence.peer.as_deref()), (4_000.0, Some("0")), "{check}");
    assert_eq!(divergence.handling.as_deref(), Some("fires timer ()"));
    assert!(divergence.first.starts_with("sends Number(") && divergence.first != divergence.second, "{check}");
}

#[test]
fn a_figure_in_hash_order_is_named() {
    let check = lab().check_determinism(&chatter::scenario("'reports-in-hash-order'")).unwrap();
    assert!(check.divergence.unwrap().first.starts_with("summary.protocol.numbers is ["));
}

#[test]
fn a_panic_in_both_runs_is_an_error_and_no_divergence() {
    let scenario =
        with(chatter::scenario("'panics-at-farewell'"), &["fault=[{ kind = 'leave', at = '9s', count = 1 }]"]);
    assert!(matches!(lab().check_determinism(&scenario), Err(peerlab::Error::Panic(_))));
}
