//! The command line, with the example `pinger`, which `cargo test` builds.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

const SCENARIO: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/pinger.toml");

/// Gives the exit status, and all that was printed.
fn ping(folder: &Path, command: &str, arguments: &str) -> (Option<i32>, String) {
    let program = std::env::current_exe().unwrap().parent().unwrap().with_file_name("examples").join("pinger");
    let output =
        Command::new(program).current_dir(folder).args([command, SCENARIO]).args(arguments.split_whitespace()).output();
    let output = output.expect("the example is built by `cargo test`, or `cargo build --example pinger`");
    (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

fn read(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

#[test]
fn a_run_is_the_same_alone_traced_and_within_a_sweep() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    for (command, arguments) in [
        ("run", "--seed 2 --out alone"),
        ("run", "--seed 2 --trace --out traced"),
        ("sweep", "--seeds 3 --out sweep"),
        ("determinism", ""),
    ] {
        let (status, words) = ping(folder, command, arguments);
        assert_eq!(status, Some(0), "{words}");
    }
    let alone = read(&folder.join("alone/summary.json"));
    let records = std::fs::read_dir(folder.join("sweep/runs")).unwrap().map(|entry| read(&entry.unwrap().path()));
    assert_eq!(records.filter(|record| record["summary"] == alone).count(), 1);
    assert_eq!(read(&folder.join("traced/summary.json")), alone);
    assert_eq!([&alone["protocol"]["round_trip_ms"]["min"], &alone["protocol"]["round_trip_ms"]["max"]], [80.0; 2]);
}

#[test]
fn the_pages_search_finds_the_missing_redial() {
    let folder = tempfile::tempdir().unwrap();
    let (status, words) = ping(folder.path(), "explore", "--out found");
    assert!(status == Some(1) && words.contains("invariant connected"), "{words}");
    assert_eq!(ping(folder.path(), "explore", "--set protocol.redial=true --runs 20").0, Some(0));
}
