//! Today's speed beside the last release's, or that of the commit `PEERLAB_BASE`, on one thread, as medians of three rounds.
//!
//! `cargo bench --bench release [-- PART...]` runs the named parts, or all of them. Both programs get the
//! built-in scenarios of that commit. Rates leave out the final check, and times include it.

#[path = "support/measure.rs"]
mod measure;
#[path = "support/protocols.rs"]
mod protocols;
#[path = "support/release.rs"]
mod release;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use measure::{Run, geometric_mean, header, medians_of_three, print_mean};
use serde_json::Value;

const SCENARIOS: [&str; 6] =
    ["chord-churn", "shortcut-ring-churn", "small-world-churn", "soft-hierarchy-churn", "host-cache", "percolation"];
const SCHEDULES: u32 = 200;
const DELIVERIES: u64 = 10_000_000;
const MEBIBYTE: f64 = 1_048_576.0;

/// The release's, and today's.
fn programs() -> [PathBuf; 2] {
    [release::program(), env!("CARGO_BIN_EXE_peerlab").into()]
}

/// Makes a run with either program.
type Case<'a> = &'a dyn Fn(&Path) -> Run;

/// Prints a row for each case.
fn compare<Name: std::fmt::Display>(what: &str, cases: Vec<(Name, Case<'_>)>) {
    let rates = format!("Million a second, {}", release::commit());
    header(&[what, "Million deliveries", &rates, "Now", "Ratio", "Time, then over now", "Peak MiB, then", "Now"]);
    let (mut ratios, mut speeds) = (Vec::new(), Vec::new());
    for (name, run) in cases {
        let [delivered, then, now, ratio, speed, memory_then, memory_now] = medians_of_three(|| {
            let [old, new] = programs().map(|program| run(&program));
            let [memory_then, memory_now] = [&old, &new].map(|it| it.timed("peak_rss_bytes") / MEBIBYTE);
            let [delivered, then, now] = [new.count("/messages/delivered"), old.rate(), new.rate()].map(|it| it / 1e6);
            [
                delivered,
                then,
                now,
                now / then,
                old.timed("wall_seconds") / new.timed("wall_seconds"),
                memory_then,
                memory_now,
            ]
        });
        println!(
            "| {name} | {delivered:.1} | {then:.2} | {now:.2} | {ratio:.2} | {speed:.2} | {memory_then:.0} | {memory_now:.0} |"
        );
        ratios.push(ratio);
        speeds.push(speed);
    }
    println!(
        "\nGeometric means: {:.2} for the rates, and {:.2} for the times",
        geometric_mean(&ratios),
        geometric_mean(&speeds)
    );
}

fn built_in(name: &str) -> PathBuf {
    release::folder().join(format!("scenarios/{name}.toml"))
}

fn compare_files<const COUNT: usize>(files: [PathBuf; COUNT]) {
    let runs = files.map(|file| {
        let name = format!("`{}`", file.file_stem().unwrap_or_default().display());
        (name, move |program: &Path| Run::of(program, &file.to_string_lossy(), &[], 1))
    });
    compare("Scenario", runs.iter().map(|(name, run)| (name, run as _)).collect());
}

fn scenarios() {
    compare_files(SCENARIOS.map(built_in));
}

fn connections() {
    compare_files(["benches/scenarios/gossipsub-steady.toml".into(), built_in("gossipsub-waku")]);
}

fn relay() {
    let runs = [100, 1_000, 10_000, 100_000, 1_000_000]
        .map(|peers| (peers, move |program: &Path| Run::relay(program, peers, DELIVERIES, 1)));
    compare("Peers", runs.iter().map(|(peers, run)| (peers, run as _)).collect());
}

fn protocols() {
    let runs = protocols::at_100k().map(|(kind, overrides)| {
        let run = move |program: &Path| {
            Run::of(program, "relay", &overrides.iter().map(String::as_str).collect::<Vec<_>>(), 1)
        };
        (format!("`{kind}`"), run)
    });
    compare("Protocol", runs.iter().map(|(kind, run)| (kind, run as _)).collect());
}

/// Schedules a second, and deliveries in a schedule.
fn search(program: &Path, file: &Path) -> [f64; 2] {
    let began = Instant::now();
    let mut command = Command::new(program);
    command.arg("explore").arg(file).args(["--threads", "1", "--json", "--runs", &SCHEDULES.to_string()]);
    // Without the deeper search, a schedule has no further operations unless a surge is drawn.
    command.args(["--set", "explore.deeper=false"]);
    let output = command.output().expect("peerlab starts");
    let rate = f64::from(SCHEDULES) / began.elapsed().as_secs_f64();
    assert!(output.status.success(), "{command:?} did not pass, and shrinking would be timed too");
    let exploration: Value = serde_json::from_slice(&output.stdout).expect("it prints JSON");
    let by_kind = exploration["messages"].as_object().expect("it counts messages").values();
    [rate, by_kind.filter_map(Value::as_f64).sum::<f64>() / f64::from(SCHEDULES)]
}

fn explore() {
    let rates = format!("Schedules a second, {}", release::commit());
    header(&["Schedule", &rates, "Now", "Ratio", "Deliveries, now over then"]);
    let folder = std::fs::read_dir(release::folder().join("tests/schedules")).expect("the release has schedules");
    let mut files: Vec<PathBuf> = folder.map(|entry| entry.expect("it can be read").path()).collect();
    files.sort();
    let ([old, new], mut ratios) = (programs(), Vec::new());
    for file in files {
        let [then, now, ratio, work] = medians_of_three(|| {
            let (then, now) = (search(&old, &file), search(&new, &file));
            [then[0], now[0], now[0] / then[0], now[1] / then[1]]
        });
        let name = file.file_stem().unwrap_or_default().display();
        println!("| `{name}` | {then:.0} | {now:.0} | {ratio:.2} | {work:.2} |");
        ratios.push(ratio);
    }
    print_mean(&ratios);
}

fn main() {
    measure::run_parts(&[
        ("scenarios", scenarios),
        ("connections", connections),
        ("explore", explore),
        ("relay", relay),
        ("protocols", protocols),
    ]);
}
