//! What must be true of a ring and of the values stored on it.

use std::sync::{Mutex, PoisonError};

use rustc_hash::FxHashMap;

use crate::actor::{Duration, Invariant, Key, PeerId, Time, View, Violation};
use crate::protocols::ring::counters::ARRIVALS;
use crate::protocols::ring::peer::RingPeer;
use crate::protocols::ring::settings::Parameters;
use crate::protocols::ring::space::{Contact, Side};
use crate::protocols::support::Version;

/// The time allowed for the ring to settle after its peers have moved, which the observer does not
/// know for a disturbance.
const SETTLE_AFTER_MOVES: Duration = Duration::from_mins(5);

type RingView<'a> = View<'a, RingPeer>;

pub(crate) fn invariants() -> Vec<Invariant<RingPeer>> {
    let last_look = Mutex::new(Look::default());
    vec![
        Invariant::eventually("ring-ordered-and-whole", ring_is_ordered_and_whole),
        Invariant::eventually("keys-on-their-holders", keys_are_on_their_holders),
        Invariant::always("no-key-without-holder", move |view| {
            no_key_is_without_holder(view, &mut last_look.lock().unwrap_or_else(PoisonError::into_inner))
        }),
    ]
}

/// Every position that has been taken, in order of key.
pub(super) fn true_ring(view: &RingView<'_>) -> Vec<Contact> {
    view.truth().claims().map(|(key, peer)| Contact { key, peer }).collect()
}

fn is_moving(view: &RingView<'_>) -> bool {
    view.settings()
        .overlay()
        .moves()
        .is_some_and(|(from, until)| (from..until + SETTLE_AFTER_MOVES).contains(&view.now()))
}

/// Every peer has joined, no two share a key, and each has its true neighbours.
fn ring_is_ordered_and_whole(view: &RingView<'_>) -> Result<(), Violation> {
    if is_moving(view) {
        return Ok(());
    }
    if let Some((peer, _)) = view.peers().find(|(_, state)| state.positions().iter().any(|position| !position.joined)) {
        return Err(Violation::new([peer], format!("peer {peer} has not found its place on the ring")));
    }
    let ring = true_ring(view);
    for (place, &Contact { key, peer }) in ring.iter().enumerate() {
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

/// The live copies of one key.
pub(super) struct Copies {
    count: usize,
    newest: Version,
    newest_on: PeerId,
}

pub(super) fn census(view: &RingView<'_>) -> FxHashMap<Key, Copies> {
    let mut census = FxHashMap::default();
    if view.truth().stored().is_empty() {
        return census;
    }
    for (peer, state) in view.peers() {
        for entry in state.stored() {
            let copies = census.entry(entry.key).or_insert(Copies { count: 0, newest: entry.version, newest_on: peer });
            copies.count += 1;
            if entry.version > copies.newest {
                (copies.newest, copies.newest_on) = (entry.version, peer);
            }
        }
    }
    census
}

/// The `count` positions with the best claim to `key`, the owner first.
fn rightful_holders(parameters: &Parameters, ring: &[Contact], key: Key, count: usize) -> Vec<Contact> {
    let place = parameters.space.place_of(key);
    let first = ring.partition_point(|position| position.key < place) + ring.len() * count - count;
    let mut around: Vec<Contact> =
        ring.iter().cycle().skip(first % ring.len().max(1)).take(2 * count).copied().collect();
    around.sort_by_key(|position| {
        (parameters.space.remoteness(parameters.ownership, position.key, place), position.peer)
    });
    around.dedup();
    around.truncate(count);
    around
}

/// The newest surviving version of every key is on its owner and on all of its replicas.
fn keys_are_on_their_holders(view: &RingView<'_>) -> Result<(), Violation> {
    let census = census(view);
    if census.is_empty() || is_moving(view) {
        return Ok(());
    }
    let (parameters, ring, truth) = (&view.settings().parameters, true_ring(view), view.truth());
    // A write disturbs its own key: what it missed is made good in the next round of upkeep.
    let is_at_rest =
        |key| truth.last_write(key).is_some_and(|issued| view.now() - issued > parameters.upkeep.every * 3);
    for &key in truth.stored().iter().filter(|&&key| is_at_rest(key)) {
        let Some(copies) = census.get(&key) else { continue };
        for Contact { peer, .. } in rightful_holders(parameters, &ring, key, parameters.replicas) {
            let held = view.get(peer).and_then(|state| state.stored_at(key)).map(|entry| entry.version);
            if held != Some(copies.newest) {
                let has = if held.is_some() { "an older value" } else { "no value" };
                let words =
                    format!("peer {peer} should hold key {} but has {has}; peer {} has it", key.0, copies.newest_on);
                return Err(Violation::new([peer, copies.newest_on], words));
            }
        }
    }
    Ok(())
}

#[derive(Default)]
struct Look {
    time: Time,
    departures: u64,
    /// How many keys had been stored.
    stored: usize,
    copies: FxHashMap<Key, Copies>,
}

/// A key may only vanish if, since the last look, enough peers departed to take all of its copies
/// with them. No protocol could prevent that; the figure `keys_lost` counts those keys.
fn no_key_is_without_holder(view: &RingView<'_>, last: &mut Look) -> Result<(), Violation> {
    let stored = view.truth().stored();
    let departures = view.counter(ARRIVALS).saturating_sub(view.len() as u64);
    let this = Look { time: view.now(), departures, stored: stored.len(), copies: census(view) };
    let before = std::mem::replace(last, this);
    let before = if before.time <= view.now() { before } else { Look::default() };
    let departed = departures.saturating_sub(before.departures) as usize;
    let replicas = view.settings().parameters.replicas;
    for (index, key) in stored.iter().enumerate().filter(|(_, key)| !last.copies.contains_key(key)) {
        let had = before.copies.get(key);
        let is_new = index >= before.stored;
        // All that is certain of a new key is that its owner had it.
        let copies = if is_new { 1 } else { had.map_or(0, |had| had.count.min(replicas)) };
        if departed < copies {
            let words = format!(
                "no live peer holds key {}; it had {copies} copies, and {departed} peers departed since",
                key.0
            );
            return Err(Violation::new(had.map(|had| had.newest_on), words));
        }
    }
    Ok(())
}
