//! How connections begin and end, and how they push back.

use peerlab::{Duration, Testbed};

use super::{Pipe, log, pipes, times};
use crate::support::{assert_near, number};

const ONE_BLOCK: &str = "[1, 0, '0s', 1, 100]";

fn told(flows: &str, overrides: &[&str], peer: u64) -> Vec<(String, f64)> {
    log(&pipes(flows, overrides), peer)
}

fn words(log: &[(String, f64)]) -> Vec<&str> {
    log.iter().map(|(what, _)| what.as_str()).collect()
}

#[test]
fn a_close_comes_after_all_that_was_sent() {
    let outcome =
        pipes("[1, 0, '0s', 2, 1000000]", &["protocol.closes=true", "network.loss=0.05", "network.jitter=80ms"]);
    assert_eq!(words(&log(&outcome, 0)), ["Opened", "block", "block", "Closed(ByPeer)"]);
    assert_eq!(log(&outcome, 1), [], "the closer hears no more");
}

#[test]
fn a_peer_that_leaves_still_delivers_what_it_has_sent() {
    let settings = ["network.bandwidth=1Mbit/s", "fault=[{ kind = 'leave', at = '1s', peers = [1] }]"];
    let log = told("[1, 0, '0s', 2, 1000000]", &settings, 0);
    assert_eq!(words(&log), ["Opened", "block", "block", "Closed(ByPeer)"]);
    assert!(log[3].1 > 16_000.0);
}

#[test]
fn a_refusal_takes_the_handshake_and_delivers_nothing() {
    let outcome = pipes(ONE_BLOCK, &["protocol.refuses=true", "network.connections.handshake_round_trips=3"]);
    assert_eq!((log(&outcome, 1), log(&outcome, 0)), (vec![("Closed(Refused)".into(), 300.0)], vec![]));
    assert_eq!((number(&outcome, "connections.refused"), number(&outcome, "messages.dropped.dead")), (1.0, 1.0));
    assert_eq!(words(&told("[1, 1, '0s', 1, 100]", &[], 1)), ["Closed(Refused)"], "no peer can dial itself");
}

#[test]
fn a_dial_to_nobody_times_out_and_one_to_a_late_starter_is_repeated() {
    let crash = |more: &str| format!("fault=[{{ kind = 'crash', at = '0s', peers = [0] {more} }}]");
    let log = told(ONE_BLOCK, &[&crash("")], 1);
    assert_eq!(words(&log), ["Closed(TimedOut)"]);
    assert_near(log[0].1, 30_100.0, 1.0);
    // The dial goes out at 0, 1, 3 and 7 seconds.
    assert_eq!(told(ONE_BLOCK, &[&crash(", restart_after = '4s'")], 1), [("Opened".into(), 7_100.0)]);
}

#[test]
fn the_other_end_learns_late_of_a_crash_and_at_its_next_send_of_a_restart() {
    let crash = |more: &str| format!("fault=[{{ kind = 'crash', at = '1s', peers = [0] {more} }}]");
    let busy = format!("{ONE_BLOCK}, [1, 0, '5s', 1, 100]");
    assert_near(times(&pipes(&busy, &[&crash("")]), 1, "Closed(TimedOut)")[0], 35_100.0, 1.0);
    assert_eq!(times(&pipes(&busy, &[&crash(", restart_after = '1s'")]), 1, "Closed(Reset)"), [5_100.0]);
    let idle = times(&pipes(ONE_BLOCK, &[&crash("")]), 1, "Closed(TimedOut)");
    assert!((60_000.0..76_000.0).contains(&idle[0]), "a probe finds out: {idle:?}");
}

#[test]
fn a_short_partition_delays_and_a_long_one_breaks() {
    for way in ["groups = [[0]]", "groups = [[1]], one_way = true"] {
        let cut = |until: &str| format!("fault=[{{ kind = 'partition', {way}, at = '1s', until = '{until}' }}]");
        let flows = format!("{ONE_BLOCK}, [1, 0, '2s', 1, 100]");
        let short = told(&flows, &[&cut("31s")], 0);
        assert!(words(&short) == ["Opened", "block", "block"] && short[2].1 > 31_000.0, "{short:?}");
        let long = pipes(&flows, &[&cut("40s")]);
        assert_eq!(words(&log(&long, 1)), ["Opened", "Closed(TimedOut)"]);
        assert!(words(&log(&long, 0))[2].starts_with("Closed"));
    }
}

#[test]
fn a_cut_of_the_way_back_stops_acknowledgements_and_then_the_window() {
    let cut = |until| {
        format!("fault=[{{ kind = 'partition', groups = [[0]], one_way = true, at = '1s', until = '{until}' }}]")
    };
    let flows = format!("{ONE_BLOCK}, [1, 0, '2s', 20, 1000]");
    let arrivals = times(&pipes(&flows, &[&cut("10s")]), 0, "block");
    assert!(arrivals.len() == 21 && arrivals[14] == 2_050.0 && arrivals[15] > 10_000.0, "{arrivals:?}");
    let long = pipes(&flows, &[&cut("40s")]);
    assert_near(times(&long, 1, "Closed(TimedOut)")[0], 32_100.0, 1.0);
    assert_eq!(times(&long, 0, "block").len(), 15, "nothing comes twice");
}

#[test]
fn a_dial_whose_acceptance_is_lost_is_offered_once() {
    let outcome =
        pipes(ONE_BLOCK, &["fault=[{ kind = 'partition', groups = [[0]], one_way = true, at = '0s', until = '2s' }]"]);
    assert_eq!((words(&log(&outcome, 0)), times(&outcome, 1, "Opened")), (vec!["Opened", "block"], vec![3_100.0]));
}

#[test]
fn a_half_closed_connection_carries_the_answer_and_then_closes() {
    for network in ["seed=1", "network={ loss = 0.2, jitter = '80ms' }"] {
        let outcome = pipes("[1, 0, '0s', 2, 30000]", &["protocol.half_closes=true", network]);
        assert_eq!(words(&log(&outcome, 0)), ["Opened", "block", "block", "HalfClosed", "Closed(ByPeer)"]);
        assert_eq!(words(&log(&outcome, 1)), ["Opened", "block", "Closed(ByPeer)"]);
    }
}

#[test]
fn a_dial_is_refused_where_a_peer_has_left_and_times_out_where_it_has_crashed() {
    // Peer 0's neighbour is gone before it, or is not. That must change nothing.
    for neighbour in ["", "{ kind = 'crash', at = '1s', peers = [2] },"] {
        let after = |faults: &str, more: &str| {
            told(
                "[2, 0, '0s', 1, 1], [1, 0, '10s', 1, 1], [1, 0, '11s', 0, 0]",
                &[&format!("fault=[{neighbour} {faults}]"), more],
                1,
            )
        };
        let leave = "{ kind = 'leave', at = '2s', peers = [0] }";
        assert_eq!(after(leave, "seed=1"), [("Closed(Refused)".into(), 10_100.0)]);
        assert_eq!(words(&after("{ kind = 'crash', at = '2s', peers = [0] }", "seed=1")), ["Closed(TimedOut)"]);
        let then_crash = "{ kind = 'leave', at = '2s', peers = [0], restart_after = '1s' }, { kind = 'crash', at = '5s', peers = [0] }";
        assert_eq!(words(&after(then_crash, "seed=1")), ["Closed(TimedOut)"]);
    }
    let behind_nat = [
        "hosts=[{ name = 'home', peers = [0], reachable = false }]",
        "fault=[{ kind = 'leave', at = '1s', peers = [0] }]",
    ];
    assert_eq!(words(&told("[1, 0, '10s', 1, 1]", &behind_nat, 1)), ["Closed(TimedOut)"]);
}

#[test]
fn a_nat_forgets_a_connection_on_which_nothing_passes() {
    let nat =
        |timeout| format!("hosts=[{{ name = 'home', peers = [0], reachable = false, nat_timeout = '{timeout}' }}]");
    let flows = "[0, 1, '0s', 1, 100], [0, 1, '20s', 1, 100], [0, 1, '4m', 1, 100]";
    assert_eq!(words(&told(flows, &[&nat("1m")], 1)), ["Opened", "block", "block", "block"], "probes keep it alive");
    let outcome = pipes(flows, &[&nat("10s")]);
    assert_eq!(times(&outcome, 0, "Closed(Reset)"), [20_100.0]);
    assert_eq!(times(&outcome, 1, "block").len(), 1);
    let idle = pipes("[0, 1, '0s', 1, 100]", &[&nat("10s")]);
    assert!(words(&log(&idle, 1))[2].starts_with("Closed"), "no probe gets through");
}

#[test]
fn two_hosts_behind_nat_meet_if_both_dial() {
    const NAT: &str = "hosts=[{ name = 'home', peers = [0, 1], reachable = false }]";
    for second in ["0s", "400ms"] {
        let outcome = pipes(&format!("[0, 1, '0s', 1, 1], [1, 0, '{second}', 1, 1]"), &[NAT]);
        assert_eq!([0, 1].map(|peer| times(&outcome, peer, "block").len()), [1, 1]);
    }
}

#[test]
fn a_reset_fault_tells_both_ends() {
    let outcome = pipes(ONE_BLOCK, &["fault=[{ kind = 'reset', at = '1s', peers = [0] }]"]);
    assert_eq!([0, 1].map(|peer| times(&outcome, peer, "Closed(Reset)")), [[1_000.0], [1_050.0]]);
}

#[test]
fn a_sender_that_outruns_its_link_or_its_receiver_is_pushed_back() {
    const BUFFER: f64 = 100_000.0;
    let paused = "fault=[{ kind = 'pause', at = '200ms', peers = [0] }]";
    for (cause, size) in
        [("network.bandwidth=1Mbit/s", 1_000), ("protocol.work=10ms", 1_000), (paused, 1_000), (paused, 0)]
    {
        let flood = format!("[1, 0, '0s', 1000000000, {size}]");
        let outcome = pipes(&flood, &[cause, "network.connections.buffer=100kB", "duration=2m"]);
        assert!(
            number(&outcome, "protocol.most_backlog") < BUFFER + 1_100.0
                && number(&outcome, "connections.pushed_back") > 0.0
        );
        let at_most = 2.1 * BUFFER / f64::from(size).max(64.0);
        assert!(number(&outcome, "messages.in_flight") <= at_most, "{cause}: {outcome:?}");
        assert_eq!(words(&log(&outcome, 1)).iter().filter(|it| it.starts_with("Closed")).count(), 0);
    }
}

#[test]
fn a_host_behind_nat_can_dial_and_is_reached_only_by_those_it_has_contacted_lately() {
    const NAT: &str = "hosts=[{ name = 'home', peers = [0], reachable = false, nat_timeout = '10s' }]";
    assert_eq!(words(&told(ONE_BLOCK, &[NAT], 1)), ["Closed(TimedOut)"]);
    let dialled_back = pipes("[0, 1, '0s', 1, 100], [1, 0, '1s', 1, 100]", &[NAT, "network.connections.keep_alive=5s"]);
    assert_eq!(
        words(&log(&dialled_back, 1)),
        ["Opened", "block", "Closed(TimedOut)"],
        "its own dial opens no way back"
    );
    let flows = "[1, 0, '0s', 1, 1], [0, 1, '1s', 1, 1], [1, 0, '2s', 1, 1], [2, 0, '3s', 1, 1], [1, 0, '12s', 1, 1]";
    let outcome = pipes(flows, &[NAT, "protocol.as_datagrams=true"]);
    assert_eq!((times(&outcome, 0, "block"), number(&outcome, "messages.stopped_by_nat")), (vec![2_050.0], 3.0));
}

#[test]
fn a_test_can_hold_drop_and_reset() {
    let flows = "[[1, 0, '0s', 0, 0], [1, 0, '2s', 2, 10], [1, 0, '70s', 1, 10]]";
    let mut net = Testbed::<Pipe>::builder(2).set("protocol.flows", flows).build();
    let after = |net: &mut Testbed<Pipe>, seconds| {
        net.run_for(Duration::from_secs(seconds));
        net.read(0, |peer| words(&peer.log).join(" "))
    };
    assert_eq!(after(&mut net, 1), "Opened");
    net.hold(0, 1);
    assert_eq!(after(&mut net, 60), "Opened");
    net.release(0, 1);
    assert_eq!(after(&mut net, 1), "Opened block block");
    net.drop_messages(|_, _, _| true);
    assert_eq!(after(&mut net, 20), "Opened block block");
    net.reset_connections(1);
    assert_eq!(after(&mut net, 1), "Opened block block Closed(Reset)");
}
