//! Times of recovery, and why there may be none.

use peerlab::Outcome;

use super::play;
use crate::support::{assert_near, number, run, scenario, with};

fn why(outcome: &Outcome) -> [&str; 2] {
    ["reconnection", "recovery"].map(|field| outcome.summary()["faults"][0][field].as_str().unwrap())
}

#[test]
fn recovery_is_timed_for_a_fault_at_time_0_and_for_faults_that_overlap() {
    let faults = "fault=[{ kind = 'crash', at = '0s', peers = [0] }, { kind = 'crash', at = '1s', peers = [1] }]";
    let outcome = play("[3, '0s', 'sulk', 0], [3, '5s', 'cheer', 0]", "", &[faults]);
    assert_near(number(&outcome, "faults.0.recovery_ms"), 5625.0, 625.0);
    assert_near(number(&outcome, "faults.1.recovery_ms"), 4500.0, 500.0);
    assert_eq!((why(&outcome), outcome.metric("faults.0.reconnected_ms")), (["no-links", "measured"], None));
}

#[test]
fn a_network_that_was_never_healthy_has_no_time_of_recovery() {
    let outcome = play("[3, '0s', 'sulk', 0]", "[[fault]]\nkind = 'crash'\nat = '2s'\npeers = [0]", &[]);
    assert_eq!((why(&outcome)[1], outcome.metric("faults.0.recovery_ms")), ("never-healthy", None));
}

#[test]
fn recovery_is_timed_under_churn() {
    let text = "duration = '8m'\npopulation.peers = 40\nprotocol.kind = 'chord'\n\
                churn.session = { kind = 'exponential', mean = '1h' }\nfault = [{ kind = 'crash', at = '3m', share = 0.4 }]";
    let took = number(&run(&scenario(text)), "faults.0.recovery_ms");
    assert!((15e3..120e3).contains(&took), "{took}");
}

#[test]
fn a_given_graph_is_not_connected_across_a_partition() {
    let cut = scenario(
        "duration = '1m'\npopulation.peers = 10\nprotocol.kind = 'flood'\n\
         topology = { kind = 'erdos-renyi', probability = 1.0 }\nfault = [{ kind = 'partition', at = '10s', groups = [0.5, 0.5] }]",
    );
    assert_eq!(number(&run(&cut), "overlay.components"), 2.0);
    let healed = run(&with(cut, &["fault.until=30s"]));
    assert_eq!((number(&healed, "looks.max_components"), number(&healed, "overlay.components")), (2.0, 1.0));
    assert_eq!(why(&healed), ["measured", "no-invariant"]);
}
