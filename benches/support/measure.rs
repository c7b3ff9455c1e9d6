//! Runs the `peerlab` program as a user does, and reads its figures.
#![allow(dead_code, reason = "each benchmark uses its own part")]

use std::path::Path;
use std::process::Command;

use serde_json::Value;

/// Every figure is the median of so many rounds, with the things compared side by side in each.
pub const ROUNDS: usize = 3;

/// One run, in a process of its own.
pub struct Run {
    pub summary: Value,
    pub timing: Value,
}

impl Run {
    pub fn of(program: &Path, scenario: &str, overrides: &[&str], threads: usize) -> Self {
        let folder = tempfile::tempdir().expect("a scratch folder");
        let mut command = Command::new(program);
        command.args(["run", scenario, "--threads", &threads.to_string(), "--out"]).arg(folder.path());
        let output = command
            .args(overrides.iter().flat_map(|assignment| ["--set", assignment]))
            .output()
            .expect("peerlab starts");
        let read = |name: &str| {
            let text = std::fs::read(folder.path().join(name));
            let text = text.unwrap_or_else(|_| panic!("{scenario}: {}", String::from_utf8_lossy(&output.stderr)));
            serde_json::from_slice(&text).expect("results are JSON")
        };
        Self { summary: read("summary.json"), timing: read("timing.json") }
    }

    /// `relay` for long enough to deliver about `deliveries` tokens.
    pub fn relay(program: &Path, peers: u32, deliveries: u64, threads: usize) -> Self {
        const MEAN_LATENCY_MS: u64 = 55;
        let duration = format!("duration={}ms", deliveries * MEAN_LATENCY_MS / u64::from(peers));
        Self::of(program, "relay", &[&format!("population.peers={peers}"), &duration], threads)
    }

    pub fn timed(&self, field: &str) -> f64 {
        self.timing[field].as_f64().unwrap_or(f64::NAN)
    }

    pub fn count(&self, pointer: &str) -> f64 {
        self.summary.pointer(pointer).and_then(Value::as_f64).unwrap_or(f64::NAN)
    }

    /// Deliveries a second, over the whole run: starting the peers and summing up included.
    pub fn rate(&self) -> f64 {
        self.count("/messages/delivered") / self.timed("wall_seconds")
    }

    /// The peak memory of the whole process, over the live peers.
    pub fn bytes_a_peer(&self) -> f64 {
        self.timed("peak_rss_bytes") / self.count("/peers/live")
    }
}

/// Measures several figures in each of `rounds` rounds, and gives the median of each.
pub fn medians<const FIGURES: usize>(rounds: usize, mut round: impl FnMut() -> [f64; FIGURES]) -> [f64; FIGURES] {
    let mut rounds: Vec<[f64; FIGURES]> = (0..rounds).map(|_| round()).collect();
    std::array::from_fn(|figure| {
        rounds.sort_by(|a, b| a[figure].total_cmp(&b[figure]));
        rounds[rounds.len() / 2][figure]
    })
}
