//! Keeps each stored value on the peers with the best claim to its key.
//!
//! Whoever has a copy makes sure that those holders have it too. It lets go of its own only when
//! all of them have confirmed theirs. They are all nearer to the key, so the nearest copy is never
//! dropped, however much the peers disagree about the ring.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use super::{Cx, RingPeer, parameters};
use crate::actor::{Key, PeerId, Rng, Time};
use crate::protocols::ring::message::{Message, Timer};
use crate::protocols::ring::position::Position;
use crate::protocols::ring::settings::Parameters;
use crate::protocols::ring::space::Contact;
use crate::protocols::support::{Entry, Handover, Store, Ticket, Version};

/// These two keep a message within one datagram, unless a single value is larger.
const KEYS_A_MESSAGE: usize = 32;
const BYTES_A_MESSAGE: usize = 1000;
/// The most keys offered to one peer at a time, so that a large store does not flood it.
const KEYS_A_ROUND: usize = 32 * KEYS_A_MESSAGE;
/// How often offers are repeated in quick succession before they are left to the rounds of upkeep.
const QUICK_ROUNDS: u8 = 4;

/// The owner first.
type Holders = SmallVec<[Contact; 4]>;

#[derive(Default)]
pub(super) struct Replication {
    pub store: Store<Confirmed>,
    is_timer_set: bool,
    quick_rounds_left: u8,
    /// When to stop trusting the confirmations, since a holder may have dropped its copy.
    review_at: Time,
    pub handover: Option<Box<Handover>>,
}

/// Which of a key's holders are known to have it.
#[derive(Default)]
pub(super) struct Confirmed {
    /// A hash of the holders that `places` refers to.
    holders: u64,
    places: u16,
}

impl Confirmed {
    /// The other holders that may lack the key. A change of holders voids all confirmations.
    fn missing<'a>(&mut self, holders: &'a Holders, me: PeerId) -> impl Iterator<Item = Contact> + use<'a> {
        let hash = holders.iter().fold(0, |hash, holder| Rng::new(hash ^ holder.key.0).bits() ^ holder.peer.number());
        if self.holders != hash {
            *self = Self { holders: hash, places: 0 };
        }
        let places = self.places;
        let unconfirmed = holders.iter().enumerate().filter(move |(place, _)| places & (1 << place) == 0);
        unconfirmed.map(|(_, holder)| *holder).filter(move |holder| holder.peer != me)
    }
}

/// The `count` distinct peers with the best claim to `key`, as far as `positions` know.
fn best_claims(parameters: &Parameters, positions: &[Position], me: PeerId, key: Key, count: usize) -> Holders {
    let joined = || positions.iter().filter(|position| position.joined);
    let others = joined().flat_map(|position| position.neighbours(usize::MAX)).filter(|contact| contact.peer != me);
    let mut known: SmallVec<[Contact; 17]> = joined().map(|position| position.contact(me)).chain(others).collect();
    let place = parameters.space.place_of(key);
    known.sort_unstable_by_key(|contact| {
        (parameters.space.remoteness(parameters.ownership, contact.key, place), contact.peer)
    });
    let mut holders = Holders::new();
    for contact in known {
        if holders.len() < count && holders.iter().all(|holder| holder.peer != contact.peer) {
            holders.push(contact);
        }
    }
    holders
}

pub(super) fn send_copies(cx: &mut Cx<'_>, to: PeerId, entries: Vec<Entry>) {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    for entry in entries {
        let size = size_of::<Entry>() + entry.value.as_str().len();
        if bytes + size > BYTES_A_MESSAGE && !batch.is_empty() {
            cx.send(to, Message::Copy(std::mem::take(&mut batch)));
            bytes = 0;
        }
        bytes += size;
        batch.push(entry);
    }
    if !batch.is_empty() {
        cx.send(to, Message::Copy(batch));
    }
}

impl RingPeer {
    pub(super) fn holders(&self, cx: &Cx<'_>, key: Key) -> Holders {
        let parameters = parameters(cx);
        best_claims(parameters, &self.positions, cx.me(), key, parameters.replicas)
    }

    pub(super) fn on_write(&mut self, cx: &mut Cx<'_>, from: PeerId, ticket: Ticket, entry: Entry) {
        let key = entry.key;
        self.replication.store.merge(cx, entry, parameters(cx).upkeep.max_stored);
        if let Some(held) = self.stored_at(key) {
            cx.send(from, Message::Written { ticket, version: held.version });
        }
    }

    pub(super) fn replicate_soon(&mut self, cx: &mut Cx<'_>) {
        self.replication.quick_rounds_left = QUICK_ROUNDS;
        if !self.replication.store.is_empty() && !std::mem::replace(&mut self.replication.is_timer_set, true) {
            cx.set_timer(parameters(cx).upkeep.reply_timeout / 8, Timer::Replicate);
        }
    }

    pub(super) fn on_replicate_timer(&mut self, cx: &mut Cx<'_>) {
        self.replication.is_timer_set = self.offer(cx, false) && self.replication.quick_rounds_left > 0;
        if self.replication.is_timer_set {
            self.replication.quick_rounds_left -= 1;
            cx.set_timer(self.reply_timeout(cx), Timer::Replicate);
        }
    }

    /// The store's share of a round of upkeep.
    pub(super) fn review_replicas(&mut self, cx: &mut Cx<'_>) {
        let starts_afresh = self.replication.review_at <= cx.now();
        if starts_afresh {
            self.replication.review_at = cx.now() + parameters(cx).upkeep.every * 2;
        }
        if self.offer(cx, starts_afresh) && !std::mem::replace(&mut self.replication.is_timer_set, true) {
            self.replication.quick_rounds_left = 1;
            cx.set_timer(self.reply_timeout(cx), Timer::Replicate);
        }
    }

    /// Offers every key to the holders that have not confirmed it, and says whether there were any.
    fn offer(&mut self, cx: &mut Cx<'_>, starts_afresh: bool) -> bool {
        let (parameters, me) = (parameters(cx), cx.me());
        let mut offers = BTreeMap::<(PeerId, Key), Vec<Key>>::new();
        for (entry, confirmed) in self.replication.store.iter_mut_from(Key(0)) {
            if starts_afresh {
                confirmed.places = 0;
            }
            for holder in
                confirmed.missing(&best_claims(parameters, &self.positions, me, entry.key, parameters.replicas), me)
            {
                offers.entry((holder.peer, holder.key)).or_default().push(entry.key);
            }
        }
        for (&(peer, to), keys) in &offers {
            for keys in keys[..keys.len().min(KEYS_A_ROUND)].chunks(KEYS_A_MESSAGE) {
                cx.send(peer, Message::Offer { to, keys: keys.to_vec() });
            }
        }
        !offers.is_empty()
    }

    pub(super) fn on_offer(&mut self, cx: &mut Cx<'_>, from: PeerId, to: Key, keys: &[Key]) {
        if self.addressed_position(cx, from, to).is_some() {
            let version = |&key| (key, self.stored_at(key).map(|entry| entry.version));
            cx.send(from, Message::Have(keys.iter().take(KEYS_A_MESSAGE).map(version).collect()));
        }
    }

    pub(super) fn on_have(&mut self, cx: &mut Cx<'_>, from: PeerId, versions: &[(Key, Option<Version>)]) {
        let me = cx.me();
        let mut lacking = Vec::new();
        for &(key, theirs) in versions.iter().take(KEYS_A_MESSAGE) {
            let holders = self.holders(cx, key);
            let Some(place) = holders.iter().position(|holder| holder.peer == from) else { continue };
            let Some((entry, confirmed)) = self.replication.store.get_mut(key) else { continue };
            if theirs < Some(entry.version) {
                lacking.push(entry.clone());
            } else if confirmed.missing(&holders, me).any(|holder| holder.peer == from) {
                confirmed.places |= 1 << place;
                // Progress: a store too large for one round goes on being offered.
                self.replication.quick_rounds_left = self.replication.quick_rounds_left.max(1);
                if confirmed.missing(&holders, me).next().is_none() && holders.iter().all(|holder| holder.peer != me) {
                    self.replication.store.remove(cx, key);
                }
            }
        }
        send_copies(cx, from, lacking);
    }

    pub(super) fn on_copy(&mut self, cx: &mut Cx<'_>, from: PeerId, entries: Vec<Entry>) {
        let mut held = Vec::new();
        for entry in entries.into_iter().take(KEYS_A_MESSAGE) {
            let key = entry.key;
            if self.replication.store.merge(cx, entry, parameters(cx).upkeep.max_stored) {
                self.replicate_soon(cx);
            }
            held.extend(self.stored_at(key).map(|entry| (key, Some(entry.version))));
        }
        cx.send(from, Message::Have(held));
    }

    /// On giving up a position: copies every value to the peers that are to hold it next.
    pub(super) fn copy_to_next_holders(&mut self, cx: &mut Cx<'_>) {
        let (parameters, me) = (parameters(cx), cx.me());
        let mut next_holders = BTreeMap::<PeerId, Vec<Entry>>::new();
        for entry in self.replication.store.iter() {
            let claims = best_claims(parameters, &self.positions, me, entry.key, parameters.replicas + 1);
            for holder in claims.iter().filter(|holder| holder.peer != me).take(parameters.replicas) {
                next_holders.entry(holder.peer).or_default().push(entry.clone());
            }
        }
        for (holder, entries) in next_holders {
            send_copies(cx, holder, entries);
        }
    }
}
