//! A node takes a scenario's protocol, and needs nothing of its emulated world.

use super::process::{Node, command};

/// Has the node join and leave, and gives its warnings.
fn warnings_of(mut node: Node) -> String {
    node.event("joined");
    node.write(r#"{"op": "leave"}"#);
    let (status, warnings) = node.end();
    assert_eq!(status, Some(0), "{warnings}");
    warnings
}

#[test]
fn a_node_starts_without_the_files_of_the_emulated_world() {
    const WORLD: &str = r#"
        duration = "1h"
        network.latency = { kind = "matrix", path = "absent-latencies.csv", unit = "ms", values = "one-way" }
        hosts = [{ name = "home", share = 0.5, sites = { paris = 1 } }]
        churn.trace = "absent-trace.csv"
        fault = [{ kind = "crash", at = "1m", hosts = "home", count = 1 }]
    "#;
    let folder = tempfile::tempdir().unwrap();
    for (tables, missed) in [
        ("protocol.kind = 'chord'\npopulation.peers = 50", None),
        ("protocol.kind = 'chord'", Some("absent-trace.csv")),
        ("protocol.kind = 'percolation'\ntopology = { kind = 'file', path = 'absent-graph' }", Some("absent-graph")),
    ] {
        std::fs::write(folder.path().join("s.toml"), format!("{WORLD}\n{tables}")).unwrap();
        let warnings = warnings_of(Node::spawn(command("--scenario s.toml").current_dir(folder.path()), false));
        assert_eq!(warnings.lines().count(), usize::from(missed.is_some()), "{warnings}");
        assert!(warnings.contains(missed.unwrap_or_default()), "{warnings}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_node_needs_no_memory_for_the_other_peers() {
    for (option, name) in [("--protocol", "chord"), ("--scenario", "percolation")] {
        let arguments = ["node", option, name, "--set", "population.peers=50000000"];
        warnings_of(Node::spawn(&mut crate::support::limited_command("-d 512000", ".".as_ref(), &arguments), false));
    }
}
