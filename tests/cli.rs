//! `run`, `check` and `scenarios`, called as a user calls them.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use crate::support::{Call, command, peerlab};
use serde_json::Value;
use tempfile::TempDir;

const SEARCH: &str = "duration = '1m'\n[topology]\nkind = 'file'\npath = 'ring.txt'\n[protocol]\nkind = 'flood'\n\
    [network]\nloss = 0.05\n[[workload]]\nop = 'search'\ncount = 20\n";

/// A folder with the scenario `in/search.toml` and its graph.
fn project() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("in")).unwrap();
    fs::write(folder.path().join("in/search.toml"), SEARCH).unwrap();
    fs::write(folder.path().join("in/ring.txt"), "# a ring\n10 20\n20 30\n30 40\n40 10\n").unwrap();
    folder
}

fn read(folder: &Path, file: &str) -> String {
    fs::read_to_string(folder.join(file)).unwrap()
}

fn files_in(folder: &Path) -> Vec<String> {
    let mut names: Vec<String> =
        fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn a_run_writes_its_files_with_the_graphs_own_names_and_they_replay_from_anywhere() {
    let project = project();
    let call = peerlab(project.path(), &["run", "in/search.toml", "--out", "out", "--json", "--seed", "7"]);
    let out = project.path().join("out");
    assert_eq!((call.status, &call.out), (Some(0), &read(&out, "summary.json")));
    let files = [
        "operations.csv",
        "overlay.edges",
        "report.html",
        "scenario.toml",
        "summary.json",
        "timeseries.csv",
        "timing.json",
    ];
    assert!(files.iter().all(|file| out.join(file).is_file()), "{:?}", files_in(&out));
    assert!(
        read(&out, "operations.csv").starts_with("id,workload,origin,start_ms,outcome,hops,latency_ms,messages,result")
    );
    assert_eq!(read(&out, "overlay.edges"), "10 20\n10 40\n20 30\n30 40\n");
    let timing: Value = serde_json::from_str(&read(&out, "timing.json")).unwrap();
    assert!(timing["wall_seconds"].is_number());
    assert_eq!(peerlab(&out, &["run", "scenario.toml", "--json"]).out, call.out);
}

#[test]
fn neither_the_process_nor_tracing_nor_logging_changes_the_summary() {
    let project = project();
    let run = |more: &[&str]| peerlab(project.path(), &[&["run", "in/search.toml", "--json"], more].concat());
    let (plain, logged) = (run(&[]), run(&["--trace", "--out", "out", "--log", "trace"]));
    assert_eq!((plain.err.as_str(), &plain.out), ("", &logged.out));
    assert_ne!(plain.out, run(&["--seed", "2"]).out);
    assert!(
        logged.err.lines().any(|line| line.contains("6.000000s peer ") && line.contains("Request")),
        "{}",
        logged.err
    );

    let summary: Value = serde_json::from_str(&plain.out).unwrap();
    let trace: Vec<Value> =
        read(project.path(), "out/trace.jsonl").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let count = |event: &str| trace.iter().filter(|line| line["event"] == event).count();
    assert_eq!(summary["messages"]["sent"], count("send"));
    assert_eq!(summary["messages"]["delivered"], count("deliver"));
    assert_eq!(summary["messages"]["dropped"]["loss"], count("drop"));
    assert!(trace.is_sorted_by_key(|line| line["time_ms"].as_f64()));
}

#[test]
fn a_folder_that_is_not_empty_is_refused_without_force_and_force_spares_other_files() {
    let project = project();
    let run = |more: &[&str]| peerlab(project.path(), &[&["run", "in/search.toml", "--out", "out"], more].concat());
    assert_eq!(run(&["--trace"]).status, Some(0));
    fs::write(project.path().join("out/notes.txt"), "mine").unwrap();
    let before = read(project.path(), "out/summary.json");
    let refused = run(&["--seed", "2"]);
    assert!(refused.status == Some(2) && refused.err.contains("--force"), "{refused:?}");
    assert_eq!(read(project.path(), "out/summary.json"), before);
    assert_eq!(run(&["--seed", "2", "--force"]).status, Some(0));
    assert_ne!(read(project.path(), "out/summary.json"), before);
    assert_eq!(read(project.path(), "out/notes.txt"), "mine");
    assert!(!project.path().join("out/trace.jsonl").exists(), "the old run's trace would pass for the new one's");
}

#[test]
fn force_does_not_overwrite_a_scenario_that_no_run_wrote() {
    let project = project();
    fs::write(project.path().join("in/scenario.toml"), SEARCH).unwrap();
    let call = peerlab(project.path(), &["run", "in/scenario.toml", "--out", "in", "--force"]);
    assert_eq!((call.status, read(project.path(), "in/scenario.toml").as_str()), (Some(2), SEARCH), "{call:?}");
}

#[test]
fn a_missed_expectation_exits_with_1_and_prints_the_replay() {
    let call =
        peerlab(project().path(), &["run", "in/search.toml", "--set", "expect=[{ metric = 'peers.live', min = 5 }]"]);
    assert_eq!(call.status, Some(1));
    assert!(call.out.contains("FAILED peers.live is 4, but was expected to be at least 5"), "{call:?}");
    assert!(call.err.contains("run in/search.toml --set 'expect=") && call.err.contains("--seed 1"), "{call:?}");
}

#[test]
fn bad_input_exits_with_2_shows_the_line_and_leaves_no_folder() {
    let project = project();
    let refusal = |scenario: &str| {
        fs::write(project.path().join("in/bad.toml"), scenario).unwrap();
        let call = peerlab(project.path(), &["run", "in/bad.toml", "--out", "out"]);
        assert!(call.status == Some(2) && call.out.is_empty() && !project.path().join("out").exists(), "{call:?}");
        assert_eq!(peerlab(project.path(), &["check", "in/bad.toml"]).err, call.err);
        call.err
    };
    let expected = "error: in/bad.toml:8:1: network.los: there is no key `los` here; did you mean `loss`?\n  8 | los = 0.05\n    | ^^^^^^^^^^\n";
    assert_eq!(refusal(&SEARCH.replace("loss", "los")), expected);
    assert!(refusal(&SEARCH.replace("ring.txt", "gone.txt")).contains("gone.txt"));
    fs::write(project.path().join("in/ring.txt"), "1 2\n2 3\n3\n3 4\n").unwrap();
    assert!(refusal(SEARCH).contains("ring.txt:3"));
    assert!(peerlab(project.path(), &["run", "percolaton"]).err.contains("did you mean `percolation`"));
}

#[test]
fn users_text_stays_text_on_the_terminal_and_in_csv() {
    let project = project();
    let names = ["--set", "name=\"\\u001b[2Jx\"", "--set", "workload.name==1+1"];
    let call = peerlab(project.path(), &[&["run", "in/search.toml", "--out", "out"], &names[..]].concat());
    assert!(call.out.starts_with("\\u{1b}[2Jx") && !call.out.contains('\u{1b}'), "{call:?}");
    assert!(read(project.path(), "out/operations.csv").contains("\n0,'=1+1,"));
}

#[test]
#[cfg(unix)]
fn ctrl_c_writes_the_results_so_far_marked_as_partial() {
    let folder = tempfile::tempdir().unwrap();
    // The log of the fault shows that the run is under way.
    let endless = [
        "--set",
        "duration=300d",
        "--set",
        "population.peers=100",
        "--set",
        "fault=[{ kind = 'crash', at = '10ms', count = 1, restart_after = '0s' }]",
    ];
    let arguments = [&["run", "relay", "--out", "out", "--log", "info"], &endless[..]].concat();
    let mut child = command(folder.path(), &arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
    let call = Call::from(child.wait_with_output().unwrap());
    assert!(call.status == Some(130) && call.out.contains("PARTIAL"), "{call:?}");
    let summary: Value = serde_json::from_str(&read(folder.path(), "out/summary.json")).unwrap();
    assert!(summary["partial"] == true && summary["messages"]["sent"].as_u64() >= Some(100));
    assert!(files_in(&folder.path().join("out")).iter().all(|name| !name.starts_with('.')));
}

#[test]
fn every_built_in_scenario_is_listed_and_prints_as_a_file_that_checks() {
    let folder = tempfile::tempdir().unwrap();
    let listing = peerlab(folder.path(), &["scenarios"]).out;
    let names: Vec<&str> = listing.lines().skip(1).map(|line| line.split(' ').next().unwrap()).collect();
    assert!(names.contains(&"percolation") && names.contains(&"relay"));
    for name in names {
        let text = peerlab(folder.path(), &["scenarios", name]).out;
        assert!(
            text.starts_with("# ") && text.lines().next().unwrap().ends_with('.'),
            "{name} lacks its one-line description"
        );
        fs::write(folder.path().join("mine.toml"), text).unwrap();
        let call = peerlab(folder.path(), &["check", "mine.toml"]);
        assert_eq!((call.status, call.err.as_str()), (Some(0), ""), "{name}");
    }
}
