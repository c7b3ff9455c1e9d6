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
fn each_verdict_has_its_status_and_is_shown_wherever_one_is() {
    let search = "--set protocol.kind=flood --set topology.kind=random-regular --set topology.degree=4 \
                  --set workload.op=search --set workload.count=5";
    let noted = "--set workload.op=lookup --set workload.count=5 --set workload.until=5s --set workload.timeout=5s \
                 --set fault.kind=loss --set fault.at=2s --set fault.loss=1 --set workload.from=4s";
    for (flags, verdict, heading, statuses) in [
        ("--seed 1", "passed", "Passed", [0, 0]),
        (search, "measured", "Measured", [0, 0]),
        (noted, "passed", "Passed with caveats", [0, 1]),
        ("--set expect.metric=peers.live --set expect.min=6", "failed", "Failed", [1, 1]),
        ("--set fault.kind=crash --set fault.at=5s --set fault.share=0.01", "inconclusive", "Inconclusive", [3, 3]),
    ] {
        let folder = folder_with(UNSETTLED);
        let read = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
        let call = |line: &str| peerlab(folder.path(), &line.split_whitespace().collect::<Vec<_>>());
        for (command, out) in [("run", "run"), ("sweep --seeds 2", "sweep")] {
            for (strict, status) in ["", "--strict"].into_iter().zip(statuses) {
                let made = call(&format!("{command} s.toml {flags} --out {out} --force {strict}"));
                let again = call(&format!("report {out} {strict}"));
                let label = if status == statuses[0] { heading.to_uppercase() } else { "FAILED".into() };
                for call in [made, again] {
                    assert!(
                        call.status == Some(status) && call.out.lines().any(|it| it.starts_with(&label)),
                        "{call:?}"
                    );
                }
            }
            assert!(read(&format!("{out}/report.html")).contains(&format!("<strong>{heading}</strong>")), "{flags}");
        }
        assert_eq!(call(&format!("sweep s.toml {flags} --seeds 2 --out sweep --shard 1/2")).status, Some(statuses[0]));
        assert!(read("run/summary.json").contains(&format!("\n  \"verdict\": \"{verdict}\"")), "{flags}");
        assert!(read("sweep/runs.csv").contains(&format!(",{verdict},")), "{flags}");
    }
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

    let allowed = ["workload.1.never_wrong=false", "workload.1.min_success=0"];
    let finding = &explore(&allowed).findings[0];
    assert_eq!((finding.kind, &*finding.name), (FindingKind::Promise, "confirmed-writes"));
    let exploration = explore(&[allowed[0], allowed[1], "expect=[{ metric = 'final_check.keys_lost', max = 1 }]"]);
    assert!(exploration.to_string().contains("Wrong answers that were allowed: 1,600 to get"), "{exploration}");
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

fn assert_pass_without_caveats(is_chosen: impl Fn(&str) -> bool) {
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/scenarios")).unwrap() {
        let path = entry.unwrap().path();
        if path.is_file() && is_chosen(path.to_str().unwrap()) {
            let text = fs::read_to_string(&path).unwrap();
            let outcome = Lab::new().run(&scenario(&text)).unwrap();
            let status = u8::from(text.lines().next().unwrap().contains("this run fails"));
            assert_eq!((outcome.verdict().exit_status(), outcome.caveats()), (status, vec![]), "{}", path.display());
        }
    }
}

#[test]
#[ignore = "takes a minute"]
fn slow_built_in_scenarios_pass_without_caveats_unless_their_point_is_to_fail() {
    assert_pass_without_caveats(|path| !path.contains("million"));
}

#[test]
#[ignore = "takes minutes"]
fn full_size_built_in_scenarios_pass_without_caveats() {
    assert_pass_without_caveats(|path| path.contains("million"));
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
