//! Latencies and message counts against closed forms.

use super::{log, play, story};
use crate::support::probe::MANY;
use crate::support::{assert_near, load, number, run};

const BURST: &str = "[0, '0s', 'send-many', 1]";

/// The delays of many messages in milliseconds, shortest first.
fn delays(overrides: &[&str]) -> Vec<f64> {
    log(&play(BURST, "", overrides), 1).into_iter().map(|(_, millis)| millis).collect()
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

#[test]
fn constant_latency_is_exact_below_a_millisecond_too() {
    assert_eq!(story(&play("[0, '1s', 'send', 1]", "", &[]), 1), ["hello from 0 at 1050"]);
    assert_eq!(
        story(&play("[0, '1s', 'send', 1]", "", &["network.latency.delay=43us"]), 1),
        ["hello from 0 at 1000.043"]
    );
}

#[test]
fn zero_latency_is_raised_to_a_microsecond() {
    assert_eq!(
        story(&play("[0, '1s', 'send', 1]", "", &["network.latency.delay=0s"]), 1),
        ["hello from 0 at 1000.001"]
    );
}

#[test]
fn uniform_latency_has_its_bounds_and_quartiles_and_arrives_in_order() {
    let delays = delays(&["network.latency={ kind = 'uniform', min = '10ms', max = '100ms' }"]);
    assert!(delays.is_sorted() && delays[0] >= 10.0 && delays[MANY - 1] <= 100.0);
    for (quarter, expected) in [(1, 32.5), (2, 55.0), (3, 77.5)] {
        assert_near(delays[MANY * quarter / 4], expected, 1.0);
    }
}

#[test]
fn log_normal_latency_has_its_median_and_mean() {
    let delays = delays(&["network.latency={ kind = 'log-normal', median = '40ms', sigma = 0.5 }"]);
    assert_near(delays[MANY / 2], 40.0, 0.6);
    assert_near(mean(&delays), 40.0 * 0.125f64.exp(), 0.6);
}

#[test]
fn jitter_adds_a_uniform_amount() {
    let delays = delays(&["network.jitter=20ms"]);
    assert!(delays[0] >= 50.0 && delays[MANY - 1] <= 70.0);
    assert_near(mean(&delays), 60.0, 0.15);
}

#[test]
fn geo_round_trips_average_half_the_way_round_the_globe() {
    let workload = "[[workload]]\nop = 'ping'\ncount = 20000\nuntil = '9s'";
    let outcome = play("", workload, &["network.latency.kind=geo", "population.peers=5000"]);
    // Two random points are a quarter of 40,030 km apart on average.
    assert_near(number(&outcome, "operations.ping.latency_ms.mean"), 2.0 * (5.0 + 10_007.5 / 200.0), 2.5);
    assert!(number(&outcome, "operations.ping.latency_ms.min") >= 10.0);
    assert!(number(&outcome, "operations.ping.latency_ms.max") <= 210.2);
}

#[test]
fn a_matrix_gives_each_direction_its_own_cell_and_halves_round_trips() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("matrix.txt");
    std::fs::write(&path, "0 20 7\n60 0 7\n7 7 0\n").unwrap();
    for (values, there, back) in [("rtt", 10, 30), ("one-way", 20, 60)] {
        let latency = format!(
            "network.latency={{ kind = 'matrix', path = '{}', unit = 'ms', values = '{values}' }}",
            path.display()
        );
        let outcome = play("[0, '0s', 'send', 1], [1, '0s', 'send', 0]", "", &[&latency]);
        assert_eq!(story(&outcome, 1), [format!("hello from 0 at {there}")]);
        assert_eq!(story(&outcome, 0), [format!("hello from 1 at {back}")]);
    }
}

#[test]
fn loss_and_duplication_happen_at_their_rates() {
    let outcome = play(BURST, "", &["network.loss=0.25", "network.duplicate=0.1"]);
    assert_near(number(&outcome, "messages.dropped.loss") / MANY as f64, 0.25, 0.01);
    assert_near(number(&outcome, "messages.duplicated") / MANY as f64, 0.75 * 0.1, 0.007);
    assert_eq!(log(&outcome, 1).len() as f64, number(&outcome, "messages.delivered"));
}

#[test]
fn an_uplink_sends_one_message_after_another_and_drops_what_its_queue_cannot_hold() {
    // One byte names the variant, one gives the length, and 28 are headers: 125 bytes, or 1 ms at 1 Mbit/s.
    let outcome = play(BURST, "", &["protocol.padding=95", "network.bandwidth=1Mbit/s", "network.queue=375B"]);
    assert_eq!(story(&outcome, 1), ["hello from 0 at 51", "hello from 0 at 52", "hello from 0 at 53"]);
    assert_eq!(number(&outcome, "messages.dropped.overflow"), (MANY - 3) as f64);
    assert_eq!(number(&outcome, "messages.by_kind.hello.bytes"), (97 * MANY) as f64);
}

#[test]
fn ties_go_to_the_lower_sender_and_a_timer_inside_a_window_keeps_its_place() {
    let script = "[3, '0s', 'send', 1], [0, '0s', 'send', 1], [2, '2ms', 'send', 1], [1, '51ms', 'note', 7], [1, '0s', 'note', 8]";
    let expected = ["timer 8 at 0", "hello from 0 at 50", "hello from 3 at 50", "timer 7 at 51", "hello from 2 at 52"];
    assert_eq!(story(&play(script, "", &[]), 1), expected);
}

#[test]
fn timers_fire_on_time_from_nanoseconds_to_years() {
    let script = "[0, '400d', 'note', 4], [0, '3h', 'note', 3], [0, '82s', 'note', 2], [0, '1ns', 'note', 1]";
    for latency in ["network.latency.delay=50ms", "network.latency.delay=1us"] {
        let times: Vec<f64> =
            log(&play(script, "", &["duration=500d", latency]), 0).into_iter().map(|(_, at)| at).collect();
        assert_eq!(times, [1e-6, 82e3, 3.0 * 3.6e6, 400.0 * 86.4e6]);
    }
}

#[test]
fn a_message_to_an_address_that_never_was_is_dropped_as_dead() {
    let outcome = play("[0, '0s', 'send', 4], [0, '0s', 'send', 9000000000000]", "", &[]);
    assert_eq!(number(&outcome, "messages.dropped.dead"), 2.0);
}

#[test]
fn relay_delivers_one_token_a_peer_for_each_latency() {
    let constant = ["population.peers=300", "duration=1001ms", "network.latency={ kind = 'constant', delay = '50ms' }"];
    let outcome = run(&load("relay", &constant));
    assert_eq!(number(&outcome, "messages.delivered"), 300.0 * 20.0);
    assert_eq!(number(&outcome, "messages.in_flight"), 300.0);
    assert_eq!(number(&outcome, "load.mean"), 20.0);
    // Renewal theory: t / mean + (variance - mean²) / (2 mean²) renewals by time t.
    let uniform = run(&load("relay", &["population.peers=2000", "duration=5s"]));
    assert_near(number(&uniform, "load.mean"), 5000.0 / 55.0 + (675.0 - 3025.0) / 6050.0, 0.35);
}
