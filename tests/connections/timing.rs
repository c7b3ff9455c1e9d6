//! Transfer times against closed forms.

use super::{pipes, times};
use crate::support::{assert_near, number};

const SEGMENT: usize = 1448;
const RENO: &str = "network.connections.congestion=reno";
/// What a byte takes on a link, with its part of the headers.
const ON_WIRE: f64 = 1500.0 / SEGMENT as f64;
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
fn an_idle_connection_starts_slowly_again_unless_it_is_told_not_to_or_is_shadows() {
    let flows = "[1, 0, '0s', 1, 200000], [1, 0, '10s', 1, 190000]";
    assert_eq!(last_block(flows, &[]), 10_000.0 + 3.5 * ROUND_TRIP);
    assert_eq!(last_block(flows, &[RENO, "network.connections.idle_restart=true"]), 10_000.0 + 3.5 * ROUND_TRIP);
    for setting in [RENO, "network.connections.idle_restart=false"] {
        assert_eq!(last_block(flows, &[setting]), 10_000.0 + ROUND_TRIP / 2.0);
    }
}

#[test]
fn a_window_that_is_little_used_shrinks_as_one_that_is_idle() {
    let chatter: String = (0..100).map(|n| format!("[1, 0, '{}ms', 1, 100], ", 2_000 + 150 * n)).collect();
    let flows = format!("[1, 0, '0s', 1, 2000000], {chatter}[1, 0, '17s', 1, 190000]");
    assert_eq!(last_block(&flows, &[]), 17_000.0 + 3.5 * ROUND_TRIP);
    assert_eq!(last_block(&flows, &[RENO]), 17_000.0 + ROUND_TRIP / 2.0);
}

#[test]
fn a_long_transfer_runs_at_the_rate_of_its_slower_link() {
    for links in [
        ["network.bandwidth=10Mbit/s"; 2],
        ["network.downlink=10Mbit/s"; 2],
        ["network.bandwidth=50Mbit/s", "network.downlink=10Mbit/s"],
    ] {
        for flows in ["[1, 0, '0s', 1, 50000000]", "[1, 0, '0s', 500, 100000]"] {
            // Slow start leaves the link idle for two or three round trips, after the handshake's one.
            assert_near(last_block(flows, &links), 40_000.0 * ON_WIRE + 4.0 * ROUND_TRIP, ROUND_TRIP);
        }
    }
}

#[test]
fn the_default_queue_lets_a_fast_link_be_filled() {
    let took = last_block("[1, 0, '0s', 1, 500000000]", &["network.bandwidth=200Mbit/s"]);
    assert_near(took / (20_000.0 * ON_WIRE), 1.05, 0.05);
}

#[test]
fn a_warm_message_takes_its_time_on_the_slower_link_and_not_on_both() {
    let flows = "[1, 0, '0s', 1, 2000000], [1, 0, '20s', 1, 100000]";
    for (up, down) in [(10, 20), (20, 10), (10, 10)] {
        let links = [format!("network.bandwidth={up}Mbit/s"), format!("network.downlink={down}Mbit/s")];
        let took = last_block(flows, &[&links[0], &links[1], "network.connections.idle_restart=false"]);
        assert_near(took, 20_000.0 + 80.0 * ON_WIRE + ROUND_TRIP / 2.0, 0.1);
    }
}

#[test]
fn a_small_message_waits_for_the_queue_and_not_for_another_connections_window() {
    let waits = |link: &str, more: &str| {
        let (bulk, small) = if link == "bandwidth" { ([0, 1], [0, 2]) } else { ([1, 0], [2, 0]) };
        let flow = |[from, to]: [u64; 2], rest: &str| format!("[{from}, {to}, {rest}]");
        let flows = [flow(bulk, "'0s', 1, 20000000"), flow(small, "'0s', 0, 0"), flow(small, "'20s', 1, 100")];
        times(&pipes(&flows.join(", "), &[&format!("network.{link}=2Mbit/s"), more]), small[1], "block")[0] - 20_050.0
    };
    for link in ["bandwidth", "downlink"] {
        assert!((10.0..101.0).contains(&waits(link, "seed=1")), "{}", waits(link, "seed=1"));
        assert!((300.0..1_001.0).contains(&waits(link, "network.queue=1s")));
    }
    // Shadow's uplink holds the whole window, and CoDel keeps its downlink short.
    assert!(waits("bandwidth", RENO) > 5_000.0 && waits("downlink", RENO) < 50.0);
    assert!(waits("bandwidth", "network.queue=shadow") > 500.0);
}

#[test]
fn headers_and_acknowledgements_are_counted_and_take_time() {
    let on_wire =
        |flows, more: &[&str]| number(&pipes(flows, &[&["duration=20s"], more].concat()), "messages.wire_bytes");
    // A block's encoding adds four bytes. The handshake is two packets, and every second segment is acknowledged.
    assert_eq!(on_wire("[1, 0, '0s', 1, 144796]", &[]), 144_800.0 + 52.0 * (2.0 + 100.0 + 50.0));
    assert_eq!(on_wire("[1, 0, '0s', 1, 145996]", &[RENO]), 146_000.0 + 40.0 * (2.0 + 100.0 + 50.0));
    assert_eq!(on_wire("[1, 0, '0s', 1, 8]", &[]), 10.0 + 52.0 * 4.0);
    assert_eq!(on_wire("[1, 0, '0s', 3, 8]", &["protocol.as_datagrams=true"]), 3.0 * 38.0);
    assert_eq!(on_wire("[1, 0, '0s', 1, 59996]", &["protocol.as_datagrams=true"]), 60_008.0 + 41.0 * 20.0);
    // A receiver that can acknowledge only so fast, and drops none, holds its sender to that.
    let slow_acks = "hosts=[{ name = 'receiver', peers = [0], uplink = '52kbit/s' }]";
    for queue in ["network.queue=100s", "network.queue=shadow"] {
        assert_near(last_block("[1, 0, '0s', 1, 28960000]", &[slow_acks, queue]) / 80_000.0, 0.95, 0.1);
    }
}

#[test]
fn acknowledgements_that_overflow_a_queue_are_thinned_out_and_leave_room_for_data() {
    let flows = "[1, 0, '0s', 10, 3000000], [0, 1, '5s', 1, 100]";
    for slow in ["peers = [0], uplink = '50kbit/s'", "peers = [1], downlink = '50kbit/s'"] {
        let outcome = pipes(flows, &[&format!("hosts=[{{ name = 'slow', {slow} }}]")]);
        assert_eq!(times(&outcome, 0, "block").len(), 10, "{slow}");
        assert!(times(&outcome, 1, "block")[0] < 5_500.0 && number(&outcome, "connections.timed_out") == 0.0);
    }
}

#[test]
fn a_paused_receiver_takes_in_no_more_of_a_long_message_than_buffers_hold() {
    let pause = "fault=[{ kind = 'pause', at = '200ms', until = '100s', peers = [0] }]";
    let settings = [pause, "network.bandwidth=1Mbit/s", "network.connections.buffer=100kB"];
    assert_near(last_block("[1, 0, '0s', 1, 5000000]", &settings), 140_000.0, 1_500.0);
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
    // The link is busy until the last flows, which have lost most, are alone.
    assert_near(arrivals[9] / (8_000.0 * ON_WIRE), 1.1, 0.1);
    assert!(arrivals[0] > 0.5 * arrivals[9], "they take turns: {arrivals:?}");
    let fanned = pipes(&ten(&|to| format!("[0, {to}, '0s', 1, 1000000]")), &links);
    let last = (1..=10).map(|peer| times(&fanned, peer, "block")[0]).fold(0.0, f64::max);
    assert_near(last / (4_000.0 * ON_WIRE), 1.15, 0.15);
}

#[test]
fn under_loss_renos_throughput_follows_the_mathis_formula() {
    for loss in [0.001, 0.002, 0.005, 0.01, 0.02] {
        for (size, jitter) in [(100_000, "0s"), (100_000, "2ms"), (1_000, "0s")] {
            let settings = [format!("network.loss={loss}"), format!("network.jitter={jitter}")];
            let outcome = pipes(
                &format!("[1, 0, '0s', 1000000000, {size}]"),
                &[&settings[0], &settings[1], RENO, "duration=10m"],
            );
            let bytes = times(&outcome, 0, "block").iter().filter(|&&at| at > 20_000.0).count() * size;
            let ratio = (bytes as f64 / 580.0) / (1460.0 / 0.1 * f64::sqrt(1.5 / loss));
            println!("loss {loss}, blocks of {size}, jitter {jitter}: {ratio:.2} of the formula");
            assert_near(ratio, 1.0, 0.3);
            assert_eq!(number(&outcome, "messages.dropped.loss"), 0.0, "loss costs time, not data");
        }
    }
}

/// RFC 9438, section 5.1: on a long path, the mean window is 1.054 × (round trip / loss)^0.75 segments.
#[test]
fn under_loss_cubics_throughput_follows_its_response_function() {
    for loss in [1e-4, 1e-5] {
        let settings = [
            &*format!("network.loss={loss}"),
            "network.latency.delay=150ms",
            "duration=2h",
            "network.connections.buffer=64MiB",
        ];
        let blocks = times(&pipes("[1, 0, '0s', 1000000000, 10000000]", &settings), 0, "block");
        let window = blocks.iter().filter(|&&at| at > 200_000.0).count() as f64 * 1e7 / SEGMENT as f64 / 7_000.0 * 0.3;
        assert_near(window / (1.054 * f64::powf(0.3 / loss, 0.75)), 1.0, 0.25);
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
    let outcome = pipes("[1, 0, '0s', 8, 969]", &settings);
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
    assert_eq!(done("kind = 'pause', until = '1s'"), [130.0, 1_070.0, 1_100.0]);
}

#[test]
fn a_busy_peer_holds_only_so_many_datagrams() {
    let outcome = pipes("[1, 0, '0s', 5000, 10]", &["protocol.work=1ms", "protocol.as_datagrams=true"]);
    assert_eq!(number(&outcome, "messages.dropped.overflow"), 5_000.0 - 4_097.0);
}

#[test]
fn a_large_datagrams_fragments_cross_both_links_at_once() {
    let settings = ["protocol.as_datagrams=true", "network.bandwidth=12Mbit/s", "network.downlink=12Mbit/s"];
    // They are 40 full packets, and the last takes a millisecond more on the downlink.
    assert_eq!(last_block("[1, 0, '0s', 1, 59188]", &settings), 50.0 + 41.0);
}
