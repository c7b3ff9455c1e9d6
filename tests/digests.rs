//! A digest covers every event of a run. So a change that leaves these alone has kept the behaviour of the
//! engine, of each protocol, of each kind of fault and of the search's draws.

use std::fmt::Write;

use peerlab::{ExploreOptions, Lab};

use crate::schedules::scenarios_in;
use crate::support::{run, with};

const PINNED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/digests.txt");

const FAULTS: &str = r#"[
    { kind = "crash", at = "40s", count = 2, restart_after = "20s" },
    { kind = "loss", at = "45s", until = "70s", loss = 0.1 },
    { kind = "pause", at = "50s", until = "80s", share = 0.1 },
    { kind = "leave", at = "60s", highest_degree = 1, restart_after = "30s" },
    { kind = "duplicate", at = "70s", until = "90s", duplicate = 0.2, count = 5 },
    { kind = "partition", at = "90s", until = "2m", groups = [0.7, 0.3] },
    { kind = "delay", at = "2m", until = "130s", delay = "100ms", jitter = "200ms" },
    { kind = "clock-drift", at = "2m", until = "150s", share = 0.2, drift = 0.1 },
    { kind = "wipe", at = "140s", peers = [3], restart_after = "5s" },
]"#;

const CHURN: &str = "churn={ session = { kind = 'exponential', mean = '10m' } }";

const HOSTS: &str = r#"[
    { name = "slow", share = 0.3, uplink = "1Mbit/s", downlink = "5Mbit/s" },
    { name = "hidden", share = 0.1, reachable = false },
]"#;

fn digests() -> String {
    let (faults, hosts) = (format!("fault={FAULTS}"), format!("hosts={HOSTS}"));
    let variants: [(&str, &[&str]); 5] = [
        ("calm", &[]),
        ("faults", &[&faults]),
        ("churn", &[CHURN]),
        ("ideal", &[CHURN, "detector.kind=ideal"]),
        ("hosts", &[&hosts, "network.loss=0.01"]),
    ];
    let mut options = ExploreOptions::default();
    options.runs = 6;
    let mut lines = String::new();
    for (path, scenario) in scenarios_in("schedules") {
        write!(lines, "{}", path.file_stem().unwrap().display()).unwrap();
        for (name, overrides) in variants {
            let variant = with(scenario.clone(), overrides);
            // Not every protocol takes a detector, or churn.
            if Lab::new().check(&variant).is_err() {
                continue;
            }
            let outcome = run(&variant);
            write!(lines, " {name}={}", outcome.summary()["final_check"]["digest"].as_str().unwrap()).unwrap();
        }
        let search = serde_json::to_value(Lab::new().explore(&scenario, &options).unwrap()).unwrap();
        let messages: u64 = search["messages"].as_object().unwrap().values().map(|it| it.as_u64().unwrap()).sum();
        writeln!(lines, " explored-messages={messages}").unwrap();
    }
    lines
}

#[test]
fn small_runs_of_every_protocol_have_their_pinned_digests() {
    let now = digests();
    if std::env::var_os("PEERLAB_PIN").is_some() {
        std::fs::write(PINNED, &now).unwrap();
    }
    let pinned = std::fs::read_to_string(PINNED).unwrap();
    let changed: Vec<&str> = now.lines().filter(|&line| !pinned.lines().any(|it| it == line)).collect();
    assert!(
        changed.is_empty() && now.lines().count() == pinned.lines().count(),
        "behaviour has changed; if that is meant, run this test with PEERLAB_PIN=1, and say why in the commit:\n{}",
        changed.join("\n")
    );
}
