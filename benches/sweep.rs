//! Times one sweep on one core and on two. Run it on a quiet machine: `cargo bench --bench sweep`.

use std::process::{Command, ExitCode};
use std::time::Instant;

const TARGET: f64 = 1.7;
const ROUNDS: usize = 3;
const SWEEP: &str = "sweep chord --set expect=[] --vary population.peers=512,1024 --vary network.loss=0,0.01 --seeds 6";

/// The seconds that the whole command takes, and its `runs.csv`.
fn sweep(threads: usize) -> (f64, Vec<u8>) {
    let folder = tempfile::tempdir().expect("a temporary folder");
    let mut command = Command::new(env!("CARGO_BIN_EXE_peerlab"));
    command.args(SWEEP.split(' ')).args(["--threads", &threads.to_string(), "--out"]).arg(folder.path());
    let began = Instant::now();
    let output = command.output().expect("peerlab starts");
    let seconds = began.elapsed().as_secs_f64();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    (seconds, std::fs::read(folder.path().join("runs.csv")).expect("runs.csv"))
}

fn main() -> ExitCode {
    println!("peerlab {SWEEP}");
    let mut best = [f64::INFINITY; 2];
    for _ in 0..ROUNDS {
        let [(one, runs_on_one), (two, runs_on_two)] = [1, 2].map(sweep);
        assert!(runs_on_one == runs_on_two, "the number of threads changed runs.csv");
        best = [best[0].min(one), best[1].min(two)];
    }
    let speedup = best[0] / best[1];
    println!("best of {ROUNDS}: {:.2} s on one core, {:.2} s on two", best[0], best[1]);
    println!("two cores are {speedup:.2} times as fast (target: {TARGET})");
    if speedup >= TARGET { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
