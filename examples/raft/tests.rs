use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use peerlab::{Duration, Exploration, ExploreOptions, FindingKind, Key, Lab, RunVerdict, Scenario, Testbed};
use protobuf::Message as _;

use super::Raft;

fn lab() -> Lab {
    Lab::new().register::<Raft>()
}

fn scenario() -> Scenario {
    Scenario::load("examples/raft/raft.toml").unwrap()
}

fn explore(scenario: Scenario, runs: usize) -> Exploration {
    let mut options = ExploreOptions::default();
    options.runs = runs;
    lab().explore(&scenario, &options).unwrap()
}

#[test]
fn a_seed_replays_it() {
    assert!(lab().check_determinism(&scenario()).unwrap().passed());
}

#[test]
fn a_value_survives_the_restart_of_every_peer_at_once() {
    let mut net = Testbed::<Raft>::new(3);
    net.run_for(Duration::from_secs(5));
    let put = net.request_key(0, "put", Key(1));
    assert!(net.succeeds(&put));
    (0..3).for_each(|peer| net.restart(peer));
    net.run_for(Duration::from_secs(5));
    let get = net.request_key(2, "get", Key(1));
    assert!(net.succeeds(&get));
}

#[test]
fn a_message_is_as_long_as_protobuf_says() {
    let (mut net, seen) = (Testbed::<Raft>::new(3), Arc::new(AtomicU32::new(0)));
    let counter = Arc::clone(&seen);
    net.drop_messages(move |_, _, bytes| {
        assert_eq!(bytes.decode().unwrap().compute_size() as usize, bytes.len());
        counter.fetch_add(1, Ordering::Relaxed);
        false
    });
    net.run_for(Duration::from_secs(5));
    assert!(seen.load(Ordering::Relaxed) > 20);
    // A first request for a vote has a type, two ids and a term, of two bytes each.
    let outcome = lab().run(&scenario()).unwrap();
    let of_requests = |field| outcome.metric(&format!("messages.by_kind.ask-vote.{field}")).unwrap();
    assert_eq!(of_requests("bytes"), 8.0 * of_requests("sent"));
}

fn assert_survives(runs: usize) {
    let exploration = explore(scenario(), runs);
    assert!(exploration.passed() && exploration.undecided == 0, "{exploration}");
    assert!(exploration.invariants["linearizable"] as usize > runs * 9 / 10, "{exploration:?}");
    assert!(exploration.faults["restart"] as usize > runs / 10 && exploration.sometimes["entries-overwritten"] > 0);
}

#[test]
fn it_is_linearizable_through_200_schedules() {
    assert_survives(200);
}

#[test]
#[ignore = "takes a quarter of a minute"]
fn slow_it_is_linearizable_through_2000_schedules() {
    assert_survives(2_000);
}

#[test]
fn local_reads_are_found_and_shrunk() {
    let finding = explore(scenario().with("protocol.stale_reads", true).unwrap(), 200).findings.remove(0);
    assert!(finding.name == "linearizable" && finding.conflict.len() <= 3 && finding.shrunk.faults <= 1, "{finding}");
    let shrunk = Scenario::from_toml(&finding.scenario).unwrap();
    assert!(!lab().run(&shrunk).unwrap().passed());
    assert!(lab().run(&shrunk.with("protocol.stale_reads", false).unwrap()).unwrap().passed());
}

#[test]
fn a_missing_sync_is_found_and_shrunk() {
    let exploration = explore(scenario().with("protocol.skip_sync", true).unwrap(), 500);
    // raft itself notices some of the losses, and panics.
    assert!(exploration.findings.iter().any(|finding| finding.kind == FindingKind::Invariant), "{exploration}");
    for finding in exploration.findings {
        assert!(finding.shrunk.faults <= 3 && finding.faults.contains(&"restart".into()), "{finding}");
        let synced = Scenario::from_toml(&finding.scenario).unwrap().with("protocol.skip_sync", false).unwrap();
        // A case may be shrunk to before the peers have an entry to compare.
        assert_ne!(lab().run(&synced).unwrap().verdict(), RunVerdict::Failed, "{finding}");
    }
}

#[test]
fn every_type_of_message_has_a_kind() {
    let types = <raft::eraftpb::MessageType as protobuf::ProtobufEnum>::values();
    assert!(types.iter().all(|&it| super::KINDS.contains(&super::kind_of(it))));
}

#[test]
fn raft_is_told_what_has_been_applied() {
    let mut net = Testbed::<Raft>::new(3);
    net.run_for(Duration::from_secs(5));
    let put = net.request_key(0, "put", Key(1));
    assert!(net.succeeds(&put));
    net.run_for(Duration::from_secs(1));
    let progress = net.read(0, |Raft(node, _)| [node.raft.raft_log.applied, node.raft.raft_log.committed]);
    assert_eq!(progress, [2, 2]);
}
