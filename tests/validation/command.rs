use std::fs;

use crate::support::peerlab;

const TOKENS: &str = r#"
duration = "10s"
population.peers = 10
protocol.kind = "relay"
explore.faults = ["loss", "delay"]
expect = [{ metric = "messages.in_flight", min = 10 }]
"#;

#[test]
fn a_finding_exits_1_and_its_file_replays_with_run() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    fs::write(folder.join("tokens.toml"), TOKENS).unwrap();
    let search = peerlab(folder, &["explore", "tokens.toml", "--out", "found"]);
    assert!(search.status == Some(1) && search.err.contains("run found/failure.toml"), "{search:?}");
    let failure = search.out.lines().find(|line| line.starts_with("FAILED")).unwrap();
    let replay = peerlab(folder, &["run", "found/failure.toml"]);
    assert!(replay.status == Some(1) && replay.out.contains(failure), "{replay:?}");

    let harmless = ["explore", "tokens.toml", "--out", "found", "--runs", "5", "--set", "explore.faults=['delay']"];
    assert_eq!(peerlab(folder, &harmless).status, Some(2));
    assert!(folder.join("found/failure.toml").exists());
    let forced = peerlab(folder, &[&harmless[..], &["--force", "--json"]].concat());
    assert_eq!((forced.status, folder.join("found/failure.toml").exists()), (Some(0), false));
    assert_eq!(forced.out, fs::read_to_string(folder.join("found/exploration.json")).unwrap());
}

#[test]
fn a_scenario_with_nothing_to_break_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let call = peerlab(folder.path(), &["explore", "relay", "--out", "found"]);
    assert!(call.status == Some(2) && call.err.contains("no invariant, promise or expectation"), "{call:?}");
    assert!(!folder.path().join("found").exists());
}

#[test]
fn the_determinism_command_passes_a_built_in_protocol() {
    let call = peerlab(&std::env::temp_dir(), &["determinism", "relay", "--set", "population.peers=10"]);
    assert!(call.status == Some(0) && call.out.starts_with("PASSED"), "{call:?}");
}
