//! Crashes, pauses, partitions and the other faults.

use super::{log, play, story};
use crate::support::probe::MANY;
use crate::support::{assert_near, load, number, result_file, run};

fn fault(keys: &str) -> String {
    format!("[[fault]]\n{}\n", keys.replace("; ", "\n"))
}

#[test]
fn what_a_crashed_peer_had_sent_still_arrives_and_what_falls_due_for_it_is_dropped() {
    let outcome =
        play("[0, '990ms', 'send', 1], [1, '990ms', 'send', 0]", &fault("kind = 'crash'; at = '1s'; peers = [0]"), &[]);
    assert_eq!(story(&outcome, 1), ["hello from 0 at 1040"]);
    assert_eq!(number(&outcome, "messages.dropped.dead"), 1.0);
    assert_eq!(
        outcome.summary()["peers"],
        serde_json::json!({ "live": 3, "joined": 4, "left": 0, "crashed": 1, "contact_requests": 0 })
    );
}

#[test]
fn a_restart_has_fresh_state_and_no_old_timer_but_gets_a_message_that_was_on_its_way() {
    let script = "[1, '0s', 'send', 0], [1, '990ms', 'send', 0], [0, '2s', 'note', 1]";
    let outcome = play(script, &fault("kind = 'crash'; at = '1s'; peers = [0]; restart_after = '20ms'"), &[]);
    assert_eq!(story(&outcome, 0), ["hello from 1 at 1040", "timer 1 at 3020"]);
}

#[test]
fn a_restart_can_follow_its_crash_in_the_same_instant() {
    let outcome =
        play("[0, '2s', 'note', 1]", &fault("kind = 'crash'; at = '1s'; peers = [0]; restart_after = '0s'"), &[]);
    assert_eq!(story(&outcome, 0), ["timer 1 at 3000"]);
}

#[test]
fn a_graceful_leave_says_goodbye_and_a_crash_does_not() {
    let faults = fault("kind = 'leave'; at = '1s'; peers = [0]") + &fault("kind = 'crash'; at = '1s'; peers = [2]");
    let outcome = play("", &faults, &[]);
    assert_eq!(story(&outcome, 1), ["farewell from 0 at 1050"]);
    assert!(story(&outcome, 3).is_empty());
}

#[test]
fn a_pause_holds_messages_and_timers_and_releases_them_in_order() {
    let script = "[1, '2s', 'send', 0], [0, '3s', 'note', 1], [2, '4s', 'send', 0], [0, '6s', 'note', 2]";
    let outcome = play(script, &fault("kind = 'pause'; at = '1s'; until = '5s'; peers = [0]"), &[]);
    assert_eq!(
        story(&outcome, 0),
        ["hello from 1 at 5000", "timer 1 at 5000", "hello from 2 at 5000", "timer 2 at 6000"]
    );
}

#[test]
fn held_messages_are_in_flight_until_a_crash_drops_them() {
    let pause = fault("kind = 'pause'; at = '1s'; peers = [0]");
    assert_eq!(number(&play("[1, '2s', 'send', 0]", &pause, &[]), "messages.in_flight"), 1.0);
    let crashed = play("[1, '2s', 'send', 0]", &(pause + &fault("kind = 'crash'; at = '3s'; peers = [0]")), &[]);
    assert_eq!(number(&crashed, "messages.dropped.dead"), 1.0);
}

#[test]
fn a_pause_of_an_earlier_life_does_not_end_that_of_a_later_one() {
    let faults = fault("kind = 'pause'; at = '1s'; until = '5s'; peers = [0]")
        + &fault("kind = 'crash'; at = '2s'; peers = [0]; restart_after = '1s'")
        + &fault("kind = 'pause'; at = '4s'; until = '8s'; peers = [0]");
    assert_eq!(story(&play("[1, '6s', 'send', 0]", &faults, &[]), 0), ["hello from 1 at 8000"]);
}

#[test]
fn a_partition_drops_a_message_that_is_sent_or_due_while_it_lasts() {
    let sends = ["900ms", "990ms", "1500ms", "1990ms", "2s"].map(|at| format!("[0, '{at}', 'send', 2]")).join(",");
    let partition = fault("kind = 'partition'; at = '1s'; until = '2s'; groups = [[0, 1]]");
    let outcome = play(&format!("{sends}, [0, '1500ms', 'send', 1]"), &partition, &[]);
    assert_eq!(story(&outcome, 2), ["hello from 0 at 950", "hello from 0 at 2050"]);
    assert_eq!(story(&outcome, 1), ["hello from 0 at 1550"]);
    assert_eq!(number(&outcome, "messages.dropped.partition"), 3.0);
}

#[test]
fn a_one_way_partition_cuts_only_from_earlier_groups_to_later_ones() {
    let partition = fault("kind = 'partition'; at = '0s'; groups = [[0], [1]]; one_way = true");
    let outcome = play("[0, '1s', 'send', 1], [1, '1s', 'send', 0]", &partition, &[]);
    assert_eq!((log(&outcome, 0).len(), log(&outcome, 1).len()), (1, 0));
}

#[test]
fn groups_get_exactly_their_shares() {
    let all_pairs: Vec<String> = (0..100).map(|pair| format!("[{}, '1s', 'send', {}]", pair / 10, pair % 10)).collect();
    let partition = fault("kind = 'partition'; at = '0s'; groups = [0.5, 0.3, 0.2]");
    let outcome = play(&all_pairs.join(","), &partition, &["population.peers=10"]);
    assert_eq!(number(&outcome, "messages.delivered"), 25.0 + 9.0 + 4.0);
}

#[test]
fn bursts_strike_only_the_chosen_peers_links_and_only_while_they_last() {
    let script = "[0, '1s', 'send-many', 1], [2, '1s', 'send', 3], [0, '3s', 'send', 1]";
    let during = |keys: &str| play(script, &fault(&format!("at = '500ms'; until = '2s'; peers = [1]; {keys}")), &[]);
    let lossy = during("kind = 'loss'; loss = 0.5");
    assert_near(number(&lossy, "messages.dropped.loss") / MANY as f64, 0.5, 0.012);
    assert_eq!(number(&during("kind = 'duplicate'; duplicate = 1.0"), "messages.duplicated"), MANY as f64);
    let slow = during("kind = 'delay'; delay = '300ms'");
    assert_eq!(story(&slow, 1)[MANY - 1..], ["hello from 0 at 1350", "hello from 0 at 3050"]);
    assert_eq!(story(&slow, 3), ["hello from 2 at 1050"]);
}

#[test]
fn a_fast_clock_fires_timers_early_and_keeps_what_it_gained() {
    let drift = fault("kind = 'clock-drift'; at = '0s'; until = '4s'; peers = [0]; drift = 1.0");
    let crash = fault("kind = 'crash'; at = '0s'; peers = [3]");
    let outcome = play("[1, '1s', 'send', 0], [1, '6s', 'send', 0]", &(drift + &crash), &[]);
    assert_eq!(story(&outcome, 0), ["hello from 1 at 2100", "hello from 1 at 10050"]);
    // Heartbeats run on the peer's own clock too.
    let beats = |drift: f64| {
        let drift = fault(&format!("kind = 'clock-drift'; at = '0s'; drift = {drift:?}"));
        number(&play("[0, '1s', 'watch', 1]", &drift, &["duration=1000s"]), "messages.by_kind.heartbeat.sent")
    };
    assert_near(beats(1.0), 400.0, 2.0);
    assert_near(beats(-0.5), 100.0, 2.0);
}

#[test]
fn shares_and_counts_strike_exactly_so_many() {
    for (whom, crashed) in [("share = 0.3", 30.0), ("count = 7", 7.0), ("share = 1.0", 100.0)] {
        let outcome = play("", &fault(&format!("kind = 'crash'; at = '1s'; {whom}")), &["population.peers=100"]);
        assert_eq!((number(&outcome, "peers.crashed"), number(&outcome, "faults.0.peers")), (crashed, crashed));
    }
}

#[test]
fn the_highest_degree_is_the_hub_and_recovery_is_timed_from_its_restart() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("star.txt");
    std::fs::write(&path, "10 30\n20 30\n30 40\n40 50\n").unwrap();
    let star = format!(
        "duration = '1m'\nprotocol.kind = 'flood'\ntopology = {{ kind = 'file', path = '{}' }}\n",
        path.display()
    );
    let crash =
        |keys: &str| run(&crate::support::scenario(&(star.clone() + &fault(&format!("kind = 'crash'; {keys}")))));
    for keys in ["at = '0s'; highest_degree = 1", "at = '5s'; highest_degree = 1", "at = '5s'; peers = [30]"] {
        assert_eq!(result_file(&crash(keys), "overlay.edges"), "40 50\n", "{keys}");
    }
    assert_eq!(crash("at = '5s'; peers = [30]").metric("faults.0.reconnected_ms"), None);
    let restarted = crash("at = '5s'; peers = [30]; restart_after = '10s'");
    assert_eq!((number(&restarted, "faults.0.until_ms"), number(&restarted, "faults.0.reconnected_ms")), (15e3, 1.0));
}

#[test]
fn a_flash_crowd_adds_new_peers() {
    let crowd = "fault=[{ kind = 'join', at = '2m', until = '3m', count = 30 }]";
    let outcome = run(&load("chord", &["population.peers=20", crowd, "workload=[]", "expect=[]"]));
    assert_eq!((number(&outcome, "peers.live"), number(&outcome, "overlay.components")), (50.0, 1.0));
}

#[test]
fn a_network_that_dies_out_is_a_result() {
    let tables = fault("kind = 'crash'; at = '1s'; share = 1.0") + "[[workload]]\nop = 'ping'\nfrom = '2s'\ncount = 5";
    let outcome = play("", &tables, &[]);
    assert_eq!((number(&outcome, "peers.live"), number(&outcome, "operations.ping.abandoned")), (0.0, 5.0));
    assert_eq!(outcome.metric("operations.ping.success_rate"), None);
}

#[test]
fn a_fault_on_everyone_strikes_those_who_start_while_it_lasts() {
    let restart = fault("kind = 'crash'; at = '0s'; peers = [0]; restart_after = '2s'");
    let during = |keys: &str| {
        let tables = restart.clone() + &fault(&format!("at = '1s'; until = '6s'; {keys}"));
        story(&play("[0, '1s', 'note', 1], [0, '1s', 'send', 0]", &tables, &[]), 0)
    };
    assert_eq!(during("kind = 'pause'; share = 1.0"), ["timer 1 at 6000", "hello from 0 at 6050"]);
    assert_eq!(during("kind = 'clock-drift'; drift = 1.0"), ["timer 1 at 3000", "hello from 0 at 3100"]);
    assert_eq!(during("kind = 'loss'; loss = 1.0; share = 1.0"), ["timer 1 at 3000"]);
}

#[test]
fn of_several_faults_that_hold_a_peer_down_the_longest_counts() {
    let crash = |at: &str, restart: &str| {
        fault(&format!("kind = 'crash'; at = '{at}'; peers = [0]; restart_after = '{restart}'"))
    };
    for (second, back) in [("1s", "timer 1 at 5000"), ("5s", "timer 1 at 7000")] {
        assert_eq!(story(&play("[0, '0s', 'note', 1]", &(crash("1s", "4s") + &crash("2s", second)), &[]), 0), [back]);
    }
}

#[test]
fn a_queued_message_meets_the_partition_of_when_it_leaves_and_outlasts_a_goodbye() {
    // The message has 30 bytes with its headers, and so takes two seconds to leave.
    let arrives =
        |keys: &str| !story(&play("[0, '1s', 'send', 1]", &fault(keys), &["network.bandwidth=120bit/s"]), 1).is_empty();
    assert!(arrives("kind = 'partition'; at = '0s'; until = '2s'; groups = [[0]]"));
    assert!(!arrives("kind = 'partition'; at = '2s'; until = '3010ms'; groups = [[0]]"));
    assert!(arrives("kind = 'leave'; at = '2s'; peers = [0]"));
    assert!(!arrives("kind = 'crash'; at = '2s'; peers = [0]"));
}

#[test]
fn ties_favour_no_peer() {
    let (mut first_heard, mut struck) = ([0.0; 3], [0.0; 4]);
    for seed in 0..300 {
        let script = "[0, '1s', 'send', 3], [1, '1s', 'send', 3], [2, '1s', 'send', 3]";
        let seed = format!("seed={seed}");
        first_heard[log(&play(script, "", &[&seed]), 3)[0].0["hello from ".len()..].parse::<usize>().unwrap()] += 1.0;
        let crashed = play("", &fault("kind = 'crash'; at = '1s'; highest_degree = 1"), &[&seed]);
        (0..4)
            .filter(|peer| crashed.summary()["protocol"]["logs"][peer.to_string()].is_null())
            .for_each(|it| struck[it] += 1.0);
    }
    first_heard.into_iter().for_each(|count| assert_near(count, 100.0, 30.0));
    struck.into_iter().for_each(|count| assert_near(count, 75.0, 30.0));
}
