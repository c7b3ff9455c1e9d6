//! Does `realtime` keep up? 50,000 relay peers each hold a token that takes just under half a second
//! a hop, which makes over 100,000 messages a second. Higher rates show how far that is from the limit.
//!
//! `cargo bench --bench realtime`

use peerlab::{Lab, RunOptions, Runtime, Scenario};

const SECONDS: f64 = 20.0;
const AIM_MS: f64 = 20.0;

fn main() -> Result<(), peerlab::Error> {
    println!("runtime     peers    offered/s  delivered/s  overflow  lag p50 ms  p99 ms  max ms  cores used");
    let mut cpu_before = 0.0;
    for (runtime, peers, rate) in [
        (Runtime::Realtime, 50_000, 105_000),
        (Runtime::Realtime, 50_000, 200_000),
        (Runtime::Realtime, 50_000, 400_000),
        (Runtime::Udp, 900, 20_000),
    ] {
        let mean_ms = 1000.0 * f64::from(peers) / f64::from(rate);
        // A wide spread soon scatters the tokens, which all set out at once.
        let (min, max) = (0.02 * mean_ms, 1.98 * mean_ms);
        let scenario = Scenario::load("relay")?
            .with("duration", format!("{SECONDS}s"))?
            .with("population.peers", peers)?
            .with("network.latency.min", format!("{min:.3}ms"))?
            .with("network.latency.max", format!("{max:.3}ms"))?;
        let mut options = RunOptions::default();
        (options.runtime, options.threads) = (runtime, Some(2));
        let outcome = Lab::new().run_with(&scenario, &options)?;

        let (timing, count) = (outcome.timing(), |path| outcome.metric(path).unwrap_or(f64::NAN));
        let figure = |pointer| timing.pointer(pointer).and_then(|it| it.as_f64()).unwrap_or(f64::NAN);
        let [p50, p99, most] = ["/lag_ms/p50", "/lag_ms/p99", "/lag_ms/max"].map(figure);
        let cores = (figure("/cpu_seconds") - cpu_before) / figure("/wall_seconds");
        cpu_before = figure("/cpu_seconds");
        let (delivered, overflow) = (count("messages.delivered") / SECONDS, count("messages.dropped.overflow"));
        let verdict = if p99 < AIM_MS { "keeps up" } else { "lags" };
        println!(
            "{runtime:<8} {peers:>8} {rate:>12} {delivered:>12.0} {overflow:>9} {p50:>11.2} {p99:>7.2} {most:>7.1} \
             {cores:>11.2}  {verdict}"
        );
    }
    Ok(())
}
