use peerlab::{Lab, Scenario};
use peerlab_libp2p::Node;

use super::Dht;

fn lab() -> Lab {
    Lab::new().register::<Node<Dht>>()
}

fn small() -> Scenario {
    let text = "duration = '40s'\npopulation = { peers = 24, join_over = '10s' }\nprotocol.kind = 'libp2p-kad'
        observe.settle = '5s'\nworkload = [{ op = 'lookup', from = '20s', until = '30s', count = 30 }]";
    Scenario::from_toml(text).unwrap()
}

#[test]
fn lookups_find_the_nearest_peer_and_traffic_goes_by_protocol() {
    let outcome = lab().run(&small()).unwrap();
    assert!(outcome.passed() && outcome.metric("operations.lookup.success_rate") == Some(1.0), "{outcome:?}");
    // Each end of a connection identifies itself once.
    let identified = outcome.metric("messages.by_kind./ipfs/id/1.0.0.sent").unwrap();
    assert_eq!(Some(identified / 2.0), outcome.metric("connections.opened"));
    // Every dial is one that a swarm has asked for.
    assert_eq!(outcome.metric("protocol.dials").unwrap(), outcome.metric("connections.dialled").unwrap());
}

#[test]
fn across_a_partition_the_observer_finds_half_of_the_answers_wrong() {
    let split = small().with("fault", "[{ kind = 'partition', at = '19s', groups = [0.5, 0.5] }]").unwrap();
    let outcome = lab().run(&split.with("duration", "100s").unwrap().with("workload.timeout", "70s").unwrap()).unwrap();
    assert!((8.0..23.0).contains(&outcome.metric("operations.lookup.wrong").unwrap()), "{outcome:?}");
}

/// Kademlia's order depends on a counter of connections that all swarms of a process share.
#[test]
fn runs_replay_one_after_another_and_however_often_the_observer_looks() {
    let digest = |key, value| lab().run(&small().with(key, value).unwrap()).unwrap().summary()["digest"].clone();
    let first = digest("seed", "1");
    assert_eq!([digest("seed", "1"), digest("observe.every", "333333us")], [first.clone(), first.clone()]);
    assert_ne!(digest("seed", "2"), first);
    assert!(lab().check_determinism(&small()).unwrap().passed());
}

#[test]
fn a_trace_names_the_kinds_of_its_messages() {
    let mut text = String::new();
    lab().trace(&small(), |event| text.extend(event.detail)).unwrap();
    assert!(text.contains("FIND_NODE in ") && text.contains("FIND_NODE with 20 closer") && !text.contains("PUT_VALUE"));
}
