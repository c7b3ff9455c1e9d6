//! Transfer times against those of Linux's own TCP. `docs/reference/connections.md` gives the method.

use super::{pipes, times};

/// When the measured transfer begins, in milliseconds. All before it has long ended.
const START: f64 = 60_000.0;
const RUNS: u32 = 101;

/// The time until the last flow of a row is through, in the run with this number.
fn last_ms(row: &[&str], run: u32) -> f64 {
    let [flows, bottleneck, rate, one_way, queue, loss, before, bytes, ..] = *row else { panic!("{row:?}") };
    let number = |text: &str| text.parse::<f64>().unwrap();
    let ends = |host: u64| if bottleneck == "uplink" { (0, host) } else { (host, 0) };
    let mut all = Vec::new();
    let mut add = |host, at: f64, count, bytes: f64| {
        all.push(format!("[{}, {}, '{}us', {count}, {bytes}]", ends(host).0, ends(host).1, (at * 1e3).round()));
    };
    let hosts = 1..=number(flows) as u64;
    for host in hosts.clone() {
        add(host, 0.0, 0, 0.0);
        match before {
            "idle" => add(host, START - 30_000.0, 1, number(bytes)),
            "chatter" => (1..=60).for_each(|n| add(host, START - f64::from(n) * 3.0 * number(one_way), 1, 1_000.0)),
            _ => {}
        }
        // Threads start one after another.
        add(host, START + (host - 1) as f64 * 0.1 * f64::from(1 + run % 5), 1, number(bytes));
    }
    if before == "bulk" {
        let began = START - 4_000.0 - 2_000.0 * (f64::from(run) + 0.5) / f64::from(RUNS);
        add(11, 0.0, 0, 0.0);
        add(11, began, 1, number(rate) * 1e6);
    }
    let settings = [
        format!("seed={run}"),
        "duration=2m".into(),
        format!(
            "network={{ latency = {{ kind = 'constant', delay = '{one_way}ms' }}, loss = {loss}, queue = '{queue}KiB' }}"
        ),
        format!("hosts=[{{ name = 'hub', peers = [0], {bottleneck} = '{rate}Mbit/s' }}]"),
        "protocol.names_senders=true".into(),
    ];
    let outcome = pipes(&all.join(", "), &settings.each_ref().map(String::as_str));
    let arrival = |host| *times(&outcome, ends(host).1, &format!("block from {}", ends(host).0)).last().unwrap();
    hosts.map(arrival).fold(0.0, f64::max) - START
}

/// Checks the median of some runs against `last_ms`, for each row of a table that `linux-tcp` has written.
fn assert_agrees(table: &str, most_misses: usize) {
    let mut misses = 0;
    let mut worst: f64 = 1.0;
    for line in table.lines().skip(1) {
        let row: Vec<&str> = line.split(',').collect();
        let mut runs: Vec<f64> = (0..RUNS).map(|run| last_ms(&row, run)).collect();
        runs.sort_by(f64::total_cmp);
        let median = runs[runs.len() / 2];
        let ratio = median / row[9].parse::<f64>().unwrap();
        println!("{line}: {median:.0} ms ({:.0} to {:.0}), ratio {ratio:.2}", runs[0], runs[runs.len() - 1]);
        misses += usize::from((ratio - 1.0).abs() > 0.2);
        worst = worst.max(ratio).max(1.0 / ratio);
    }
    assert!(
        misses <= most_misses && worst <= 1.5,
        "{misses} rows are off by over a fifth, and one by {worst:.2} times"
    );
}

#[test]
fn transfers_drawn_at_random_take_as_long_as_on_linux() {
    assert_agrees(include_str!("linux-transfers.csv"), 2);
}

#[test]
#[ignore = "reads the folder PEERLAB_DATA"]
fn real_data_chosen_transfers_take_as_long_as_on_linux() {
    assert_agrees(&std::fs::read_to_string(crate::support::real_data("tcp/linux-transfers.csv")).unwrap(), 2);
}
