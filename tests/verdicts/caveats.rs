//! Caveats as the commands show them, and results of another revision of the engine.

use std::fs;

use peerlab::{ExploreOptions, FindingKind, Lab};

use crate::support::probe::Probe;
use crate::support::{assert_near, caveats, number, peerlab, run_in, scenario, with};

const UNSETTLED: &str = "duration = '20s'\npopulation.peers = 5\nprotocol.kind = 'chord'\n";

fn folder_with(text: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("s.toml"), text).unwrap();
    folder
}

#[test]
fn caveats_are_shown_wherever_a_verdict_is() {
    let folder = folder_with(UNSETTLED);
    let read = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    let call = peerlab(folder.path(), &["run", "s.toml", "--json", "--out", "run"]);
    assert!(call.status == Some(0) && call.err.contains("never-due: invariants ring-ordered"), "{call:?}");
    assert!(read("run/report.html").contains("Passed with caveats"));

    let sweep = |more: &[&str]| peerlab(folder.path(), &[&["sweep", "s.toml", "--out", "sweep"], more].concat());
    let (lenient, strict) = (sweep(&[]), sweep(&["--strict"]));
    assert!(lenient.err.contains("CAVEAT never-due in 5 runs"), "{lenient:?}");
    assert_eq!(
        (lenient.status, strict.status, sweep(&["--strict", "--shard", "1/2"]).status),
        (Some(0), Some(1), Some(1))
    );
    assert_eq!(peerlab(folder.path(), &["report", "sweep", "--strict"]).status, Some(1));
    assert!(
        read("sweep/report.html").contains("Passed with caveats") && read("sweep/runs.csv").contains("never-due: ")
    );

    let settled = peerlab(folder.path(), &["run", "s.toml", "--strict", "--set", "duration=6m"]);
    assert!(settled.status == Some(0) && settled.out.ends_with("PASSED 3 invariants held\n"), "{settled:?}");
}

#[test]
fn a_sweep_never_takes_in_runs_of_another_revision() {
    let folder = folder_with(UNSETTLED);
    let sweep = || peerlab(folder.path(), &["sweep", "s.toml", "--seeds", "1", "--out", "sweep"]);
    let make_old = |path: std::path::PathBuf| {
        let text = fs::read_to_string(&path).unwrap();
        fs::write(path, text.replace("\"engine\":", "\"forgotten\":")).unwrap();
    };
    assert_eq!(sweep().status, Some(0));
    make_old(fs::read_dir(folder.path().join("sweep/runs")).unwrap().next().unwrap().unwrap().path());
    assert!(peerlab(folder.path(), &["report", "sweep"]).err.contains("MISSING"));
    make_old(folder.path().join("sweep/sweep.json"));
    let refused = sweep();
    assert!(refused.status == Some(2) && refused.err.contains("revision 1 of the engine"), "{refused:?}");
}

/// The probe answers every get with the first value that was ever written.
const STALE_READS: &str = "
    duration = '40s'
    population.peers = 6
    protocol.kind = 'probe'
    observe.settle = '10s'
    explore = { until = '10s', faults = ['delay'] }
    workload = [
        { op = 'write', from = '1s', until = '9s', count = 8, keys = { kind = 'uniform', count = 1 } },
        { op = 'get', from = '25s', until = '30s', count = 8, timeout = '1s' },
    ]";

#[test]
fn explore_finds_a_wrong_answer_on_a_settled_network_and_keeps_it_wrong() {
    let lab = Lab::new().register::<Probe>();
    let explore = |more: &[&str]| lab.explore(&with(scenario(STALE_READS), more), &ExploreOptions::default()).unwrap();
    let finding = &explore(&[]).findings[0];
    assert_eq!((finding.kind, &*finding.name, finding.shrunk.operations), (FindingKind::WrongAnswer, "get", 3));
    assert!(finding.words.contains("got the value \"v0\""), "{finding}");
    assert!([&finding.scenario, &finding.original_scenario].iter().all(|it| !run_in(&lab, &scenario(it)).passed()));

    for allowed in ["workload.1.never_wrong=false", "observe.settle=5m"] {
        let exploration = explore(&[allowed]);
        assert!(exploration.to_string().contains("Wrong answers that were allowed: 1,600 to get"), "{exploration}");
    }
    assert!(!explore(&["observe.settle=5m", "workload.1.never_wrong=true"]).passed());
}

#[test]
fn explore_saves_the_case_as_first_found() {
    let folder = folder_with(
        "duration = '5s'\npopulation.peers = 9\nprotocol.kind = 'relay'\nexpect = [{ metric = 'messages.dropped.loss', max = 0 }]",
    );
    assert_eq!(peerlab(folder.path(), &["explore", "s.toml", "--out", "found"]).status, Some(1));
    let original = peerlab(folder.path(), &["run", "found/failure-original.toml"]);
    let text = fs::read_to_string(folder.path().join("found/failure-original.toml")).unwrap();
    assert!(original.status == Some(1) && text.contains("peers = 9\n"), "{original:?}");
}

fn assert_caveats_are_explained(is_chosen: impl Fn(&str) -> bool) {
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/scenarios")).unwrap() {
        let path = entry.unwrap().path();
        if path.is_file() && is_chosen(path.to_str().unwrap()) {
            let text = fs::read_to_string(&path).unwrap();
            let comment: String = text.lines().take_while(|line| line.starts_with('#')).collect();
            let outcome = Lab::new().run(&scenario(&text)).unwrap();
            let is_explained = caveats(&outcome).iter().all(|kind| comment.contains(kind));
            assert!(is_explained, "{}: {:?}", path.display(), outcome.caveats());
            assert_eq!(outcome.passed(), !comment.contains("this run fails"), "{}", path.display());
        }
    }
}

#[test]
#[ignore = "takes a minute"]
fn slow_built_in_scenarios_explain_their_caveats() {
    assert_caveats_are_explained(|path| !path.contains("million"));
}

#[test]
#[ignore = "takes minutes"]
fn full_size_built_in_scenarios_explain_their_caveats() {
    assert_caveats_are_explained(|path| path.contains("million"));
}

#[test]
fn origins_that_depart_while_they_wait_do_not_flatter_the_rate() {
    let text = "
        duration = '5m'
        population.peers = 20
        protocol.kind = 'flood'
        topology.kind = 'random-regular'
        network.loss = 0.7
        churn = { session = { kind = 'exponential', mean = '5s' }, arrivals = 'replace' }
        workload = [{ op = 'search', from = '1m', until = '4m', count = 1000 }]";
    let run = |timeout: &str| run_in(&Lab::new(), &with(scenario(text), &[timeout]));
    let (patient, hasty) = (run("workload.timeout=30s"), run("workload.timeout=1s"));
    let rate = |outcome| number(outcome, "operations.search.success_rate");
    assert_near(rate(&patient), rate(&hasty), 0.01);
    assert!(rate(&patient) < 0.3 && caveats(&patient).contains(&"cut-off"));
}
