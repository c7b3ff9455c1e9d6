//! Schedules a second, for 50 peers and ten virtual minutes: `cargo bench --bench explore`.

use std::time::Instant;

use peerlab::{ExploreOptions, Lab, Scenario};

const RUNS: usize = 500;
const PROTOCOLS: [&str; 6] = ["chord", "shortcut-ring", "small-world", "soft-hierarchy", "power-law-dht", "host-cache"];

/// Five minutes of faults and five of quiet, with 100 operations where the protocol stores values.
fn scenario(kind: &str) -> Result<Scenario, peerlab::ScenarioError> {
    let topology = if kind == "power-law-dht" { "topology.kind = 'poissonian'" } else { "" };
    let workload = match kind {
        "host-cache" => "",
        _ => "workload = [{ op = 'put', count = 50 }, { op = 'get', count = 50 }]",
    };
    Scenario::from_toml(&format!(
        "duration = '10m'\npopulation.peers = 50\nprotocol.kind = '{kind}'\nexplore.until = '5m'\n{topology}\n{workload}"
    ))
}

fn rate(scenario: &Scenario, threads: usize) -> Result<f64, peerlab::Error> {
    let mut options = ExploreOptions::default();
    (options.runs, options.threads) = (RUNS, Some(threads));
    let began = Instant::now();
    let exploration = Lab::new().explore(scenario, &options)?;
    assert!(exploration.passed(), "shrinking would be timed too: {exploration}");
    Ok(RUNS as f64 / began.elapsed().as_secs_f64())
}

fn main() -> Result<(), peerlab::Error> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    println!("{:<16}{:>10}{:>10}{:>10}", "schedules/s", "1 core", format!("{cores} cores"), "ratio");
    for kind in PROTOCOLS {
        let scenario = scenario(kind)?;
        let (alone, together) = (rate(&scenario, 1)?, rate(&scenario, cores)?);
        println!("{kind:<16}{alone:>10.0}{together:>10.0}{:>10.2}", together / alone);
    }
    Ok(())
}
