//! What Waku's run with messages of 500 kB costs, at three sizes of network: `cargo bench --bench gossipsub`.

#[path = "support/measure.rs"]
mod measure;

use std::path::Path;

use measure::{Run, medians};

fn main() {
    let program = Path::new(env!("CARGO_BIN_EXE_peerlab"));
    println!("{:>8}{:>13}{:>10}{:>15}{:>18}", "peers", "CPU seconds", "peak MB", "warm mean ms", "CPU over the last");
    let mut last: Option<f64> = None;
    for peers in [1_000, 10_000, 100_000] {
        let settings = [
            &format!("population.peers={peers}"),
            "workload.first.value_size=500000",
            "workload.warm.value_size=500000",
        ];
        let [seconds, bytes, mean] = medians(|| {
            let run = Run::of(program, "gossipsub-waku", &settings, 1);
            assert_eq!(run.count("/operations/warm/coverage"), 1.0);
            [run.timed("cpu_seconds"), run.timed("peak_rss_bytes"), run.count("/operations/warm/arrival_ms/mean")]
        });
        let growth = last.replace(seconds).map_or_else(String::new, |last| format!("{:.1}", seconds / last));
        println!("{peers:>8}{seconds:>13.1}{:>10.0}{mean:>15.0}{growth:>18}", bytes / 1e6);
    }
}
