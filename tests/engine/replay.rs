//! Properties of random scenarios of every built-in protocol, with churn and faults on.

use peerlab::{Lab, Outcome, Rng, RunOptions, Scenario};

use crate::support::{column, load, number, result_file, run, scenario, with};

/// Each protocol's tables and operations.
const PROTOCOLS: [(&str, &[&str]); 14] = [
    ("protocol.kind = 'relay'", &[]),
    ("protocol.kind = 'percolation'\ntopology.kind = 'power-law'", &["search"]),
    ("protocol.kind = 'flood'\ntopology = { kind = 'erdos-renyi', mean_degree = 4 }", &["search"]),
    ("protocol.kind = 'random-walk'\ntopology = { kind = 'random-regular', degree = 4 }", &["search"]),
    ("protocol.kind = 'ultra-peer'\ntopology.kind = 'power-law'", &["search"]),
    ("protocol.kind = 'host-cache'", &[]),
    ("protocol = { kind = 'gossipsub', connections = 8, validate = '5ms' }", &["publish"]),
    ("protocol.kind = 'flood'\noverlay.kind = 'host-cache'", &["search"]),
    ("protocol.kind = 'shortcut-ring'", &["lookup", "put", "get"]),
    ("protocol.kind = 'small-world'", &["lookup", "put", "get"]),
    ("protocol.kind = 'chord'", &["lookup", "put", "get"]),
    ("protocol = { kind = 'kademlia', k = 5 }", &["lookup", "put", "get"]),
    ("protocol.kind = 'soft-hierarchy'", &["find-up", "put", "get"]),
    ("protocol.kind = 'power-law-dht'\ntopology = { kind = 'poissonian', alpha = 1.3 }", &["put", "get"]),
];

fn random_scenario(seed: u64) -> Scenario {
    let rng = &mut Rng::new(seed);
    let (protocol, ops) = PROTOCOLS[seed as usize % PROTOCOLS.len()];
    let peers = 30 + rng.below(40);
    let mut any = |choices: &[&'static str]| *rng.pick(choices).unwrap();
    let mut lines = vec![format!("seed = {seed}\nduration = '100s'\npopulation.peers = {peers}\n{protocol}")];
    let uses_no_detector =
        ["relay", "power-law-dht", "gossipsub", "kademlia"].iter().any(|kind| protocol.contains(kind));
    lines.extend(
        [
            any(&[
                "",
                "network.latency = { kind = 'constant', delay = '30ms' }",
                "network.latency = { kind = 'uniform', min = '300us', max = '90ms' }",
                "network.latency = { kind = 'log-normal', median = '40ms', sigma = 0.7 }",
            ]),
            any(&["", "network.loss = 0.05", "network.jitter = '30ms'"]),
            any(&["", "network.duplicate = 0.001", "network.bandwidth = '20kbit/s'\nnetwork.queue = '300B'"]),
            if uses_no_detector {
                ""
            } else {
                any(&["", "detector.kind = 'ideal'", "detector = { interval = '1s', timeout = '3s' }"])
            },
            any(&["", "", "hosts = [{ name = 'home', share = 0.3, reachable = false, downlink = '50kbit/s' }]"]),
            "churn.session = { kind = 'exponential', mean = '90s' }",
            any(&["", "churn.arrivals = 'replace'", "churn.offline = { kind = 'exponential', mean = '5s' }"]),
        ]
        .map(String::from),
    );
    lines.extend(ops.iter().map(|op| format!("[[workload]]\nop = '{op}'\ncount = 60\ntimeout = '10s'")));
    for at in [23_456, 40_000, 61_007] {
        let fault = any(&[
            "kind = 'crash'\nshare = 0.3\nrestart_after = '7s'",
            "kind = 'crash'\nhighest_degree = 3",
            "kind = 'leave'\ncount = 5",
            "kind = 'partition'\ngroups = [0.4, 0.6]\nuntil = '70s'",
            "kind = 'partition'\ngroups = [0.5, 0.5]\none_way = true\nuntil = '65s'",
            "kind = 'pause'\nshare = 0.2\nuntil = '75s'",
            "kind = 'pause'\ncount = 2",
            "kind = 'loss'\nloss = 0.4\nshare = 0.5\nuntil = '66s'",
            "kind = 'delay'\njitter = '2s'\nuntil = '80s'",
            "kind = 'clock-drift'\ndrift = 0.2\nshare = 0.5",
        ]);
        lines.push(format!("[[fault]]\nat = '{at}ms'\n{fault}"));
    }
    scenario(&lines.join("\n"))
}

fn on_threads(scenario: &Scenario, threads: usize) -> Outcome {
    let mut options = RunOptions::default();
    (options.threads, options.force_threads) = (Some(threads), true);
    Lab::new().run_with(scenario, &options).unwrap()
}

#[test]
fn every_message_peer_and_operation_is_accounted_for() {
    for seed in 0..120 {
        // `run` itself checks the messages.
        let outcome = run(&random_scenario(seed));
        let count = |path: &str| number(&outcome, path);
        assert_eq!(
            count("peers.joined"),
            count("peers.live") + count("peers.left") + count("peers.crashed"),
            "seed {seed}"
        );
        for name in outcome.summary()["operations"].as_object().unwrap().keys() {
            let endings = ["succeeded", "failed", "timed_out", "abandoned"]
                .map(|ending| count(&format!("operations.{name}.{ending}")));
            assert_eq!(endings.iter().sum::<f64>(), 60.0, "seed {seed}");
        }
    }
}

#[test]
fn the_number_of_threads_changes_no_result_file() {
    for seed in 200..236 {
        let scenario = random_scenario(seed);
        let (one, several) = (on_threads(&scenario, 1), on_threads(&scenario, 2 + seed as usize / 12 % 2));
        for file in ["summary.json", "operations.csv", "timeseries.csv", "overlay.edges"] {
            assert!(result_file(&one, file) == result_file(&several, file), "{file} differs for seed {seed}");
        }
    }
}

#[test]
fn threads_that_come_and_go_with_the_load_change_nothing() {
    let scenario = load("relay", &["population.peers=20000", "duration=3s", "network.loss=0.15"]);
    assert_eq!(Lab::new().run(&scenario).unwrap().summary(), run(&scenario).summary());
}

/// Each peer's events of up to 100 ms are handled together, unless the observer stops the run in between.
#[test]
fn long_windows_change_nothing() {
    for protocol in ["gossipsub', connections = 8, validate = '5ms", "host-cache"] {
        let work = if protocol == "host-cache" {
            "detector = { interval = '60ms', timeout = '1s' }"
        } else {
            "workload = [{ op = 'publish', count = 60, from = '5s' }]"
        };
        let scenario = scenario(&format!(
            "duration = '10s'\npopulation.peers = 150\nprotocol = {{ kind = '{protocol}' }}\n{work}\n\
             network.latency = {{ kind = 'uniform', min = '100ms', max = '110ms' }}\nobserve.final_check = false\n\
             churn.session = {{ kind = 'exponential', mean = '3m' }}"
        ));
        let stopped = run(&with(scenario.clone(), &["observe.every=10ms"]));
        for threads in [1, 3] {
            let outcome = on_threads(&scenario, threads);
            ["digest", "messages"].iter().for_each(|&it| assert_eq!(outcome.summary()[it], stopped.summary()[it]));
        }
    }
}

#[test]
fn neither_threads_nor_looks_decide_whether_a_burst_is_a_storm() {
    let burst = scenario(
        "duration = '8s'\npopulation.peers = 200\nprotocol = { kind = 'gossipsub', connections = 6, d = 4 }\n\
         network.latency = { kind = 'constant', delay = '100ms' }\nobserve.final_check = false\n\
         workload = [{ op = 'publish', count = 6, from = '4s', until = '6s', value_size = 30000 }]",
    );
    let endings = [1_200, 1_500, 1_800, 2_200, 3_000, 9_000].map(|limit| {
        let [alone, others @ ..] = [(1, "10s"), (3, "10s"), (1, "37ms"), (2, "50ms")].map(|(threads, every)| {
            let mut options = RunOptions::default();
            (options.threads, options.force_threads) = (Some(threads), true);
            let limited =
                with(burst.clone(), &[&format!("limits.pending_events={limit}"), &format!("observe.every={every}")]);
            Lab::new().run_with(&limited, &options).err().map(|error| error.to_string())
        });
        assert!(others.iter().all(|other| other.is_some() == alone.is_some()), "{limit}: {alone:?} {others:?}");
        alone
    });
    assert!(endings[0].is_some() && endings[5].is_none(), "{endings:?}");
}

#[test]
fn looking_more_often_changes_nothing_that_happens() {
    for seed in 300..324 {
        let scenario = random_scenario(seed);
        let (seldom, often) =
            (run(&with(scenario.clone(), &["observe.every=100s"])), run(&with(scenario, &["observe.every=333ms"])));
        for field in ["digest", "messages", "operations", "peers", "protocol"] {
            assert_eq!(seldom.summary()[field], often.summary()[field], "{field} differs for seed {seed}");
        }
    }
}

#[test]
fn the_scenario_in_the_results_replays_the_run() {
    for seed in 400..424 {
        let first = run(&random_scenario(seed));
        let filled = result_file(&first, "scenario.toml");
        let second = run(&scenario(&filled));
        assert_eq!(first.summary(), second.summary(), "seed {seed}");
        assert_eq!(filled, result_file(&second, "scenario.toml"));
    }
}

#[test]
fn one_seed_gives_one_run_and_another_seed_another() {
    let summary = |seed: u64| result_file(&run(&random_scenario(9).with("seed", seed).unwrap()), "summary.json");
    let digest = |summary: String| summary.lines().find(|line| line.contains("digest")).unwrap().to_owned();
    assert_eq!(summary(1), summary(1));
    assert_ne!(digest(summary(1)), digest(summary(2)));
}

#[test]
fn neither_loss_nor_the_protocol_changes_who_joins_or_who_is_asked() {
    let base = scenario(
        "duration = '3m'\npopulation.peers = 40\nprotocol.kind = 'chord'\n\
         churn.session = { kind = 'exponential', mean = '2m' }\n[[workload]]\nop = 'put'\ncount = 50",
    );
    let plan = |overrides: &[&str]| {
        let outcome = run(&with(base.clone(), overrides));
        let peers = ["live", "joined", "left", "crashed"].map(|count| outcome.summary()["peers"][count].clone());
        (peers, column(&outcome, "operations.csv", "origin"))
    };
    assert_eq!(plan(&[]), plan(&["network.loss=0.2"]));
    assert_eq!(plan(&[]), plan(&["protocol.kind=soft-hierarchy"]));
}
