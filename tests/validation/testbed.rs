use std::process::Command;

use peerlab::{Duration, Key, PeerId, Testbed};

use super::chatter::{Chatter, Message};

const SERVER: PeerId = PeerId::server(0);

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// The numbers that `listener` has had from `speaker`, in order of arrival.
fn heard(net: &mut Testbed<Chatter>, listener: impl Into<PeerId>, speaker: u64) -> Vec<u32> {
    net.read(listener, |peer| peer.heard.iter().filter(|(from, _)| from.number() == speaker).map(|it| it.1).collect())
}

#[test]
fn a_held_link_delivers_everything_in_order_when_it_is_released() {
    let mut net = Testbed::<Chatter>::builder(3).set("network.jitter", "3s").build();
    net.hold(0, 1);
    net.run_for(seconds(10));
    assert!(heard(&mut net, 0, 1).is_empty() && !heard(&mut net, 0, 2).is_empty());
    net.release(1, 0);
    let numbers = heard(&mut net, 0, 1);
    assert!(numbers.is_sorted() && numbers.starts_with(&[1, 2, 3, 4, 5, 6, 7]), "{numbers:?}");
}

#[test]
fn only_the_messages_that_match_are_dropped_until_the_network_is_healed() {
    let mut net = Testbed::<Chatter>::new(2);
    net.drop_messages(|from, _, message| from.number() == 0 && matches!(message, Message::Number(n) if n % 2 == 0));
    net.run_for(Duration::from_millis(5_200));
    net.heal();
    net.run_for(seconds(2));
    assert_eq!(heard(&mut net, SERVER, 0), [1, 3, 5, 6, 7]);
    assert_eq!(heard(&mut net, SERVER, 1), [1, 2, 3, 4, 5, 6, 7]);
}

#[test]
fn a_one_way_partition_silences_a_group_that_still_hears() {
    let mut net = Testbed::<Chatter>::new(3);
    net.partition_one_way([1]);
    net.run_for(Duration::from_millis(3_200));
    assert_eq!((heard(&mut net, 0, 1).len(), heard(&mut net, 1, 2).len()), (0, 3));
    net.partition([1]);
    net.run_for(seconds(3));
    net.heal();
    net.run_for(seconds(1));
    assert_eq!((heard(&mut net, 0, 1), heard(&mut net, 1, 2)), (vec![7], vec![1, 2, 3, 7]));
}

#[test]
fn a_restart_wipes_the_state_and_no_old_timer_fires() {
    let mut net = Testbed::<Chatter>::new(2);
    net.run_for(Duration::from_millis(4_500));
    for peer in [PeerId::new(0), SERVER] {
        net.restart(peer);
        assert_eq!(net.read(peer, |peer| (peer.ticks, peer.heard.len())), (0, 0));
        net.run_for(Duration::from_millis(3_500));
        assert_eq!(net.read(peer, |peer| peer.ticks), 3);
    }
}

#[test]
fn a_leave_says_goodbye_and_a_crash_is_left_to_the_detector() {
    let mut net = Testbed::<Chatter>::new(2);
    let newcomer = net.join();
    net.run_for(seconds(1));
    net.leave(1);
    net.crash(0);
    let took = net.run_until(seconds(60), |view| view.get(newcomer).unwrap().suspected.len() == 2);
    assert!(took > seconds(15) && took < seconds(30), "{took}");
    assert_eq!(net.read(SERVER, |server| server.farewells.clone()), [PeerId::new(1)]);
    assert_eq!((newcomer.number(), net.view(|view| view.len())), (2, 1));
}

#[test]
fn requests_are_judged_by_the_observer() {
    let mut net = Testbed::<Chatter>::new(2);
    let (right, wrong) = (net.request(0, "ping"), net.request_key(1, "ping", Key(13)));
    assert!(net.succeeds(&right) && !net.succeeds(&wrong));
    net.crash(SERVER);
    let unanswered = net.request(0, "ping");
    assert!(!net.succeeds(&unanswered) && net.now().since_start() > seconds(30));
}

fn must_hear_all() -> Testbed<Chatter> {
    Testbed::builder(2).set("protocol.flaws", "['must-hear-all']").set("observe.settle", "20s").build()
}

#[test]
fn eventual_invariants_wait_while_a_link_is_held() {
    let mut net = must_hear_all();
    net.hold(1, SERVER);
    net.run_for(seconds(60));
    net.heal();
    net.settle();
    assert!(heard(&mut net, SERVER, 1).contains(&2));
}

#[test]
#[should_panic = "invariant server-heard-all was violated"]
fn a_violated_invariant_fails_the_test() {
    let mut net = must_hear_all();
    net.partition([1]);
    net.run_for(seconds(3));
    net.heal();
    net.settle();
}

#[test]
#[should_panic = "heal it first"]
fn settling_under_a_partition_is_refused_since_it_would_check_nothing() {
    let mut net = must_hear_all();
    net.partition([1]);
    net.settle();
}

#[test]
#[should_panic = "peer 0 panicked at virtual time"]
fn a_handlers_panic_fails_the_test() {
    let mut net = Testbed::<Chatter>::builder(2).set("protocol.flaws", "['panics-at-farewell']").build();
    net.crash(SERVER);
    net.leave(1);
    net.run_for(seconds(1));
}

#[test]
#[should_panic = "did not come true within 2s"]
fn a_condition_that_never_holds_fails_the_test() {
    Testbed::<Chatter>::builder(2).seed(77).build().run_until(seconds(2), |view| view.is_empty());
}

#[test]
#[should_panic = "did you mean `loss`?"]
fn a_mistyped_setting_fails_the_test() {
    let _net = Testbed::<Chatter>::builder(2).set("network.los", 0.1).build();
}

#[test]
#[should_panic = "there is no peer 2"]
fn a_peer_that_does_not_exist_fails_the_test() {
    Testbed::<Chatter>::new(2).partition([2]);
}

#[test]
fn a_failure_prints_its_seed_and_the_environment_sets_it() {
    const FAILING: &str = "validation::testbed::a_condition_that_never_holds_fails_the_test";
    let printed = |seed: &str| {
        let mut command = Command::new(std::env::current_exe().unwrap());
        let output = command.args(["--exact", FAILING, "--nocapture"]).env("PEERLAB_SEED", seed).output().unwrap();
        String::from_utf8(output.stderr).unwrap()
    };
    assert!(printed("").contains("PEERLAB_SEED=77 cargo test"), "{}", printed(""));
    assert!(printed("5").contains("PEERLAB_SEED=5 cargo test"));
    assert_ne!(printed("random").lines().last(), printed("random").lines().last());
    assert!(printed("five").contains("is not a seed"));
}
