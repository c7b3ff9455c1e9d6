//! The speed and memory of the virtual runtime, as the tables of docs/reference/performance.md.
//!
//! `cargo bench --bench engine [-- PART...]` runs the named parts, or all of them.

#[path = "support/bare.rs"]
mod bare;
#[path = "support/measure.rs"]
mod measure;

use std::path::Path;

use measure::{Run, header, medians, medians_of_three, print_mean};

/// The bare loop gets the same allocator as the program.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const DELIVERIES: u64 = 20_000_000;
const MEBIBYTE: f64 = 1_048_576.0;

fn program() -> &'static Path {
    Path::new(env!("CARGO_BIN_EXE_peerlab"))
}

fn run(scenario: &str, overrides: &[&str]) -> Run {
    Run::of(program(), scenario, overrides, 1)
}

fn reference_rate() -> f64 {
    Run::relay(program(), 100_000, DELIVERIES, 1).rate()
}

fn relay() {
    header(&[
        "Peers",
        "Million deliveries a second",
        "Share of the bare loop",
        "Two threads over one",
        "Peak MiB",
        "Bytes a peer",
        "On two threads",
    ]);
    for peers in [1_000, 10_000, 100_000, 1_000_000] {
        let [rate, share, gain, memory, bytes, on_two] = medians(|| {
            let [one, two] = [1, 2].map(|threads| Run::relay(program(), peers, DELIVERIES, threads));
            let share = one.rate() / bare::rate(peers, DELIVERIES);
            [
                one.rate() / 1e6,
                share,
                two.rate() / one.rate(),
                one.timed("peak_rss_bytes") / MEBIBYTE,
                one.bytes_a_peer(),
                two.bytes_a_peer(),
            ]
        });
        println!("| {peers} | {rate:.1} | {share:.2} | {gain:.2} | {memory:.0} | {bytes:.0} | {on_two:.0} |");
    }
}

fn timing() {
    let planet_lab = Path::new(&std::env::var_os("PEERLAB_DATA").unwrap_or_default()).join("latency/PlanetLabData_1");
    let matrix = format!(
        "network.latency={{ kind = 'matrix', path = '{}', unit = 'ms', values = 'rtt' }}",
        planet_lab.display()
    );
    let mut cases = vec![
        ("10 peers for 15 hours: two events a window", vec!["population.peers=10", "duration=15h"]),
        (
            "10 peers, 10 ms to 1 hour apart, for 30 years",
            vec!["population.peers=10", "network.latency.max=1h", "duration=10950d"],
        ),
    ];
    if planet_lab.exists() {
        cases.push(("100,000 peers on the PlanetLab matrix", vec![&matrix, "duration=15s"]));
    } else {
        println!("\nTo measure the PlanetLab matrix too, set PEERLAB_DATA as docs/reference/inputs.md says.");
    }
    header(&["Case", "Share of the uniform rate"]);
    for (case, overrides) in cases {
        let [share] = medians(|| [run("relay", &overrides).rate() / reference_rate()]);
        println!("| {case} | {share:.2} |");
    }
}

fn built_in_names() -> Vec<String> {
    let files = std::fs::read_dir("scenarios").expect("the built-in scenarios").flatten();
    let mut names: Vec<String> =
        files.filter_map(|it| Some(it.file_name().to_str()?.strip_suffix(".toml")?.into())).collect();
    names.sort();
    names
}

/// Times include the final check. Scenarios that stay on one thread, whatever is asked, are left out.
fn threads() {
    header(&["Scenario", "Seconds on one thread", "Two threads over one"]);
    let (names, mut cases) = (built_in_names(), vec![("benches/scenarios/gossipsub-steady.toml", None)]);
    cases.push(("chord-churn", Some("population.peers=20000")));
    cases.extend(names.iter().map(|name| (name.as_str(), None)));
    for (name, setting) in cases {
        let on = |threads| Run::of(program(), name, setting.as_slice(), threads);
        let is_huge = name.ends_with("million");
        if is_huge || on(2).timed("threads") > 1.0 {
            let round = || {
                let [one, two] = [1, 2].map(on);
                assert_eq!(one.summary, two.summary, "threads have changed the result of {name}");
                [one.timed("wall_seconds"), one.timed("wall_seconds") / two.timed("wall_seconds")]
            };
            let [seconds, gain] = if is_huge { round() } else { medians_of_three(round) };
            println!("| `{name}` {} | {seconds:.1} | {gain:.2} |", setting.unwrap_or_default());
        }
    }
}

fn churn() {
    let peak = |duration: &str| {
        let churn = "churn={ session = { kind = 'exponential', mean = '5m' } }";
        let it = run(
            "relay",
            &["protocol.kind=host-cache", "population.peers=10000", "detector.kind=ideal", churn, duration],
        );
        (it.timed("peak_rss_bytes") / MEBIBYTE, it.count("/peers/joined"))
    };
    let (short, long) = (peak("duration=15m"), peak("duration=150m"));
    header(&["Duration", "Peers that ever joined", "Peak MiB", "Ratio"]);
    println!("| 15 minutes | {} | {:.1} | |", short.1, short.0);
    println!("| 150 minutes | {} | {:.1} | {:.2} |", long.1, long.0, long.0 / short.0);
}

fn scale() {
    header(&["Scenario", "Seconds", "Million messages", "Peak MiB", "Bytes a peer", "Expectations"]);
    for scenario in [
        "benches/scenarios/ring-100k.toml",
        "benches/scenarios/hierarchy-million.toml",
        "percolation-million",
        "benches/scenarios/ring-million.toml",
        "benches/scenarios/relay-ten-million.toml",
        "benches/scenarios/hierarchy-ten-million.toml",
    ] {
        let it = Run::of(program(), scenario, &[], 2);
        let (seconds, messages, memory) =
            (it.seconds(), it.count("/messages/delivered") / 1e6, it.timed("peak_rss_bytes") / MEBIBYTE);
        let held = it.summary["expectations"].as_array().is_some_and(|all| all.iter().all(|each| each["held"] == true));
        let verdict = if held { "held" } else { "MISSED" };
        println!(
            "| `{scenario}` | {seconds:.0} | {messages:.0} | {memory:.0} | {:.0} | {verdict} |",
            it.bytes_a_peer()
        );
    }
}

fn final_check() {
    header(&["Scenario", "Verdict", "Seconds without the final check", "With it, as a multiple"]);
    let mut ratios = Vec::new();
    for name in built_in_names() {
        let it = Run::of(program(), &name, &[], 1);
        let (verdict, ratio) =
            (it.summary["verdict"].as_str().unwrap_or_default(), it.timed("wall_seconds") / it.seconds());
        println!("| `{name}` | {verdict} | {:.2} | {ratio:.2} |", it.seconds());
        ratios.push(ratio);
    }
    print_mean(&ratios);
}

/// Each job at a tenth of its size, and whole.
fn growth() {
    let case = |name: &str| std::fs::read_to_string(format!("tests/cases/growth/{name}.toml")).expect("it is a case");
    let puts = |kind: &str| case("steady-puts").replace("\"chord\"", &format!("\"{kind}\""));
    let shorter = |text: String| [text.replace("\"100m\"", "\"10m\""), text];
    let chord = |seconds: usize, rest: String| {
        format!("duration = '{seconds}s'\npopulation.peers = 20\nprotocol.kind = 'chord'\n{rest}")
    };
    let pause = |index: usize| {
        let at = 30_000 + 100 * index;
        format!("[[fault]]\nkind = 'pause'\ncount = 1\nat = '{at}ms'\nuntil = '{}ms'\n", at + 50)
    };
    let lookups = |count: usize| chord(600, format!("workload = [{{ op = 'lookup', count = {count}, from = '1m' }}]"));
    let jobs = [
        ("Duration", [20_000, 200_000].map(|seconds| chord(seconds, String::new()))),
        ("Lookups", [100_000, 1_000_000].map(lookups)),
        ("Writes to one key", [case("hot-key").replace("150000", "15000"), case("hot-key")]),
        ("Stored keys, `chord`", shorter(puts("chord"))),
        ("Stored keys, `kademlia`", shorter(puts("kademlia"))),
        ("Stored keys, `soft-hierarchy`", shorter(puts("soft-hierarchy"))),
        ("Pauses", [2_000, 20_000].map(|count| chord(60 + count / 10, (0..count).map(pause).collect()))),
    ];
    header(&["Ten times the", "Seconds", "Times the messages", "Times the time", "For ten times the messages"]);
    let file = tempfile::Builder::new().suffix(".toml").tempfile().expect("a scratch file");
    for (name, texts) in jobs {
        let [seconds, messages, time] = medians(|| {
            let [small, large] = texts.each_ref().map(|text| {
                std::fs::write(&file, text).expect("it can be written");
                run(&file.path().to_string_lossy(), &[])
            });
            let ratio = |figure: &dyn Fn(&Run) -> f64| figure(&large) / figure(&small);
            [
                large.timed("wall_seconds"),
                ratio(&|it| it.count("/messages/sent")),
                ratio(&|it| it.timed("wall_seconds")),
            ]
        });
        println!("| {name} | {seconds:.1} | {messages:.1} | {time:.1} | {:.1} |", 10.0 * time / messages);
    }
}

fn main() {
    let parts: [(&str, fn()); _] = [
        ("relay", relay),
        ("timing", timing),
        ("threads", threads),
        ("churn", churn),
        ("scale", scale),
        ("final-check", final_check),
        ("growth", growth),
    ];
    measure::run_parts(&parts);
}
