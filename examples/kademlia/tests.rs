use peerlab::{Duration, ExploreOptions, Lab, PeerId, Scenario, Testbed};

use super::{Kademlia, key_of};

fn scenario(peers: usize) -> Scenario {
    Scenario::load("examples/kademlia/kademlia.toml").and_then(|it| it.with("population.peers", peers)).unwrap()
}

#[test]
fn lookups_find_the_closest_peer_in_fewer_than_log_n_hops() {
    let outcome = Lab::new().register::<Kademlia>().run(&scenario(256)).unwrap();
    assert_eq!(outcome.metric("operations.lookup.success_rate"), Some(1.0));
    assert!(outcome.metric("operations.lookup.hops.max").unwrap() < 8.0);
    // About k contacts in each of log2(N / k) full buckets, and k more in the rest: 48, of 255 peers.
    assert!((40.0..56.0).contains(&outcome.metric("protocol.contacts.mean").unwrap()), "{outcome:?}");
}

#[test]
fn a_lookup_routes_around_a_crashed_peer_and_finds_it_again_after_its_restart() {
    let mut net = Testbed::<Kademlia>::new(40);
    net.run_for(Duration::from_secs(10));
    let key = key_of(PeerId::new(7));
    net.crash(7);
    let lookup = net.request_key(30, "lookup", key);
    assert!(net.succeeds(&lookup));
    net.restart(7);
    net.settle();
    let lookup = net.request_key(30, "lookup", key);
    assert!(net.succeeds(&lookup));
}

#[test]
fn the_tables_recover_from_drawn_faults() {
    let mut options = ExploreOptions::default();
    options.runs = 30;
    let scenario = scenario(24).with("workload.count", 20).unwrap();
    let exploration = Lab::new().register::<Kademlia>().explore(&scenario, &options).unwrap();
    assert!(exploration.passed(), "{exploration}");
}
