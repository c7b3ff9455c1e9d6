//! Keeps each stored value on the peers with the best claim to its key.
//!
//! Whoever has a copy makes sure that those holders have it too. It lets go of its own only when
//! all of them have confirmed theirs. They are all nearer to the key, so the nearest copy is never
//! dropped, however much the peers disagree about the ring.

use std::collections::{BTreeMap, BTreeSet};

use smallvec::SmallVec;

use super::{Cx, RingPeer, parameters};
use crate::actor::{Key, PeerId, Time};
use crate::protocols::ring::message::{Message, Timer};
use crate::protocols::ring::position::Position;
use crate::protocols::ring::settings::Parameters;
use crate::protocols::ring::space::{Contact, Side};
use crate::protocols::support::{
    Entry, Handover, Keeping, Need, Parcel, Store, Transfers, Version, entries_on_disk, is_large,
};

/// These two keep a message within one datagram.
const KEYS_A_MESSAGE: usize = 32;
const BYTES_A_MESSAGE: usize = 1000;
/// The most keys offered to one peer at a time, so that a large store does not flood it.
const KEYS_A_ROUND: usize = 32 * KEYS_A_MESSAGE;
/// How often offers are repeated in quick succession before they are left to the rounds of upkeep.
const QUICK_ROUNDS: u8 = 4;

/// The owner first.
type Holders = SmallVec<[Contact; 4]>;

#[derive(Debug, Default)]
pub(super) struct Replication {
    pub store: Store<Confirmed>,
    pub transfers: Option<Box<Transfers>>,
    is_timer_set: bool,
    quick_rounds_left: u8,
    /// When to stop trusting the confirmations, since a holder may have dropped its copy.
    review_at: Time,
    pub handover: Option<Box<Handover>>,
    /// Absent if it is to be worked out from the whole store.
    pub backlog: Option<Box<Backlog>>,
}

/// The keys that each holder has yet to confirm, so that a round of offers need not go through the store.
#[derive(Debug)]
pub(super) struct Backlog {
    /// The [`View::hash`] that it is right for, apart from the keys in `changed`.
    view: u64,
    by_holder: BTreeMap<(PeerId, Key), BTreeSet<Key>>,
    changed: Vec<Key>,
}

impl Replication {
    pub fn transfers(&mut self) -> &mut Transfers {
        self.transfers.get_or_insert_default()
    }

    /// Call it when the entry of `key` may have changed.
    pub fn note_change(&mut self, key: Key) {
        self.backlog.iter_mut().for_each(|backlog| backlog.changed.push(key));
    }

    fn take_backlog(&mut self, view: &View<'_>, starts_afresh: bool) -> Box<Backlog> {
        let Some(mut backlog) = self.backlog.take().filter(|it| it.view == view.hash && !starts_afresh) else {
            let mut lists = BTreeMap::<_, Vec<Key>>::new();
            for (entry, confirmed) in self.store.iter_mut_from(Key(0)) {
                if starts_afresh {
                    confirmed.places = 0;
                }
                confirmed.look_up(entry, view);
                confirmed.missing(view.me).for_each(|it| lists.entry((it.peer, it.key)).or_default().push(entry.key));
            }
            let by_holder = lists.into_iter().map(|(holder, keys)| (holder, BTreeSet::from_iter(keys))).collect();
            return Box::new(Backlog { view: view.hash, by_holder, changed: Vec::new() });
        };
        for key in std::mem::take(&mut backlog.changed) {
            backlog.by_holder.values_mut().for_each(|keys| _ = keys.remove(&key));
            let Some((entry, confirmed)) = self.store.get_mut(key) else { continue };
            confirmed.look_up(entry, view);
            for holder in confirmed.missing(view.me) {
                backlog.by_holder.entry((holder.peer, holder.key)).or_default().insert(key);
            }
        }
        backlog.by_holder.retain(|_, keys| !keys.is_empty());
        backlog
    }
}

/// Which of a key's holders are known to have it.
#[derive(Debug, Default)]
pub(super) struct Confirmed {
    /// A hash of the holders that `places` refers to.
    holders: u64,
    places: u16,
    /// The holders as they were last worked out, their hash, and the [`View::hash`] at that time.
    latest: Holders,
    latest_hash: u64,
    view: u64,
}

/// All that decides who holds which key, as one peer sees it.
#[derive(Debug)]
struct View<'a> {
    parameters: &'a Parameters,
    positions: &'a [Position],
    me: PeerId,
    hash: u64,
}

impl<'a> View<'a> {
    fn of(cx: &Cx<'a>, positions: &'a [Position]) -> Self {
        let mut hash = 1;
        for position in positions.iter().filter(|position| position.joined) {
            hash = hash_of(hash, &[position.contact(cx.me())]);
            Side::BOTH.into_iter().for_each(|side| hash = hash_of(hash, &position.side_state(side).neighbours));
        }
        Self { parameters: parameters(cx), positions, me: cx.me(), hash: hash | 1 }
    }

    /// Whether the best of these claims is only the farthest neighbour that the peer knows.
    fn ends_before(&self, holders: &Holders) -> bool {
        let sides =
            self.positions.iter().flat_map(|position| Side::BOTH.map(|side| &position.side_state(side).neighbours));
        let mut farthest = sides.filter_map(|neighbours| neighbours.get(self.parameters.known_each_side() - 1));
        holders.iter().all(|holder| holder.peer != self.me) && farthest.any(|contact| holders.first() == Some(contact))
    }
}

fn hash_of(start: u64, contacts: &[Contact]) -> u64 {
    let stir = |hash: u64, word: u64| (hash.rotate_left(29) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    contacts.iter().fold(stir(start, 1), |hash, contact| stir(stir(hash, contact.key.0), contact.peer.number()))
}

impl Confirmed {
    /// Works out the holders of `entry`, unless the neighbours are as they were.
    fn look_up(&mut self, entry: &Entry, view: &View<'_>) -> &Holders {
        if std::mem::replace(&mut self.view, view.hash) != view.hash {
            self.latest = best_claims(view.parameters, view.positions, view.me, entry.key, view.parameters.replicas);
            // Far from its place, a value would spread to every peer on the way there.
            if is_large(&entry.value) && view.ends_before(&self.latest) {
                self.latest.truncate(1);
            }
            self.latest_hash = hash_of(0, &self.latest);
        }
        &self.latest
    }

    /// Those of the latest holders that may lack the key. A change of holders voids all confirmations.
    fn missing(&mut self, me: PeerId) -> impl Iterator<Item = Contact> {
        let (holders, hash) = (&self.latest, self.latest_hash);
        if self.holders != hash {
            (self.holders, self.places) = (hash, 0);
        }
        let places = self.places;
        let unconfirmed = holders.iter().enumerate().filter(move |(place, _)| places & (1 << place) == 0);
        unconfirmed.map(|(_, holder)| *holder).filter(move |holder| holder.peer != me)
    }
}

/// The `count` distinct peers with the best claim to `key`, as far as `positions` know.
fn best_claims(parameters: &Parameters, positions: &[Position], me: PeerId, key: Key, count: usize) -> Holders {
    let place = parameters.space.place_of(key);
    // As one number, claims compare without a branch.
    let claim = |it: &Contact| {
        let remoteness = parameters.space.remoteness(parameters.ownership, it.key, place);
        u128::from(remoteness) << 64 | u128::from(it.peer.number().min(u64::MAX >> 1))
    };
    let mut best = SmallVec::<[(u128, Contact); 4]>::from_elem((u128::MAX, Contact { key, peer: me }), count);
    let (best, mut listed) = (&mut best[..], 0);
    let mut consider = |contact: Contact| {
        let own = claim(&contact);
        if best.last().is_some_and(|last| own < last.0) {
            let twin = best[..listed].iter().position(|(_, holder)| holder.peer == contact.peer);
            let mut rank = twin.unwrap_or(listed.min(count - 1));
            if own < best[rank].0 {
                listed = listed.max(rank + 1);
                while rank > 0 && own < best[rank - 1].0 {
                    (best[rank], rank) = (best[rank - 1], rank - 1);
                }
                best[rank] = (own, contact);
            }
        }
    };
    for position in positions.iter().filter(|position| position.joined) {
        consider(position.contact(me));
        for side in [Side::Right, Side::Left] {
            position.side_state(side).neighbours.iter().filter(|it| it.peer != me).for_each(|&it| consider(it));
        }
    }
    best[..listed].iter().map(|&(_, holder)| holder).collect()
}

pub(super) fn send_copies(cx: &mut Cx<'_>, to: PeerId, parcels: Vec<Parcel>) {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    for parcel in parcels {
        let size =
            size_of::<Parcel>() + if let Parcel::Whole(entry) = &parcel { entry.value.as_str().len() } else { 0 };
        if bytes + size > BYTES_A_MESSAGE && !batch.is_empty() {
            cx.send(to, Message::Copy(std::mem::take(&mut batch)));
            bytes = 0;
        }
        bytes += size;
        batch.push(parcel);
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

    /// Takes up what the peer stored before a restart. Once it has joined, it offers that to the holders.
    pub(super) fn restore(&mut self, cx: &mut Cx<'_>) {
        let from_disk = Keeping { capacity: usize::MAX, is_durable: false };
        entries_on_disk(cx).into_iter().for_each(|entry| _ = self.replication.store.merge(cx, entry, from_disk));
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
        if self.replication.store.is_empty() {
            return false;
        }
        let backlog = self.replication.take_backlog(&View::of(cx, &self.positions), starts_afresh);
        for (&(peer, to), keys) in &backlog.by_holder {
            for keys in keys.iter().copied().take(KEYS_A_ROUND).collect::<Vec<_>>().chunks(KEYS_A_MESSAGE) {
                cx.send(peer, Message::Offer { to, keys: keys.to_vec() });
            }
        }
        !self.replication.backlog.insert(backlog).by_holder.is_empty()
    }

    pub(super) fn on_offer(&mut self, cx: &mut Cx<'_>, from: PeerId, to: Key, keys: &[Key]) {
        if self.addressed_position(cx, from, to).is_some() {
            let keys = &keys[..keys.len().min(KEYS_A_MESSAGE)];
            let mut versions = Vec::with_capacity(keys.len());
            self.replication.store.visit_each(
                keys,
                |&key| key,
                |&key, held| versions.push((key, held.map(|(entry, _)| entry.version))),
            );
            cx.send(from, Message::Have(versions));
        }
    }

    pub(super) fn on_have(&mut self, cx: &mut Cx<'_>, from: PeerId, versions: &[(Key, Option<Version>)]) {
        let (view, me) = (View::of(cx, &self.positions), cx.me());
        self.replication.backlog.take_if(|backlog| backlog.view != view.hash);
        let (mut lacking, mut spare) = (Vec::new(), Vec::new());
        let Replication { store, backlog, quick_rounds_left, .. } = &mut *self.replication;
        store.visit_each(
            &versions[..versions.len().min(KEYS_A_MESSAGE)],
            |it| it.0,
            |&(key, theirs), held| {
                let Some((entry, confirmed)) = held else { return };
                let holders = confirmed.look_up(entry, &view);
                let Some(place) = holders.iter().position(|holder| holder.peer == from) else { return };
                if theirs < Some(entry.version) {
                    lacking.push(Parcel::for_upkeep(entry));
                } else if let Some(holder) = { confirmed.missing(me).find(|holder| holder.peer == from) } {
                    confirmed.places |= 1 << place;
                    if let Some(backlog) = backlog {
                        backlog.by_holder.entry((from, holder.key)).or_default().remove(&key);
                    }
                    // Progress: a store too large for one round goes on being offered.
                    *quick_rounds_left = 1.max(*quick_rounds_left);
                    if confirmed.missing(me).next().is_none() && confirmed.latest.iter().all(|holder| holder.peer != me)
                    {
                        spare.push(key);
                    }
                }
            },
        );
        spare.into_iter().for_each(|key| store.remove(cx, key));
        send_copies(cx, from, lacking);
    }

    pub(super) fn on_copy(&mut self, cx: &mut Cx<'_>, from: PeerId, parcels: Vec<Parcel>) {
        let mut held = Vec::new();
        for parcel in parcels.into_iter().take(KEYS_A_MESSAGE) {
            let key = parcel.label().key;
            if self.take(cx, from, parcel, Need::Copy(None)) {
                held.extend(self.stored_at(key).map(|entry| (key, Some(entry.version))));
            }
        }
        if !held.is_empty() {
            cx.send(from, Message::Have(held));
        }
    }

    /// On giving up a position: copies every value to the peers that are to hold it next.
    pub(super) fn copy_to_next_holders(&mut self, cx: &mut Cx<'_>) {
        let (parameters, me) = (parameters(cx), cx.me());
        let mut next_holders = BTreeMap::<PeerId, Vec<Parcel>>::new();
        for entry in self.replication.store.iter() {
            let claims = best_claims(parameters, &self.positions, me, entry.key, parameters.replicas + 1);
            for holder in claims.iter().filter(|holder| holder.peer != me).take(parameters.replicas) {
                next_holders.entry(holder.peer).or_default().push(Parcel::for_upkeep(entry));
            }
        }
        for (holder, parcels) in next_holders {
            send_copies(cx, holder, parcels);
        }
    }
}
