//! The final check: what it mends first, how long it waits, and what it leaves as it was.

use peerlab::{Lab, Outcome, RunOptions, RunVerdict, Runtime, Scenario};

use crate::support::probe::Probe;
use crate::support::{caveats, load, number, peerlab, refusal, result_file, run, run_in, scenario, with};

pub fn case(name: &str, overrides: &[&str]) -> Scenario {
    load(&format!("{}/tests/cases/{name}.toml", env!("CARGO_MANIFEST_DIR")), overrides)
}

/// The words of each broken promise, after its name.
pub fn broken(outcome: &Outcome) -> Vec<String> {
    let violated = outcome.summary()["promises"].as_array().unwrap().iter().filter(|it| it["verdict"] == "violated");
    violated.map(|it| format!("{}: {}", it["name"].as_str().unwrap(), it["words"].as_str().unwrap())).collect()
}

const STORE: &str = "
    duration = '4m'
    population.peers = 30
    protocol = { kind = 'chord', replicas = 1, durable = true }
    workload = [{ op = 'put', from = '1m', until = '2m', count = 100 }]";

fn probe(script: &str, overrides: &[&str]) -> Outcome {
    let text = format!("duration = '10s'\npopulation.peers = 4\nprotocol = {{ kind = 'probe', script = [{script}] }}");
    run_in(&Lab::new().register::<Probe>(), &with(scenario(&text), overrides))
}

#[test]
fn churn_to_the_end_passes_with_every_invariant_judged() {
    let outcome = run(&case("verdicts/churn-to-the-end", &[]));
    assert_eq!((outcome.verdict(), outcome.caveats()), (RunVerdict::Passed, vec![]));
    assert!(outcome.summary()["invariants"].as_array().unwrap().iter().all(|it| it["verdict"] == "held"));
    assert!((1e3..60e3).contains(&number(&outcome, "final_check.took_ms")));
}

#[test]
fn all_keys_lost_fails_with_their_number_unless_that_is_expected() {
    let outcome = run(&case("verdicts/all-keys-lost", &[]));
    assert_eq!(["confirmed", "lost"].map(|it| number(&outcome, &format!("final_check.keys_{it}"))), [300.0; 2]);
    assert!(broken(&outcome)[1].starts_with("confirmed-writes: 300 of 300 confirmed keys were lost"), "{outcome:?}");
    for kind in ["soft-hierarchy", "chord"] {
        let expecting = |most: u32| {
            let expect = format!("expect=[{{ metric = 'final_check.keys_lost', max = {most} }}]");
            run(&case("verdicts/all-keys-lost", &[&format!("protocol.kind={kind}"), &expect])).verdict()
        };
        assert_eq!([expecting(300), expecting(10)], [RunVerdict::Passed, RunVerdict::Failed], "{kind}");
    }
}

#[test]
fn all_other_figures_and_files_are_those_of_the_duration() {
    let busy = with(
        scenario(STORE),
        &[
            "churn.session={ kind = 'exponential', mean = '20m' }",
            "fault=[{ kind = 'partition', at = '230s', groups = [0.5, 0.5] }]",
            "workload.1={ op = 'get', count = 200, until = '4m' }",
            "hosts=[{ name = 'some', share = 0.5 }]",
        ],
    );
    let [checked, unchecked] = [true, false].map(|it| run(&busy.clone().with("observe.final_check", it).unwrap()));
    for (field, value) in checked.summary().as_object().unwrap() {
        let is_a_check = ["verdict", "final_check", "invariants", "promises", "caveats"].contains(&&**field);
        assert!(is_a_check || *value == unchecked.summary()[field], "{field}");
    }
    for file in ["operations.csv", "timeseries.csv", "peers.csv", "overlay.edges"] {
        assert_eq!(result_file(&checked, file), result_file(&unchecked, file), "{file}");
    }
    assert!(number(&checked, "final_check.took_ms") > 0.0 && unchecked.summary()["final_check"].is_null());
    let mut options = RunOptions::default();
    (options.threads, options.force_threads) = (Some(3), true);
    assert_eq!(Lab::new().run_with(&busy, &options).unwrap().summary(), checked.summary());
}

#[test]
fn faults_end_and_absent_peers_return_but_those_gone_for_good_stay_gone() {
    let rejoining = "churn={ from = '3m', session = { kind = 'exponential', mean = '3m' }, graceful = 0, \
                     offline = { kind = 'exponential', mean = '100h' } }";
    let lost = |overrides: &[&str]| number(&run(&with(scenario(STORE), overrides)), "final_check.keys_lost");
    for keys in [
        "kind = 'crash', count = 10, restart_after = '1h'",
        "kind = 'pause', count = 10",
        "kind = 'partition', groups = [0.5, 0.5]",
        "kind = 'loss', loss = 1.0, until = '4m'",
    ] {
        assert_eq!(lost(&[&format!("fault=[{{ at = '3m', {keys} }}]")]), 0.0, "{keys}");
    }
    assert_eq!(lost(&[rejoining]), 0.0);
    assert!(lost(&[rejoining, "churn.until=239s"]) > 0.0);
    assert!(lost(&["fault=[{ kind = 'crash', at = '3m', count = 10 }]"]) > 0.0);
}

#[test]
fn a_server_that_is_down_comes_back() {
    let text = "duration = '3m'\npopulation = { peers = 40, join_over = '2m' }\nprotocol.kind = 'host-cache'\n\
                fault = [{ kind = 'crash', at = '1m', peers = ['server-0'], restart_after = '1h' }]";
    let outcome = run(&scenario(text));
    assert!(outcome.verdict() == RunVerdict::Passed && number(&outcome, "overlay.components") > 1.0, "{outcome:?}");
}

#[test]
fn it_waits_for_an_invariant_no_longer_than_it_must_and_at_most_the_settling_time() {
    let took = |outcome: &Outcome| (outcome.verdict(), number(outcome, "final_check.took_ms"));
    assert_eq!(took(&probe("", &[])), (RunVerdict::Passed, 0.0));
    let (verdict, millis) = took(&probe("[3, '1s', 'sulk', 0], [3, '50s', 'cheer', 0]", &[]));
    assert!(verdict == RunVerdict::Passed && (40e3..=50e3).contains(&millis), "{millis}");
    let (verdict, millis) =
        took(&probe("[3, '1s', 'sulk', 0]", &["fault=[{ kind = 'pause', at = '5s', peers = [0] }]"]));
    assert_eq!((verdict, millis), (RunVerdict::Failed, 300e3));
}

#[test]
fn it_waits_for_damage_that_shows_only_after_a_fault() {
    let crash = "fault=[{ kind = 'crash', at = '9s', peers = [0] }]";
    assert_eq!(probe("[3, '15s', 'sulk', 0]", &[crash]).verdict(), RunVerdict::Failed);
}

#[test]
fn a_protocol_that_keeps_reporting_disturbances_does_not_pass() {
    let disturbances: String = (1..40).map(|it| format!(", [0, '{it}s', 'disturb', 0]")).collect();
    let outcome = probe(&format!("[3, '1s', 'sulk', 0]{disturbances}"), &["observe.settle=5s"]);
    assert_eq!((outcome.verdict(), caveats(&outcome)), (RunVerdict::Inconclusive, vec!["not-judged"]));
    assert_eq!(number(&outcome, "final_check.took_ms"), 5e3);
}

#[test]
fn of_very_many_keys_a_sample_is_read_that_has_those_without_a_holder() {
    let many = ["workload.count=30000", "fault=[{ kind = 'crash', at = '3m', count = 1 }]", "protocol.durable=false"];
    let outcome = run(&with(scenario(STORE), &many));
    assert_eq!(
        ["confirmed", "read"].map(|it| number(&outcome, &format!("final_check.keys_{it}"))),
        [30_000.0, 10_000.0]
    );
    assert_eq!(number(&outcome, "final_check.keys_lost"), number(&outcome, "protocol.keys_lost"));
    assert!(broken(&outcome)[0].contains("a sample of 30,000"));
}

#[test]
fn it_works_on_the_wall_clock() {
    let text = "duration = '1500ms'\npopulation = { peers = 4, join_over = '100ms' }\nprotocol.kind = 'chord'\n\
                network.latency = { kind = 'constant', delay = '1ms' }\n\
                workload = [{ op = 'put', from = '1s', until = '1200ms', count = 5 }]\n\
                fault = [{ kind = 'pause', at = '1400ms', count = 2 }]";
    for runtime in [Runtime::Realtime, Runtime::Udp] {
        let mut options = RunOptions::default();
        options.runtime = runtime;
        let outcome = Lab::new().run_with(&scenario(text), &options).unwrap();
        assert!(
            outcome.verdict() == RunVerdict::Passed && number(&outcome, "final_check.keys_read") > 0.0,
            "{outcome:?}"
        );
    }
}

#[test]
fn its_events_have_a_trace_of_their_own() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("s.toml"), STORE).unwrap();
    assert_eq!(peerlab(folder.path(), &["run", "s.toml", "--trace", "--out", "out"]).status, Some(0));
    let gets =
        |file: &str| std::fs::read_to_string(folder.path().join(file)).unwrap().matches(r#"op: \"get\""#).count();
    assert_eq!([gets("out/trace.jsonl"), gets("out/trace-final-check.jsonl")], [0, 100]);
}

#[test]
fn an_expectation_on_a_final_check_that_is_off_is_refused() {
    let both = ["observe.final_check=false", "expect=[{ metric = 'final_check.keys_lost', max = 0 }]"];
    assert!(refusal(&with(scenario(STORE), &both)).contains("observe.final_check is false"));
}

#[test]
fn its_hurry_leaves_no_backlog_for_which_it_then_blames_the_protocol() {
    let text = "duration = '30m'\npopulation.peers = 40\nworkload = [{ op = 'publish', from = '30s', count = 20 }]\n\
        protocol = { kind = 'gossipsub', connections = 10 }";
    for validate in ["protocol.validate=2s", "protocol.validate=5s"] {
        let outcome = run(&with(scenario(text), &[validate]));
        assert!(outcome.passed() && outcome.caveats().is_empty(), "{validate}: {:?}", broken(&outcome));
    }
}

#[test]
fn an_expectation_that_the_run_meets_does_not_hide_a_service_that_is_dead_at_the_end() {
    let full_store = scenario(
        "duration = '10m'\npopulation.peers = 3\nprotocol = { kind = 'chord', upkeep.max_stored = 30 }\n\
         workload = [{ op = 'put', count = 30 }]\nexpect = [{ metric = 'operations.put.success_rate', min = 1 }]",
    );
    for overrides in [&[][..], &["expect.min=0.7"], &["expect.metric=operations.put.succeeded", "expect.min=20"]] {
        let broken = broken(&run(&with(full_store.clone(), overrides)));
        assert!(broken.len() == 1 && broken[0].starts_with("put.success: 0 of"), "{overrides:?}: {broken:?}");
    }
    let allowed = run(&with(full_store, &["workload.min_success=0"]));
    assert!(allowed.passed() && allowed.caveats() == ["no put operation succeeded in the final check"], "{allowed:?}");
}

#[test]
fn a_pass_that_covers_little_of_the_run_or_of_the_graph_says_so() {
    let muted = run(&scenario(
        "duration = '3m'\npopulation.peers = 20\nprotocol = { kind = 'gossipsub', connections = 10 }\n\
         workload = [{ op = 'publish', from = '30s', until = '1m', count = 5 }]\n\
         fault = [{ kind = 'loss', at = '1s', loss = 1.0, messages = ['publish', 'relay'] }]",
    ));
    let in_pieces = run(&scenario(
        "duration = '3m'\npopulation.peers = 60\nprotocol.kind = 'flood'\n\
         topology = { kind = 'erdos-renyi', mean_degree = 0.8 }\n\
         workload = [{ op = 'search', from = '30s', until = '1m', count = 200, min_success = 0.99 }]",
    ));
    assert!(muted.passed() && caveats(&muted) == ["no-success"], "{muted:?}");
    assert!(in_pieces.passed() && caveats(&in_pieces) == ["graph-in-pieces"], "{in_pieces:?}");
}
