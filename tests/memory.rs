//! Runs that are too large for memory. A resource limit of 500 MiB stands in for a small machine.
#![cfg(target_os = "linux")]

use tempfile::TempDir;

use crate::support::{Call, limited_command};

const ADDRESS_SPACE: &str = "-v 512000";

/// Each of the eight copies of a value is on a disk of its own, which no estimate foresees.
const STORE: &str = r#"
duration = "2m"
population = { peers = 12, join_over = "5s" }
protocol = { kind = "chord", durable = true, replicas = 8 }
workload = [{ op = "put", from = "30s", until = "90s", count = 150, value_size = 1000000 }]
"#;

const GRAPH: &str = r#"
duration = "1s"
topology.kind = "power-law"
protocol.kind = "ultra-peer"
"#;

fn call(limit: &str, line: &str) -> (Call, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("store.toml"), STORE).unwrap();
    std::fs::write(folder.path().join("graph.toml"), GRAPH).unwrap();
    let output = limited_command(limit, folder.path(), &line.split(' ').collect::<Vec<_>>()).output().unwrap();
    (output.into(), folder)
}

#[test]
fn a_run_that_cannot_fit_is_refused_for_what_asks_most() {
    let dense = "--set population.peers=100000 --set topology.kind=random-regular --set topology.degree=1000";
    for (line, words) in [
        ("run relay --set population.peers=1000000", "population.peers: 1000000 peers need an estimated"),
        ("run relay --set population.peers=500000 --runtime realtime", "500000 peers on the wall clock need"),
        ("run store.toml --set workload.0.count=600", "workload.0: 600 writes and their values need"),
        ("run chord-churn --set workload=[{op='lookup',count=9000000}]", "9000000 operations need"),
        (&format!("run flood {dense}"), "50000000 edges need"),
    ] {
        let (call, _) = call(ADDRESS_SPACE, line);
        assert!(call.status == Some(2) && call.err.contains(words), "{line}: {call:?}");
        assert!(call.err.contains("`ulimit -v` allows 500 MiB"), "{call:?}");
    }
    assert_eq!(call(ADDRESS_SPACE, "check relay --set population.peers=500000").0.status, Some(0));
}

#[test]
fn a_run_that_outgrows_its_estimate_is_stopped_with_its_results_so_far() {
    for limit in [ADDRESS_SPACE, "-d 512000"] {
        let (call, folder) = call(limit, "run store.toml --threads 1 --out out");
        assert!(call.status == Some(2) && call.err.contains("the run does not fit in memory"), "{call:?}");
        assert!(folder.path().join("out/summary.json").is_file());
    }
}

#[test]
fn a_point_that_is_too_large_is_an_error_and_the_rest_of_the_sweep_runs() {
    for (sweep, ends) in [
        ("store.toml --vary workload.0.count=2,150,9000 --seeds 1", &["passed", "error", "error"][..]),
        ("graph.toml --vary population.peers=50,40000000 --seeds 1", &["measured", "error"]),
    ] {
        let (call, folder) = call(ADDRESS_SPACE, &format!("sweep {sweep} --threads 2 --out out"));
        assert!(call.status == Some(1) && call.err.contains("`ulimit -v` allows"), "{call:?}");
        let rows = csv::Reader::from_path(folder.path().join("out/runs.csv")).unwrap().into_deserialize();
        let statuses: Vec<String> = rows
            .map(|row: csv::Result<std::collections::BTreeMap<String, String>>| row.unwrap()["status"].clone())
            .collect();
        assert_eq!(statuses, ends, "{call:?}");
    }
}
