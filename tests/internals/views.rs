//! How a view finds its peers, on memberships that would take a run long to bring about.

use crate::actor::{PeerId, Rng, Surroundings, Time, Truth};
use crate::observe::SnapshotOf;
use crate::protocols::Relay;

#[test]
fn a_view_finds_just_the_live_peers_however_many_have_gone() {
    let (truth, counters, mut rng) = (Truth::default(), Default::default(), Rng::new(1));
    let around = Surroundings {
        now: Time::ZERO,
        truth: &truth,
        counters: &counters,
        cut_off: &[],
        graph: None,
        hosts: None,
        departed: &[],
        live_at_requests: 0.0,
    };
    for round in 0..200 {
        let (first_gap, survival) = (rng.below(8), [1.0, 0.5, 0.03][round % 3]);
        let all = || (0..200).map(PeerId::new).chain((0..3).map(PeerId::server));
        let live: Vec<_> = all().filter(|peer| peer.number() < first_gap || rng.chance(survival)).collect();
        let states = live.iter().map(|&peer| (peer, &Relay, 1 + peer.number())).collect();
        let snapshot = SnapshotOf::new(&[], &[], states, Vec::new(), Vec::new(), Vec::new());
        let view = snapshot.view(around);
        for peer in all() {
            assert_eq!(view.received(peer), if live.contains(&peer) { 1 + peer.number() } else { 0 });
        }
    }
}
