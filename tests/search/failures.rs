//! Search on broken graphs, under churn and faults, and on a living overlay.

use super::{SUCCESS, ring, run_on, searches, searches_on};
use crate::support::{assert_near, load, number, run, scenario, with};

const KINDS: [&str; 4] = ["percolation", "flood", "random-walk", "ultra-peer"];

#[test]
fn searches_across_a_disconnected_graph_fail_and_do_not_time_out() {
    for kind in KINDS {
        let outcome = run_on(ring(5).chain(ring(5).map(|(a, b)| (a + 5, b + 5))), kind, &[]);
        assert_near(number(&outcome, "operations.search.failed") / 200.0, 5.0 / 9.0, 0.1);
        assert_eq!(number(&outcome, "operations.search.timed_out"), 0.0, "{kind}");
    }
}

#[test]
fn isolated_peers_fail_their_searches() {
    let graph = "[population]\npeers = 10\n[topology]\nkind = 'erdos-renyi'\nprobability = 0";
    for kind in KINDS {
        assert_eq!(number(&run(&searches_on(graph, kind, &[])), "operations.search.failed"), 200.0, "{kind}");
    }
}

/// A third of the peers crash early, and searches come minutes later.
fn after_a_crash(overrides: &[&str]) -> peerlab::Outcome {
    let text = r#"
        duration = "7m"
        population.peers = 300
        topology = { kind = "power-law", min_degree = 4 }
        protocol = { kind = "percolation", threshold_multiple = 0.5 }
        fault = [{ kind = "crash", at = "10s", share = 0.33 }]
        workload = [{ op = "search", from = "5m", until = "6m", count = 300 }]
    "#;
    run(&with(scenario(text), overrides))
}

#[test]
fn with_a_detector_walks_avoid_dead_neighbours() {
    let (blind, watching) = (after_a_crash(&["protocol.refresh=2m"]), after_a_crash(&["detector.kind=heartbeat"]));
    assert!(number(&blind, SUCCESS) < 0.2 && number(&watching, SUCCESS) > 0.85);
    assert_eq!(number(&watching, "invariants.neighbours-known.checked"), 1.0);
    assert!(watching.passed());
}

#[test]
fn neighbours_known_fails_if_it_falls_due_before_the_detector_can_know() {
    let outcome = after_a_crash(&["detector.kind=ideal", "detector.delay=1m", "observe.settle=5s"]);
    assert_eq!(number(&outcome, "invariants.neighbours-known.held"), 0.0);
}

#[test]
fn lists_lost_in_a_mass_restart_are_implanted_anew() {
    let rate = |refresh| {
        let restart = ["fault.0.share=0.9", "fault.0.restart_after=1s", "protocol.probability=0", refresh];
        // The restarted peers' first walks are lost too.
        let loss = "fault.1={ kind = 'loss', at = '10s', until = '20s', loss = 1 }";
        let rest = ["protocol={ kind = 'percolation' }", loss];
        number(&after_a_crash(&[&rest[..], &restart].concat()), SUCCESS)
    };
    assert!(rate("protocol.refresh=1h") > 0.8 && rate("protocol.refresh=2m") > 0.8);
}

#[test]
fn every_search_runs_on_a_living_overlay() {
    for kind in KINDS {
        let kind = format!("protocol.kind={kind}");
        let mut overrides = vec![kind.as_str(), "population.peers=200", "detector.kind=ideal"];
        overrides.extend(kind.ends_with("ultra-peer").then_some("protocol.ultra_degree=12"));
        let outcome = run(&load("flood-on-host-cache", &overrides));
        assert!(number(&outcome, SUCCESS) >= 0.93, "{kind}: {}", number(&outcome, SUCCESS));
    }
}

#[test]
fn peers_on_an_overlay_estimate_its_threshold() {
    let outcome = run(&load("percolation-on-host-cache", &["population.peers=300", "detector.kind=ideal"]));
    let mut degrees = std::collections::BTreeMap::<String, f64>::new();
    for end in crate::support::result_file(&outcome, "overlay.edges").split_whitespace() {
        *degrees.entry(end.to_owned()).or_default() += 1.0;
    }
    let threshold = degrees.values().sum::<f64>() / degrees.values().map(|k| k * (k - 1.0)).sum::<f64>();
    assert_near(number(&outcome, "protocol.threshold") / threshold, 1.0, 0.1);
}

#[test]
fn a_fault_changes_nothing_before_it_happens() {
    for kind in KINDS {
        let sent = |overrides: &[&str]| {
            let outcome = run(&searches(kind, &[&["duration=3m", "workload.0.count=5"], overrides].concat()));
            number(&outcome, "messages.sent")
        };
        let late_churn = "churn={ from = '179s', session = { kind = 'exponential', mean = '100000h' } }";
        assert_eq!(sent(&["fault=[{ kind = 'crash', at = '179s', count = 1 }]"]), sent(&[]), "{kind}");
        assert_eq!(sent(&[late_churn]), sent(&[]), "{kind}");
    }
}

#[test]
fn peers_send_their_lists_more_often_once_one_has_restarted_or_is_suspected() {
    let rounds = |overrides: &[&str]| {
        let overrides = [&["fault.0={ kind = 'crash', at = '10s', count = 1 }", "protocol.content_walk=1"], overrides];
        (number(&after_a_crash(&overrides.concat()), "messages.by_kind.implant-content.sent") / 300.0).round()
    };
    assert_eq!(rounds(&[]), 1.0);
    assert_eq!(rounds(&["fault.0.restart_after=1s"]), 4.0);
    assert_eq!(rounds(&["detector.kind=ideal"]), 4.0);
    assert_eq!(rounds(&["detector.kind=ideal", "protocol.refresh=30m"]), 1.0);
    assert_eq!(rounds(&["protocol.lifetime=5m"]), 4.0);
    let restart =
        ["fault.0={ kind = 'crash', at = '10s', count = 1, restart_after = '1s' }", "protocol.content_walk=1"];
    assert_eq!(number(&after_a_crash(&restart), "protocol.pointers.mean"), 1.0, "the first lists are kept too long");
}

#[test]
fn a_crash_after_the_last_search_changes_none_of_its_figures() {
    let classes = r#"
        population.peers = 600
        [topology]
        kind = "mixed"
        classes = [
            { name = "heavy", share = 0.25, degrees = { kind = "power-law", exponent = 2 } },
            { name = "light", share = 0.75, degrees = { kind = "power-law", exponent = 4 } },
        ]"#;
    let crash = format!("{classes}\n[[fault]]\nkind = 'crash'\nat = '119s'\nshare = 0.9");
    for kind in KINDS {
        let [calm, struck] = [classes, &crash].map(|graph| run(&searches_on(graph, kind, &[])));
        for figure in ["traffic", "reached", "relayed", "classes.heavy.reached", "classes.light.reached"] {
            let path = format!("protocol.{figure}");
            assert_eq!(number(&calm, &path), number(&struck, &path), "{kind}: {figure}");
        }
    }
}
