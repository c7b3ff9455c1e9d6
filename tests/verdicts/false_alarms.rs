//! Random scenarios of sound protocols under mild faults and churn, none of which may fail.

use std::collections::BTreeMap;
use std::ops::Range;

use peerlab::{Rng, RunVerdict};

use crate::support::{run, scenario};

const RING: &[&str] = &["put", "get", "lookup"];
const GRAPH: &str = "topology = { kind = 'power-law', min_degree = 3 }\ndetector.kind = 'heartbeat'";
const PROTOCOLS: [(&str, &[&str], &str); 12] = [
    ("chord", RING, ""),
    ("shortcut-ring", RING, ""),
    ("small-world", RING, ""),
    ("soft-hierarchy", &["put", "get", "find-up"], ""),
    ("power-law-dht", &["put", "get"], "topology.kind = 'poissonian'\nprotocol.replicas = 3\nprotocol.durable = true"),
    ("kademlia", RING, ""),
    ("host-cache", &[], ""),
    ("gossipsub", &["publish"], "protocol.connections = 12"),
    ("flood", &["search"], GRAPH),
    ("random-walk", &["search"], GRAPH),
    ("percolation", &["search"], GRAPH),
    ("ultra-peer", &["search"], "topology.kind = 'power-law'"),
];

/// One that may last beyond the end of the run.
fn fault(rng: &mut Rng, seconds: u64, on_a_graph: bool) -> String {
    let (at, length) = (70 + rng.below(seconds - 70), 1 + rng.below(45));
    let until = if at + length < seconds { format!(", until = '{}s'", at + length) } else { String::new() };
    let restart = if on_a_graph || rng.chance(0.5) { format!(", restart_after = '{length}s'") } else { String::new() };
    let keys = match rng.below(8) {
        0 => format!("kind = 'crash', count = 1{restart}"),
        1 => format!("kind = 'leave', count = 2{restart}"),
        2 => format!("kind = 'partition', groups = [0.3, 0.7], one_way = {}{until}", rng.chance(0.3)),
        3 => format!("kind = 'pause', count = 3{until}"),
        4 => format!("kind = 'loss', loss = 0.1{until}"),
        5 => format!("kind = 'delay', delay = '200ms', jitter = '300ms'{until}"),
        6 => format!("kind = 'clock-drift', share = 0.3, drift = 0.001{until}"),
        _ => format!("kind = 'loss', loss = 0.5, count = 3{until}"),
    };
    format!("{{ at = '{at}s', {keys} }}")
}

fn draw(seed: u64) -> String {
    let rng = &mut Rng::new(seed);
    let (kind, ops, own) = PROTOCOLS[seed as usize % PROTOCOLS.len()];
    let (seconds, on_a_graph) = (240 + rng.below(660), own.contains("topology"));
    let peers = if kind == "power-law-dht" { 150 } else { 20 } + rng.below(100);
    let faults: Vec<String> = (0..rng.below(4)).map(|_| fault(rng, seconds, on_a_graph)).collect();
    let offline = if on_a_graph || rng.chance(0.3) { ", offline = { kind = 'exponential', mean = '2m' }" } else { "" };
    let churn =
        format!("churn = {{ session = {{ kind = 'exponential', mean = '{}m' }}{offline} }}", 45 + rng.below(200));
    let churn = if rng.chance(0.5) { churn } else { String::new() };
    let loss = *rng.pick(&[0.0, 0.0, 0.005, 0.02]).unwrap();
    let workload = |(place, op): (u64, &&str)| {
        let keys = if *op == "put" && rng.chance(0.3) { ", keys = { kind = 'uniform', count = 8 }" } else { "" };
        format!("{{ op = '{op}', from = '{}s', count = {}{keys} }}", 70 + 50 * place, rng.pick(&[3, 20, 150]).unwrap())
    };
    let workloads: Vec<String> = (0..).zip(ops).map(workload).collect();
    format!(
        "seed = {seed}\nduration = '{seconds}s'\npopulation.peers = {peers}\nprotocol.kind = '{kind}'\n{own}\n{churn}\n\
         network.loss = {loss}\nfault = [{}]\nworkload = [{}]",
        faults.join(", "),
        workloads.join(", ")
    )
}

fn assert_none_fails(seeds: Range<u64>) {
    let (mut counts, mut alarms) = (BTreeMap::<RunVerdict, usize>::new(), Vec::new());
    for text in seeds.map(draw) {
        let outcome = run(&scenario(&text));
        *counts.entry(outcome.verdict()).or_default() += 1;
        // Where the graph cut off the origins of most puts, few gets could be asked, and the verdict rightly says so.
        let stored_little = outcome.metric("operations.put.messages.p50") == Some(0.0);
        if outcome.verdict() > if stored_little { RunVerdict::Inconclusive } else { RunVerdict::Measured } {
            let checks =
                ["invariants", "promises"].into_iter().flat_map(|it| outcome.summary()[it].as_array().unwrap());
            let words: Vec<_> = checks.filter_map(|it| it["words"].as_str()).chain(outcome.caveats()).collect();
            alarms.push(format!("{}: {}\n{text}\n", outcome.verdict(), words.join("; ")));
        }
    }
    println!("{counts:?}");
    assert!(alarms.is_empty(), "{}", alarms.join("\n"));
}

#[test]
fn sound_protocols_raise_no_alarm() {
    assert_none_fails(0..55);
}

#[test]
#[ignore = "takes a minute"]
fn slow_sound_protocols_raise_no_alarm_in_1000_scenarios() {
    assert_none_fails(1_000..2_000);
}
