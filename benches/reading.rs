//! Reading an edge list takes time and memory in proportion to its size.
//!
//! `cargo bench --bench reading` checks scenarios on 1 and 10 million random edges, each in a
//! process of its own, and compares the two with each other and with a loop that only parses.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, ExitCode};
use std::time::Instant;

use peerlab::{Lab, Rng, Scenario};

const SIZES: [u64; 2] = [1_000_000, 10_000_000];
const EDGES_A_PEER: u64 = 5;
/// Ten times the edges have longer names and miss the caches more. Quadratic growth would give 100.
const MOST_TIME_RATIO: f64 = 25.0;
const MOST_MEMORY_RATIO: f64 = 12.5;
/// Set to a file's path in the process that reads it.
const CHILD: &str = "PEERLAB_BENCH_READ";

struct Cost {
    seconds: f64,
    /// Zero where the system does not say.
    peak_bytes: f64,
}

fn main() -> ExitCode {
    if let Ok(path) = std::env::var(CHILD) {
        let Cost { seconds, peak_bytes } = read(&path);
        println!("{seconds} {peak_bytes}");
        return ExitCode::SUCCESS;
    } else if !std::env::args().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("edges.txt");
    let mut is_linear = true;
    println!("peers     edges       seconds  over a bare parse  peak bytes an edge");
    for (naming, prefix) in [("numbered", ""), ("named", "peer-")] {
        let [small, large] = SIZES.map(|edges| {
            write_edges(&path, edges, prefix);
            let cost = (0..3).map(|_| read_apart(&path)).min_by(|a, b| a.seconds.total_cmp(&b.seconds)).unwrap();
            let (over_bare, bytes) = (cost.seconds / bare_parse(&path, prefix), cost.peak_bytes / edges as f64);
            println!("{naming:<9} {edges:<10} {:>8.2} {over_bare:>17.1}x {bytes:>19.0}", cost.seconds);
            cost
        });
        let (time, memory) = (large.seconds / small.seconds, large.peak_bytes / small.peak_bytes.max(1.0));
        println!("{naming:<9} ten times the edges: {time:.1} times the time, {memory:.1} times the memory");
        is_linear &= time <= MOST_TIME_RATIO && memory <= MOST_MEMORY_RATIO;
    }
    if !is_linear {
        eprintln!("missed: at most {MOST_TIME_RATIO} times the time and {MOST_MEMORY_RATIO} times the memory");
    }
    ExitCode::from(u8::from(!is_linear))
}

fn write_edges(path: &Path, edges: u64, prefix: &str) {
    let mut file = BufWriter::new(File::create(path).unwrap());
    let mut rng = Rng::new(1);
    for _ in 0..edges {
        let [from, to] = [(); 2].map(|()| rng.below(edges / EDGES_A_PEER));
        writeln!(file, "{prefix}{from}\t{prefix}{to}").unwrap();
    }
    file.flush().unwrap();
}

/// The seconds that it takes to turn the text into numbers, with no checks and no graph.
fn bare_parse(path: &Path, prefix: &str) -> f64 {
    let start = Instant::now();
    let text = std::fs::read_to_string(path).unwrap();
    let ends: Vec<u32> = text.split_ascii_whitespace().map(|end| end[prefix.len()..].parse().unwrap()).collect();
    std::hint::black_box(ends);
    start.elapsed().as_secs_f64()
}

/// A process has only one peak of memory, so each reading gets its own.
fn read_apart(path: &Path) -> Cost {
    let output = Command::new(std::env::current_exe().unwrap()).env(CHILD, path).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8(output.stdout).unwrap();
    let (seconds, peak_bytes) = text.trim().split_once(' ').unwrap();
    Cost { seconds: seconds.parse().unwrap(), peak_bytes: peak_bytes.parse().unwrap() }
}

fn read(path: &str) -> Cost {
    let text = "duration = '1s'\nprotocol.kind = 'flood'\ntopology.kind = 'file'";
    let scenario = Scenario::from_toml(text).unwrap().with("topology.path", path).unwrap();
    let start = Instant::now();
    Lab::new().check(&scenario).unwrap();
    let seconds = start.elapsed().as_secs_f64();
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kibibytes =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse().ok());
    Cost { seconds, peak_bytes: kibibytes.unwrap_or(0.0) * 1024.0 }
}
