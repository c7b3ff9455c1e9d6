//! Every built-in protocol gives the same results under all three runtimes.

use peerlab::{Outcome, Runtime, Scenario};

use crate::support::{self, number};

const SEEDS: u64 = 4;
const RUNTIMES: [Runtime; 3] = [Runtime::Virtual, Runtime::Realtime, Runtime::Udp];

/// Each protocol's name, the operations to compare, and its scenario. All end in five quiet
/// minutes, so that their "eventually" invariants fall due.
fn cases() -> Vec<(&'static str, Vec<&'static str>, String)> {
    const POWER_LAW: &str = "topology = { kind = 'power-law', exponent = 2, min_degree = 2, max_degree = 30 }";
    const POISSONIAN: &str = "topology = { kind = 'poissonian', alpha = 1.2 }";
    let protocols: [(&str, &str, &[&str]); 12] = [
        ("percolation", POWER_LAW, &["search"]),
        ("flood", POWER_LAW, &["search"]),
        ("random-walk", POWER_LAW, &["search"]),
        ("ultra-peer", POWER_LAW, &["search"]),
        ("flood on host-cache", "overlay.kind = 'host-cache'", &["search"]),
        ("host-cache", "", &[]),
        ("shortcut-ring", "", &["lookup", "put", "get"]),
        ("small-world", "", &["lookup", "put", "get"]),
        ("chord", "", &["lookup", "put", "get"]),
        ("soft-hierarchy", "", &["find-up", "put", "get"]),
        ("power-law-dht", POISSONIAN, &["put", "get"]),
        ("relay", "", &[]),
    ];
    let case = |(name, footing, operations): (&'static str, &str, &[&'static str])| {
        let kind = name.split(' ').next().unwrap();
        let (duration, count) = (if kind == "relay" { "30s" } else { "6m" }, if kind == "flood" { 50 } else { 300 });
        let workload = |&op: &&str| {
            let (from, until) = if op == "get" { ("4m", "330s") } else { ("2m", "210s") };
            format!("[[workload]]\nop = '{op}'\nfrom = '{from}'\nuntil = '{until}'\ncount = {count}\n")
        };
        let workloads: String = operations.iter().map(workload).collect();
        let text = format!(
            "duration = '{duration}'\npopulation.peers = 200\nprotocol.kind = '{kind}'\n{footing}\n{workloads}"
        );
        (name, operations.to_vec(), text)
    };
    protocols.map(case).into()
}

/// The outcome of each seed under each runtime.
fn run_everywhere(scenario: &Scenario) -> [Vec<Outcome>; 3] {
    std::thread::scope(|scope| {
        let start = |runtime: Runtime| {
            let run = move |seed| move || super::run_on(runtime, &scenario.clone().with("seed", seed).unwrap());
            (1..=SEEDS).map(|seed| scope.spawn(run(seed))).collect::<Vec<_>>()
        };
        RUNTIMES.map(start).map(|runs| runs.into_iter().map(|run| run.join().unwrap()).collect())
    })
}

/// Prints a protocol's rows of the table, and returns what disagrees.
fn compare(name: &str, operations: &[&str], outcomes: &[Vec<Outcome>; 3]) -> Vec<String> {
    let mut complaints = Vec::new();
    for (runtime, runs) in RUNTIMES.iter().zip(outcomes) {
        for (run, reference) in runs.iter().zip(&outcomes[0]) {
            let invariants = &run.summary()["invariants"];
            if !run.passed() || *invariants != reference.summary()["invariants"] {
                complaints.push(format!("{name} under {runtime}: {invariants}"));
            }
        }
    }
    let mut cell = |path: String, decimals: usize, agrees: fn(f64, f64) -> bool| {
        let means =
            outcomes.each_ref().map(|runs| runs.iter().map(|run| number(run, &path)).sum::<f64>() / SEEDS as f64);
        if !means.iter().all(|&one| means.iter().all(|&other| agrees(one, other))) {
            complaints.push(format!("{name}: {path} is {means:?}"));
        }
        means.map(|mean| format!("{mean:.decimals$}")).join(" / ")
    };
    let within_a_share: fn(f64, f64) -> bool = |one, other| one <= 1.15 * other;
    for op in operations {
        let success = cell(format!("operations.{op}.success_rate"), 3, |one, other| one - other <= 0.05);
        let hops = cell(format!("operations.{op}.hops.mean"), 2, within_a_share);
        let messages = cell(format!("operations.{op}.messages.mean"), 1, within_a_share);
        println!("| {name} | {op} | {success} | {hops} | {messages} |");
    }
    let messages = cell("messages.sent".into(), 0, within_a_share);
    let worst_lag =
        outcomes.iter().flatten().filter_map(|run| run.timing()["lag_ms"]["p99"].as_f64()).fold(0.0, f64::max);
    let due =
        outcomes[0][0].summary()["invariants"].as_array().unwrap().iter().filter(|it| it["checked"] != false).count();
    println!("| {name} | whole run | | | {messages} | {due} invariants; worst p99 lag {worst_lag:.1} ms");
    complaints
}

#[test]
#[ignore = "takes minutes"]
fn full_size_every_protocol_agrees_under_all_three_runtimes() {
    let cases = cases();
    let scenarios: Vec<Scenario> = cases.iter().map(|(.., text)| support::scenario(text)).collect();
    scenarios.iter().for_each(|scenario| peerlab::Lab::new().check(scenario).unwrap());
    let outcomes: Vec<_> = std::thread::scope(|scope| {
        let runs: Vec<_> = scenarios.iter().map(|scenario| scope.spawn(|| run_everywhere(scenario))).collect();
        runs.into_iter().map(|run| run.join().unwrap()).collect()
    });
    let compared = cases.iter().zip(&outcomes).flat_map(|((name, operations, _), it)| compare(name, operations, it));
    let complaints: Vec<String> = compared.collect();
    assert!(complaints.is_empty(), "{complaints:#?}");
}
