//! Both failure detectors.

use super::{log, play, story};
use crate::support::{assert_near, number};

const WATCH: &str = "[0, '0s', 'watch', 1]";
const IDEAL: &str = "[detector]\nkind = 'ideal'\ndelay = '2s'\n";
const CRASH: &str = "[[fault]]\nkind = 'crash'\nat = '3s'\npeers = [1]\n";
const LONG: &[&str] = &["duration=100s"];

#[test]
fn the_ideal_detector_reports_a_departure_after_its_delay_at_no_cost() {
    for more in ["", "restart_after = '1ms'"] {
        let outcome = play(WATCH, &format!("{IDEAL}{CRASH}{more}"), &[]);
        assert_eq!(story(&outcome, 0), ["1 down at 5000"]);
        assert_eq!((number(&outcome, "messages.sent"), number(&outcome, "detector.false_suspicions")), (0.0, 0.0));
    }
}

#[test]
fn the_ideal_detector_reports_a_peer_that_was_gone_before_the_watch_began() {
    assert_eq!(story(&play("[0, '6s', 'watch', 1]", &format!("{IDEAL}{CRASH}"), &[]), 0), ["1 down at 8000"]);
}

#[test]
fn the_ideal_detector_is_not_fooled_by_a_partition() {
    let partition = "[[fault]]\nkind = 'partition'\nat = '1s'\ngroups = [[0]]";
    assert!(story(&play(WATCH, &format!("{IDEAL}{partition}"), LONG), 0).is_empty());
    let fooled = play(WATCH, partition, LONG);
    assert_eq!((log(&fooled, 0).len(), number(&fooled, "detector.false_suspicions")), (1, 1.0));
}

#[test]
fn an_unwatched_peer_is_not_reported() {
    for detector in [IDEAL, ""] {
        let script = format!("{WATCH}, [0, '4s', 'unwatch', 1]");
        assert!(story(&play(&script, &format!("{detector}{CRASH}"), LONG), 0).is_empty());
    }
}

#[test]
fn heartbeats_find_a_crash_within_an_interval_of_their_timeout() {
    let outcome = play(WATCH, &CRASH.replace("3s", "30s"), LONG);
    let [(_, at)] = log(&outcome, 0)[..] else { panic!("{outcome:?}") };
    assert!((30e3 + 20e3 - 100.0..=30e3 + 25e3).contains(&at), "{at}");
    assert_eq!((number(&outcome, "detector.suspicions"), number(&outcome, "detector.false_suspicions")), (1.0, 0.0));
}

#[test]
fn heartbeats_notice_a_restart_that_is_quicker_than_their_timeout() {
    let outcome = play(WATCH, &format!("{CRASH}restart_after = '1ms'"), LONG);
    assert!(matches!(log(&outcome, 0)[..], [(_, at)] if at <= 8100.0), "{outcome:?}");
    assert_eq!(number(&outcome, "detector.false_suspicions"), 0.0);
}

#[test]
fn heartbeats_are_counted_and_peers_that_watch_each_other_need_no_acknowledgements() {
    let sent = |script: &str, kind: &str| number(&play(script, "", LONG), &format!("messages.by_kind.{kind}.sent"));
    let mutual = format!("{WATCH}, [1, '0s', 'watch', 0]");
    assert_near(sent(WATCH, "heartbeat"), 21.0, 1.0);
    assert_near(sent(WATCH, "heartbeat-ack"), 21.0, 1.0);
    assert_near(sent(&mutual, "heartbeat"), 42.0, 2.0);
    assert_near(sent(&mutual, "heartbeat-ack"), 2.0, 1.0);
}

#[test]
fn false_suspicions_under_loss_come_at_the_rate_of_four_failed_exchanges_in_a_row() {
    let watches: Vec<String> = (1..2000).map(|peer| format!("[0, '0s', 'watch', {peer}]")).collect();
    let outcome = play(&watches.join(","), "", &["population.peers=2000", "duration=500s", "network.loss=0.15"]);
    // Each of about 96 exchanges can begin a run of four failures after a success.
    let fails: f64 = 1.0 - 0.85 * 0.85;
    let expected = 1.0 - (1.0 - (1.0 - fails) * fails.powi(4)).powi(96);
    assert_near(number(&outcome, "detector.false_suspicions") / 1999.0, expected, 0.04);
}

#[test]
fn a_peer_that_wakes_from_a_pause_is_suspected_but_suspects_nobody() {
    let pause = "[[fault]]\nkind = 'pause'\nat = '10s'\nuntil = '60s'\npeers = [0]";
    let outcome = play(&format!("{WATCH}, [2, '0s', 'watch', 0]"), pause, LONG);
    assert_eq!((log(&outcome, 0).len(), log(&outcome, 2).len()), (0, 1));
}
