//! What real gossipsub costs, and how it compares with the built-in one: `cargo bench`, with `-- costs` or
//! `-- comparison` for one of the two. Each run has its own process, and so its own time and memory.

#[path = "../examples/gossipsub/app.rs"]
mod app;
#[path = "../examples/gossipsub/settings.rs"]
mod settings;

use peerlab::{Error, Lab, Outcome, Scenario};
use peerlab_libp2p::Node;

const WAKU: &str = include_str!("../examples/gossipsub/waku.toml");
/// A virtual minute with ten dials a node, and ten signed messages of 10 kB.
const MINUTE: &str = "duration = '1m'\nprotocol = { kind = 'libp2p-gossipsub', connections = 20 }
    workload = [{ op = 'publish', value_size = 10000, from = '20s', until = '50s', count = 10, timeout = '10s' }]";
const CHURN: &str = "{ from = '20s', session = { kind = 'exponential', mean = '10m' }, graceful = 0.5 }";

fn run(scenario: &Scenario) -> Result<Outcome, Error> {
    Lab::new().register::<Node<app::Pubsub>>().run(scenario)
}

fn figure(outcome: &Outcome, path: &str) -> f64 {
    outcome.metric(path).unwrap_or(f64::NAN)
}

fn costs() -> Result<(), Error> {
    println!("{:>6}{:>11}{:>13}{:>11}{:>18}", "nodes", "MB a node", "CPU seconds", "messages", "µs a message");
    for nodes in [1_000, 5_000] {
        let outcome = run(&Scenario::from_toml(MINUTE)?.with("population.peers", nodes)?)?;
        assert_eq!(figure(&outcome, "operations.publish.coverage"), 1.0);
        let [bytes, seconds] =
            ["peak_rss_bytes", "cpu_seconds"].map(|it| outcome.timing()[it].as_f64().unwrap_or(f64::NAN));
        let (each, messages) = (bytes / 1e6 / f64::from(nodes), figure(&outcome, "messages.sent"));
        println!("{nodes:>6}{each:>11.2}{seconds:>13.1}{messages:>11}{:>18.1}", 1e6 * seconds / messages);
    }
    Ok(())
}

fn comparison() -> Result<(), Error> {
    const FIGURES: [&str; 6] = [
        "operations.first.arrival_ms.mean",
        "operations.warm.arrival_ms.mean",
        "operations.warm.arrival_ms.p95",
        "operations.warm.duplicates",
        "operations.warm.coverage",
        "protocol.mesh.mean",
    ];
    println!("bytes | churn | {}, each as real / built-in", FIGURES.join(" | "));
    for (size, has_churn) in [(10_000, false), (10_000, true), (100_000, false), (100_000, true)] {
        let of_kind = |kind: &str| {
            let mut scenario = Scenario::from_toml(&WAKU.replace("libp2p-gossipsub", kind))?;
            for workload in ["first", "warm"] {
                scenario = scenario.with(&format!("workload.{workload}.value_size"), size)?;
            }
            run(&if has_churn { scenario.with("churn", CHURN)? } else { scenario })
        };
        let (real, model) = (of_kind("libp2p-gossipsub")?, of_kind("gossipsub")?);
        let cells = FIGURES.map(|name| {
            let [real, model] = [&real, &model].map(|outcome| figure(outcome, name));
            format!("{real:.3} / {model:.3} = {:.2}", real / model)
        });
        println!("{size} | {has_churn} | {}", cells.join(" | "));
    }
    Ok(())
}

fn main() -> Result<(), Error> {
    let is_left_out = |other: &str| std::env::args().any(|argument| argument == other);
    if !is_left_out("comparison") {
        costs()?;
    }
    if is_left_out("costs") { Ok(()) } else { comparison() }
}
