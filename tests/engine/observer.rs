//! Operations, invariants, expectations and the limits of a run.

use peerlab::{Error, Outcome, RunOptions};
use serde_json::json;

use super::{lab, log, play, scripted};
use crate::support::{assert_near, column, number, with};

fn workload(op: &str, keys: &str) -> String {
    format!("[[workload]]\nop = '{op}'\nfrom = '1s'\nuntil = '5s'\ntimeout = '1s'\n{keys}\n")
}

fn violation(outcome: &Outcome, index: usize) -> serde_json::Value {
    let report = &outcome.summary()["invariants"][index];
    json!([report["time_ms"], report["peers"], report["words"]])
}

#[test]
fn every_operation_ends_once_in_one_of_four_ways() {
    let late = "[[workload]]\nname = 'late'\nop = 'ignored'\nfrom = '9s'\nuntil = '10s'\ncount = 8\n";
    let tables = ["ping", "misjudged", "refused", "ignored"].map(|op| workload(op, "rate = '2/s'")).concat() + late;
    let outcome = play("", &tables, &[]);
    for (name, ending) in [
        ("ping", "succeeded"),
        ("misjudged", "failed"),
        ("refused", "failed"),
        ("ignored", "timed_out"),
        ("late", "abandoned"),
    ] {
        assert_eq!(number(&outcome, &format!("operations.{name}.issued")), 8.0);
        assert_eq!(number(&outcome, &format!("operations.{name}.{ending}")), 8.0, "{name}");
    }
    assert_eq!(number(&outcome, "operations.misjudged.hops.count"), 0.0);
    assert_eq!(column(&outcome, "operations.csv", "outcome").len(), 40);
}

#[test]
fn an_operation_whose_origin_departs_is_abandoned_and_does_not_count_against_the_rate() {
    let tables = workload("ping", "count = 4") + "[[fault]]\nkind = 'crash'\nat = '4010ms'\nshare = 1.0";
    let outcome = play("", &tables, &[]);
    assert_eq!(
        (number(&outcome, "operations.ping.abandoned"), number(&outcome, "operations.ping.success_rate")),
        (1.0, 1.0)
    );
}

#[test]
fn an_operation_costs_what_it_caused_even_after_its_answer() {
    let outcome = play("[0, '0s', 'watch', 1]", &workload("ping", "count = 10"), &[]);
    let ping = &outcome.summary()["operations"]["ping"];
    assert_eq!(
        ping["latency_ms"],
        json!({ "count": 10, "mean": 100.0, "min": 100.0, "p50": 100.0, "p90": 100.0, "p99": 100.0, "max": 100.0 })
    );
    assert_eq!([&ping["messages"]["min"], &ping["messages"]["max"]], [3.0, 3.0]);
    for (kind, mean) in [("ping", 1.0), ("pong", 1.0), ("after-thought", 1.0), ("heartbeat", 0.0)] {
        assert_eq!(ping["messages_by_kind"][kind], mean, "{kind}");
    }
}

#[test]
fn an_answer_after_the_timeout_is_too_late_and_a_doubled_one_counts_once() {
    let ping = workload("ping", "count = 10");
    assert_eq!(number(&play("", &ping, &["workload.timeout=99ms"]), "operations.ping.timed_out"), 10.0);
    assert_eq!(
        number(&play("", &ping, &["workload.timeout=100ms", "network.duplicate=1.0"]), "operations.ping.succeeded"),
        10.0
    );
}

#[test]
fn a_get_is_right_only_until_its_value_is_overwritten() {
    // The probe always answers with the first value ever written.
    let writes =
        "[[workload]]\nop = 'write'\nfrom = '0s'\nuntil = '6s'\ncount = 2\nkeys = { kind = 'uniform', count = 1 }\n";
    let outcome = play("", &format!("{writes}{}", workload("get", "count = 5")), &[]);
    assert_eq!((number(&outcome, "operations.get.succeeded"), number(&outcome, "operations.get.failed")), (3.0, 2.0));
}

#[test]
fn zipf_keys_are_as_popular_as_one_over_their_rank() {
    let outcome = play("", &workload("write", "count = 20000\nkeys = { kind = 'zipf', count = 4 }"), &[]);
    let mut keys: Vec<String> = (0..4).flat_map(|peer| log(&outcome, peer)).map(|(key, _)| key).collect();
    keys.sort();
    let mut shares: Vec<f64> = keys.chunk_by(|a, b| a == b).map(|same| same.len() as f64 / 20_000.0).collect();
    shares.sort_by(|a, b| b.total_cmp(a));
    assert_eq!(shares.len(), 4);
    shares.iter().zip([12.0, 6.0, 4.0, 3.0]).for_each(|(&share, weight)| assert_near(share, weight / 25.0, 0.012));
}

#[test]
fn an_always_invariant_is_violated_at_the_next_look() {
    assert!(play("", "", &[]).passed());
    let outcome = play("[2, '2500ms', 'poison', 0]", "", &[]);
    assert_eq!((outcome.passed(), violation(&outcome, 0)), (false, json!([3000.0, ["2"], "poisoned"])));
}

#[test]
fn an_invariant_of_each_peer_catches_a_breach_between_looks() {
    assert_eq!(violation(&play("[1, '2500ms', 'rage', 0]", "", &[]), 2), json!([2500.0, ["1"], "raging"]));
}

#[test]
fn an_eventual_invariant_is_violated_when_it_is_still_false_after_the_last_disturbance_has_settled() {
    let fault = "[[fault]]\nkind = 'loss'\nloss = 0.1\nat = '1m'\nuntil = '7m'";
    let sulks_until = |cheer: &str| {
        play(
            &format!("[3, '1s', 'sulk', 0], [3, '{cheer}', 'cheer', 0]"),
            fault,
            &["duration=20m", "observe.every=10m"],
        )
    };
    assert!(sulks_until("719s").passed());
    assert_eq!(violation(&sulks_until("721s"), 1), json!([720_000.0, ["3"], "sulking"]));
}

#[test]
fn an_eventual_invariant_may_lapse_briefly_but_not_for_a_minute() {
    let lapse =
        |cheer: &str| play(&format!("[3, '599s', 'sulk', 0], [3, '{cheer}', 'cheer', 0]"), "", &["duration=20m"]);
    assert!(lapse("630s").passed());
    assert!(!lapse("700s").passed());
}

#[test]
fn an_eventual_invariant_that_never_fell_due_says_so() {
    let outcome = play("[3, '1s', 'sulk', 0]", "", &["observe.final_check=false"]);
    let flags = ["held", "checked", "holds_at_end"].map(|flag| outcome.metric(&format!("invariants.content.{flag}")));
    assert_eq!(flags, [None, Some(0.0), Some(0.0)]);
}

#[test]
fn an_expectation_holds_only_within_its_bounds_and_only_of_a_figure_that_exists() {
    let passes = |keys: &str| {
        play("", &format!("{}[[expect]]\n{keys}", workload("refused", "count = 1\nname = 'a.b'\nmin_success = 0")), &[])
            .passed()
    };
    assert!(passes("metric = 'peers.live'\nmin = 4\nmax = 4"));
    assert!(passes("metric = 'operations.a.b.failed'\nmin = 1"));
    assert!(!passes("metric = 'peers.live'\nmin = 5"));
    assert!(!passes("metric = 'peers.live'\nmax = 3.9"));
    assert!(!passes("metric = 'operations.a.b.hops.mean'\nmax = 100"));
}

#[test]
fn a_panic_on_any_thread_ends_the_run_and_names_the_peer_and_time() {
    for threads in [1, 2, 4] {
        let mut options = RunOptions::default();
        (options.threads, options.force_threads) = (Some(threads), true);
        let error = lab().run_with(&scripted("[3, '1500ms', 'panic', 0]", ""), &options).unwrap_err();
        assert!(
            matches!(&error, Error::Panic(words) if words.starts_with("peer 3 panicked at virtual time 1.5s: the script said so")),
            "{error}"
        );
    }
}

#[test]
fn the_earliest_panic_of_a_window_is_the_one_that_is_named() {
    // The first peer has enough to do to be woken by itself.
    let script = "[0, '1501ms', 'watch', 1], ".repeat(70) + "[0, '1508ms', 'panic', 0], [2, '1504ms', 'panic', 0]";
    for threads in [1, 2, 3] {
        let mut options = RunOptions::default();
        (options.threads, options.force_threads) = (Some(threads), true);
        let error = lab().run_with(&scripted(&script, ""), &options).unwrap_err();
        assert!(error.to_string().starts_with("peer 2 panicked at virtual time 1.504s"), "{error}");
    }
}

#[test]
fn a_timer_loop_stops_at_its_limit() {
    for nanos in [0, 1] {
        let error = lab().run(&scripted(&format!("[2, '1s', 'spin', {nanos}]"), "")).unwrap_err();
        assert!(
            matches!(&error, Error::Limit(words) if words.contains("peer 2") && words.contains("1000000")),
            "{error}"
        );
    }
}

#[test]
fn other_load_does_not_make_fast_timers_a_loop() {
    for others in [0, 100] {
        let script = "[0, '1s', 'watch', 1], ".repeat(others) + "[1, '1045ms', 'watch', 0], [2, '1s', 'spin', 30]";
        let scenario = with(scripted(&script, ""), &["duration=1050ms", "observe.final_check=false"]);
        assert_eq!(lab().run(&scenario).err().map(|error| error.to_string()), None);
    }
}

#[test]
fn a_message_storm_stops_at_its_limit() {
    let storm = with(
        crate::support::load("relay", &["population.peers=10"]),
        &["network.duplicate=1.0", "limits.pending_events=50000"],
    );
    let error = lab().run(&storm).unwrap_err();
    assert!(matches!(&error, Error::Limit(words) if words.contains("storm") && words.contains("50000")), "{error}");
}
