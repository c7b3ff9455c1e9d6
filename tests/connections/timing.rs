//! Transfer times against closed forms.

use super::{pipes, times};
use crate::support::{assert_near, number};

const SEGMENT: usize = 1460;
const ROUND_TRIP: f64 = 100.0;

fn last_block(flows: &str, overrides: &[&str]) -> f64 {
    *times(&pipes(flows, overrides), 0, "block").last().unwrap()
}

#[test]
fn slow_start_doubles_the_window_each_round_trip() {
    for (handshake, window) in [(1, 10), (3, 10), (1, 1), (2, 32)] {
        let settings =
            format!("network.connections={{ handshake_round_trips = {handshake}, initial_window = {window} }}");
        for rounds in 1..=6 {
            // So many rounds carry this much, and a block's few bytes more take another.
            let fits = window * SEGMENT * ((1 << rounds) - 1);
            for (size, rounds) in [(fits - 5, rounds), (fits, rounds + 1)] {
                let expected = ROUND_TRIP * (f64::from(handshake + rounds) - 0.5);
                assert_eq!(
                    last_block(&format!("[1, 0, '0s', 1, {size}]"), &[&settings]),
                    expected,
                    "{size} with {settings}"
                );
            }
        }
    }
}

#[test]
fn a_connection_stays_warm_unless_it_is_to_restart() {
    let flows = "[1, 0, '0s', 1, 200000], [1, 0, '10s', 1, 200000]";
    assert_eq!(last_block(flows, &[]), 10_000.0 + ROUND_TRIP / 2.0);
    assert_eq!(last_block(flows, &["network.connections.idle_restart=true"]), 10_000.0 + 3.5 * ROUND_TRIP);
}

#[test]
fn a_long_transfer_runs_at_the_rate_of_its_slower_link() {
    for links in [
        ["network.bandwidth=10Mbit/s"; 2],
        ["network.downlink=10Mbit/s"; 2],
        ["network.bandwidth=50Mbit/s", "network.downlink=10Mbit/s"],
    ] {
        for flows in ["[1, 0, '0s', 1, 50000000]", "[1, 0, '0s', 500, 100000]"] {
            // Slow start leaves the link idle for about two round trips, after the handshake's one.
            assert_near(last_block(flows, &links), 40_000.0 + 3.5 * ROUND_TRIP, ROUND_TRIP);
        }
    }
}

#[test]
fn a_warm_message_takes_its_time_on_the_slower_link_and_not_on_both() {
    let flows = "[1, 0, '0s', 1, 2000000], [1, 0, '20s', 1, 1000000]";
    for (up, down) in [(10, 20), (20, 10), (10, 10)] {
        let links = [format!("network.bandwidth={up}Mbit/s"), format!("network.downlink={down}Mbit/s")];
        assert_near(last_block(flows, &[&links[0], &links[1]]), 20_000.0 + 800.0 + ROUND_TRIP / 2.0, 0.1);
    }
}

#[test]
fn the_buffer_bounds_the_rate() {
    let took = last_block("[1, 0, '0s', 1, 100000000]", &["network.connections.buffer=146kB"]);
    assert_near(took, 1e8 / 146e3 * ROUND_TRIP, 10.0 * ROUND_TRIP);
}

#[test]
fn senders_share_a_downlink_and_receivers_an_uplink() {
    let ten = |flow: &dyn Fn(u64) -> String| (1..=10).map(flow).collect::<Vec<_>>().join(", ");
    let links = ["network.bandwidth=20Mbit/s", "network.downlink=10Mbit/s"];
    let arrivals = times(&pipes(&ten(&|from| format!("[{from}, 0, '0s', 1, 1000000]")), &links), 0, "block");
    assert_near(arrivals[9], 8_000.0 + 1.5 * ROUND_TRIP, ROUND_TRIP / 2.0);
    assert!(arrivals[0] > 0.8 * arrivals[9], "they take turns: {arrivals:?}");
    let fanned = pipes(&ten(&|to| format!("[0, {to}, '0s', 1, 1000000]")), &links);
    let last = (1..=10).map(|peer| times(&fanned, peer, "block")[0]).fold(0.0, f64::max);
    assert_near(last, 4_000.0 + 2.0 * ROUND_TRIP, ROUND_TRIP);
}

#[test]
fn under_loss_throughput_follows_the_mathis_formula() {
    for loss in [0.001, 0.002, 0.005, 0.01, 0.02] {
        for (size, jitter) in [(100_000, "0s"), (100_000, "2ms"), (1_000, "0s")] {
            let settings = [format!("network.loss={loss}"), format!("network.jitter={jitter}")];
            let outcome =
                pipes(&format!("[1, 0, '0s', 1000000000, {size}]"), &[&settings[0], &settings[1], "duration=10m"]);
            let bytes = times(&outcome, 0, "block").iter().filter(|&&at| at > 20_000.0).count() * size;
            let ratio = (bytes as f64 / 580.0) / (SEGMENT as f64 / 0.1 * f64::sqrt(1.5 / loss));
            println!("loss {loss}, blocks of {size}, jitter {jitter}: {ratio:.2} of the formula");
            assert_near(ratio, 1.0, 0.3);
            assert_eq!(number(&outcome, "messages.dropped.loss"), 0.0, "loss costs time, not data");
        }
    }
}

#[test]
fn a_lost_last_segment_costs_a_timeout() {
    let fault = "fault=[{ kind = 'loss', loss = 1.0, at = '1s', until = '1010ms' }]";
    let arrival = last_block("[1, 0, '0s', 0, 0], [1, 0, '1s', 1, 100]", &[fault]);
    assert_near(arrival, 1_000.0 + ROUND_TRIP + 200.0 + ROUND_TRIP / 2.0, 0.01);
}

#[test]
fn datagrams_queue_for_a_downlink_and_overflow_it() {
    let settings = ["protocol.as_datagrams=true", "network.downlink=1Mbit/s", "network.queue=5000B"];
    let outcome = pipes("[1, 0, '0s', 8, 997]", &settings);
    assert_eq!(times(&outcome, 0, "block"), [58.0, 66.0, 74.0, 82.0, 90.0]);
    assert_eq!(number(&outcome, "messages.dropped.overflow"), 3.0);
}

#[test]
fn spent_time_delays_what_follows_it_and_the_peers_later_events() {
    for datagrams in ["protocol.as_datagrams=true", "protocol.as_datagrams=false"] {
        let outcome = pipes("[1, 0, '0s', 3, 10]", &["protocol.work=30ms", datagrams]);
        let after_first = |peer, what| {
            times(&outcome, peer, what).iter().map(|at| at - times(&outcome, 0, "block")[0]).collect::<Vec<_>>()
        };
        assert_eq!(
            (after_first(0, "block"), after_first(1, "done")),
            (vec![0.0, 30.0, 60.0], vec![80.0, 110.0, 140.0])
        );
    }
}

#[test]
fn work_is_lost_with_a_crash_finished_by_a_leave_and_put_off_by_a_pause() {
    let done = |fault: &str| {
        let settings = [
            "protocol.work=30ms",
            "protocol.as_datagrams=true",
            &format!("fault=[{{ at = '90ms', peers = [0], {fault} }}]"),
        ];
        times(&pipes("[1, 0, '0s', 3, 10]", &settings), 1, "done")
    };
    assert_eq!(done("kind = 'crash'"), [130.0]);
    assert_eq!(done("kind = 'leave'"), [130.0, 140.0]);
    assert_eq!(done("kind = 'pause', until = '1s'"), [130.0, 1_050.0, 1_080.0]);
}

#[test]
fn a_busy_peer_holds_only_so_many_datagrams() {
    let outcome = pipes("[1, 0, '0s', 5000, 10]", &["protocol.work=1ms", "protocol.as_datagrams=true"]);
    assert_eq!(number(&outcome, "messages.dropped.overflow"), 5_000.0 - 4_097.0);
}
