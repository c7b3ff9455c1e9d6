//! Runs the `peerlab` program as a user does, and reads its figures.
#![allow(dead_code, reason = "each benchmark uses its own part")]

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::Value;

const ROUNDS: usize = 3;
/// A round that takes longer than this has averaged out the noise by itself.
const LONG_ROUND: Duration = Duration::from_secs(15);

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

    /// The time that the summary's figures took: starting the peers and summing up included, the final check not.
    pub fn seconds(&self) -> f64 {
        self.timed("wall_seconds") - self.timing["final_check_seconds"].as_f64().unwrap_or(0.0)
    }

    /// Deliveries a second.
    pub fn rate(&self) -> f64 {
        self.count("/messages/delivered") / self.seconds()
    }

    /// The peak memory of the whole process, over the live peers.
    pub fn bytes_a_peer(&self) -> f64 {
        self.timed("peak_rss_bytes") / self.count("/peers/live")
    }
}

/// Measures several figures in each of three rounds, or in one long one, and gives the median of
/// each. The things compared are side by side within a round.
pub fn medians<const FIGURES: usize>(round: impl FnMut() -> [f64; FIGURES]) -> [f64; FIGURES] {
    medians_unless_long(LONG_ROUND, round)
}

/// The same, however long a round takes.
pub fn medians_of_three<const FIGURES: usize>(round: impl FnMut() -> [f64; FIGURES]) -> [f64; FIGURES] {
    medians_unless_long(Duration::MAX, round)
}

fn medians_unless_long<const FIGURES: usize>(
    long: Duration,
    mut round: impl FnMut() -> [f64; FIGURES],
) -> [f64; FIGURES] {
    let (began, mut rounds) = (Instant::now(), vec![round()]);
    if began.elapsed() < long {
        rounds.extend((1..ROUNDS).map(|_| round()));
    }
    std::array::from_fn(|figure| {
        rounds.sort_by(|a, b| a[figure].total_cmp(&b[figure]));
        rounds[rounds.len() / 2][figure]
    })
}

pub fn header(columns: &[&str]) {
    println!("\n| {} |\n|{}", columns.join(" | "), " --- |".repeat(columns.len()));
}

pub fn geometric_mean(ratios: &[f64]) -> f64 {
    (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp()
}

pub fn print_mean(ratios: &[f64]) {
    println!("\nGeometric mean of the ratios: {:.2}", geometric_mean(ratios));
}

/// Runs the parts that the command line names, or all of them.
pub fn run_parts(parts: &[(&str, fn())]) {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with("--")).collect();
    let names: Vec<&str> = parts.iter().map(|&(name, _)| name).collect();
    assert!(wanted.iter().all(|name| names.contains(&name.as_str())), "the parts are {names:?}");
    for (name, part) in parts {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            part();
        }
    }
}
