//! The scenarios of `tests/cases/runs`, each with its right result.

use std::path::Path;

use peerlab::{ExploreOptions, Lab, Outcome, RunVerdict, Scenario};

use crate::support::{
    assert_near, caveats, column, load, number, peerlab, refusal, result_file, run, scenario, traced, with,
};

fn path(name: &str) -> String {
    format!("{}/tests/cases/runs/{name}.toml", env!("CARGO_MANIFEST_DIR"))
}

fn case(name: &str, overrides: &[&str]) -> Scenario {
    load(&path(name), overrides)
}

/// How many of the operations named each peer.
fn answers(outcome: &Outcome, peers: usize) -> Vec<f64> {
    let mut counts = vec![0.0; peers];
    column(outcome, "operations.csv", "result")
        .iter()
        .flat_map(|it| it.parse::<usize>())
        .for_each(|it| counts[it] += 1.0);
    counts
}

#[test]
fn short_run_success() {
    let (short, whole) = (run(&case("short-run-success", &[])), run(&case("short-run-success", &["duration=40s"])));
    assert_near(number(&short, "operations.search.success_rate"), 0.04, 0.02);
    assert_near(number(&whole, "operations.search.success_rate"), 0.04, 0.02);
    assert_eq!((short.passed(), caveats(&short), caveats(&whole)), (false, vec!["cut-off"], vec![]));
}

#[test]
fn passed_while_broken() {
    let healed = run(&case("passed-while-broken", &[]));
    assert!(healed.verdict() == RunVerdict::Passed && number(&healed, "final_check.took_ms") > 0.0, "{healed:?}");
    assert_eq!(number(&healed, "overlay.components"), 2.0);
    let unchecked = |flags: &[&str]| {
        peerlab(
            Path::new("."),
            &[&["run", &path("passed-while-broken"), "--set", "observe.final_check=false"], flags].concat(),
        )
    };
    let (call, strict) = (unchecked(&[]), unchecked(&["--strict"]));
    assert!(call.out.contains("MEASURED WITH CAVEATS 1 invariant held; no final check\n"), "{call:?}");
    assert!(
        call.out.contains("was not judged: the partition at 7m was still in force; at the last observation"),
        "{call:?}"
    );
    assert_eq!((call.status, strict.status), (Some(0), Some(1)));
}

#[test]
fn recovered_at_once() {
    let both = run(&case("recovered-at-once", &[]));
    let alone = run(&case("recovered-at-once", &["fault=[{ kind = 'crash', at = '181s', share = 0.5 }]", "expect=[]"]));
    let (took, took_alone) = (number(&both, "faults.1.recovery_ms"), number(&alone, "faults.0.recovery_ms"));
    assert!(!both.passed() && took > 20e3, "{took}");
    assert_near(took, took_alone, took_alone / 2.0);
}

#[test]
fn empty_partition() {
    let outcome = run(&case("empty-partition", &[]));
    assert_eq!((caveats(&outcome), number(&outcome, "faults.0.peers")), (vec!["struck-nothing"], 0.0));
    assert_eq!((outcome.metric("faults.0.recovery_ms"), outcome.metric("faults.0.reconnected_ms")), (None, None));
}

#[test]
fn ring_leave_loses_keys() {
    let outcome = run(&case("ring-leave-loses-keys", &[]));
    assert_eq!((number(&outcome, "protocol.keys_lost"), number(&outcome, "operations.get.success_rate")), (0.0, 1.0));
    assert!(outcome.passed() && outcome.caveats().is_empty(), "{outcome:?}");
}

/// The data was lost because all replicas lay on one peer. With one replica, a restart still loses it.
#[test]
fn explore_shrinks_to_no_value() {
    let mut options = ExploreOptions::default();
    options.runs = 400;
    let explore =
        |replicas: &str| Lab::new().explore(&case("explore-shrinks-to-no-value", &["seed=5", replicas]), &options);
    let mended = explore("protocol.replicas=3").unwrap();
    assert!(mended.passed(), "{mended}");
    let finding = &explore("protocol.replicas=1").unwrap().findings[0];
    for text in [&finding.scenario, &finding.original_scenario] {
        let replayed = run(&scenario(text));
        assert!(!replayed.passed() && number(&replayed, "operations.after.failed") > 0.0, "{text}");
    }
}

#[test]
fn host_cache_d1_split() {
    for seed in (0..40).chain([661_090_639]) {
        let outcome = run(&case("host-cache-d1-split", &[&format!("seed={seed}")]));
        assert_eq!((outcome.passed(), number(&outcome, "overlay.components")), (true, 1.0), "seed {seed}");
    }
}

#[test]
fn soft_hierarchy_loss_counts() {
    for seed in (0..40).chain([154_747_017]) {
        let outcome = run(&case("soft-hierarchy-loss-counts", &[&format!("seed={seed}")]));
        assert!(outcome.passed(), "seed {seed}: {:#}", outcome.summary()["invariants"]);
    }
}

#[test]
fn lone_dht_peer() {
    let outcome = run(&case("lone-dht-peer", &[]));
    assert_eq!((outcome.passed(), number(&outcome, "operations.put.succeeded")), (true, 20.0));
}

#[test]
fn detector_late() {
    let (_, trace, _) = traced(&path("detector-late"));
    let suspicions: Vec<_> = trace.iter().filter(|line| line["event"] == "suspect").collect();
    assert!(suspicions.len() >= 4);
    for suspicion in suspicions {
        let is_beat = |line: &&serde_json::Value| {
            line["event"] == "deliver"
                && line["from"] == "0"
                && line["to"] == suspicion["peer"]
                && line["kind"].as_str().unwrap().starts_with("heartbeat")
        };
        let heard = trace.iter().rfind(is_beat).unwrap();
        let silence = suspicion["time_ms"].as_f64().unwrap() - heard["time_ms"].as_f64().unwrap();
        assert!((10e3..=19e3).contains(&silence), "{silence}");
    }
}

#[test]
fn low_ids_win_ties() {
    let counts = answers(&run(&case("low-ids-win-ties", &[])), 200);
    counts.chunks(50).for_each(|quarter| assert_near(quarter.iter().sum(), 500.0, 90.0));
}

#[test]
fn uplink_after_crash_and_uplink_skips_loss() {
    for (name, cause) in [("uplink-after-crash", "dead"), ("uplink-skips-loss", "loss")] {
        let outcome = run(&case(name, &[]));
        let counts =
            ["sent", "delivered", &format!("dropped.{cause}")].map(|it| number(&outcome, &format!("messages.{it}")));
        assert_eq!(counts, [19.0, 0.0, 19.0], "{name}");
    }
}

#[test]
fn second_crash_lost() {
    let outcome = run(&case("second-crash-lost", &[]));
    assert_eq!((number(&outcome, "peers.live"), number(&outcome, "peers.joined")), (5.0, 6.0));
}

#[test]
fn trace_renames_graph() {
    let partly = case("trace-renames-graph", &[]);
    assert!(refusal(&partly).contains("the topology has no peer \"d\""));
    let folder = tempfile::tempdir().unwrap();
    let trace = folder.path().join("trace.csv");
    for (gone, edges) in [("a", "b c\n"), ("b", "")] {
        let rows = ["c", "b", "a"].map(|name| format!("{name},0,{}\n", if name == gone { 50 } else { 999 }));
        std::fs::write(&trace, format!("peer,start,end\n{}", rows.concat())).unwrap();
        let outcome = run(&with(partly.clone(), &[&format!("churn.trace={}", trace.display())]));
        assert_eq!(result_file(&outcome, "overlay.edges"), edges);
    }
}

#[test]
fn matrix_ignores_names() {
    let (_, trace, _) = traced(&path("matrix-ignores-names"));
    for (from, to, millis) in [("Bern", "Rome", 20.0), ("Oslo", "Bern", 10.0)] {
        let first = |event: &str| trace.iter().find(|it| it["event"] == event && it["from"] == from && it["to"] == to);
        let [sent, delivered] = ["send", "deliver"].map(|event| first(event).unwrap()["time_ms"].as_f64().unwrap());
        assert_near(delivered - sent, millis, 1e-6);
    }
}

#[test]
fn zipf_newest_hottest() {
    let counts = answers(&run(&case("zipf-newest-hottest", &[])), 20);
    assert!(counts[1] > 200.0 && counts[1] > counts[2] && counts[19] < 40.0, "{counts:?}");
}

#[test]
fn find_up_ignores_keys() {
    assert!(refusal(&case("find-up-ignores-keys", &[])).contains("find-up is about no key"));
}
