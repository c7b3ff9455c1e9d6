//! What must be true of a ring and of the values stored on it.

use smallvec::SmallVec;

use crate::actor::{Invariant, Key, PeerId, View, Violation};
use crate::protocols::ring::peer::RingPeer;
use crate::protocols::ring::settings::Parameters;
use crate::protocols::ring::space::{Contact, Side};
use crate::protocols::support::Census;

type RingView<'a> = View<'a, RingPeer>;

pub(crate) fn invariants() -> Vec<Invariant<RingPeer>> {
    vec![
        Invariant::eventually("ring-ordered-and-whole", ring_is_ordered_and_whole),
        Invariant::eventually("keys-on-their-holders", keys_are_on_their_holders),
        Invariant::no_key_without_holder(),
    ]
}

/// Every position that has been taken, in order of key.
pub(super) fn true_ring(view: &RingView<'_>) -> Vec<Contact> {
    view.truth().claims().map(|(key, peer)| Contact { key, peer }).collect()
}

/// Every peer has joined, no two share a key, and each has its true neighbours.
fn ring_is_ordered_and_whole(view: &RingView<'_>) -> Result<(), Violation> {
    let is_placed = |peer: PeerId, state: &RingPeer| {
        !state.positions().is_empty()
            && state.positions().iter().all(|it| it.joined && view.truth().holds(peer, it.key))
    };
    if let Some((peer, _)) = view.peers().find(|&(peer, state)| !is_placed(peer, state)) {
        return Err(Violation::new([peer], format!("peer {peer} has not found its place on the ring")));
    }
    let ring = true_ring(view);
    for (place, &Contact { key, peer }) in ring.iter().enumerate().filter(|(_, it)| view.truth().is_honest(it.peer)) {
        let position = view.get(peer).and_then(|state| state.positions().iter().find(|position| position.key == key));
        for (side, name, offset) in [(Side::Left, "left", ring.len() - 1), (Side::Right, "right", 1)] {
            let due = Some(ring[(place + offset) % ring.len()]).filter(|_| ring.len() > 1);
            let had = position.and_then(|position| position.neighbour(side));
            if had != due || due.is_some_and(|due| due.key == key) {
                let describe = |contact: Option<Contact>| match contact {
                    Some(Contact { key, peer }) => format!("peer {peer} at key {}", key.0),
                    None => "nobody".to_owned(),
                };
                let words = format!(
                    "the {name} neighbour of peer {peer} at key {} is {}, but it has {}",
                    key.0,
                    describe(due),
                    describe(had)
                );
                return Err(Violation::new(
                    [peer].into_iter().chain(due.into_iter().chain(had).map(|c| c.peer)),
                    words,
                ));
            }
        }
    }
    Ok(())
}

pub(super) fn census(view: &RingView<'_>) -> Census {
    Census::of(view.truth(), view.everyone().flat_map(|(peer, state)| state.stored().map(move |entry| (peer, entry))))
}

/// The peers at the positions with the best claim to `key`, the owner first.
fn rightful_holders(parameters: &Parameters, ring: &[Contact], key: Key) -> SmallVec<[PeerId; 4]> {
    let (place, count) = (parameters.space.place_of(key), parameters.replicas);
    let first = ring.partition_point(|position| position.key < place) + ring.len().saturating_sub(1) * count;
    let claim = |it: &Contact| (parameters.space.remoteness(parameters.ownership, it.key, place), it.peer);
    let mut around: SmallVec<[(u64, PeerId); 8]> =
        ring.iter().cycle().skip(first % ring.len().max(1)).take(2 * count).map(claim).collect();
    around.sort_unstable();
    around.dedup();
    around.iter().take(count).map(|&(_, peer)| peer).collect()
}

/// The newest surviving version of every key is on its owner and on all of its replicas.
fn keys_are_on_their_holders(view: &RingView<'_>) -> Result<(), Violation> {
    let parameters = &view.settings().parameters;
    // What a write missed is made good in the next rounds of upkeep.
    let at_rest = view.now() - parameters.upkeep.every * 3;
    if view.truth().stored().is_empty() {
        return Ok(());
    }
    let ring = true_ring(view);
    census(view).check(view.truth(), at_rest, &|key| rightful_holders(parameters, &ring, key))
}
