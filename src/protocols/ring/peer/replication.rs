//! Keeps each stored value on the peers with the best claim to its key.
//!
//! Whoever has a copy makes sure that those holders have it too. It lets go of its own only when
//! all of them have confirmed theirs. They are all nearer to the key, so the nearest copy is never
//! dropped, however much the peers disagree about the ring.

use std::collections::{BTreeMap, VecDeque};

use super::placement::{Confirmed, Holders, Placements, View, best_claims};
use super::{Cx, RingPeer, parameters};
use crate::actor::{Key, PeerId, Time};
use crate::protocols::ring::message::{Message, Timer};
use crate::protocols::ring::space::Contact;
use crate::protocols::support::{Handover, Keeping, Need, Parcel, Store, Transfers, Version, entries_on_disk};

/// These two keep a message within one datagram.
const KEYS_A_MESSAGE: usize = 32;
const BYTES_A_MESSAGE: usize = 1000;
/// The most offers to one peer at a time, so that a large store does not flood it.
const MESSAGES_A_ROUND: usize = 32;
/// How often offers are repeated in quick succession before they are left to the rounds of upkeep.
const QUICK_ROUNDS: u8 = 4;

#[derive(Debug, Default)]
pub(super) struct Replication {
    pub store: Store<Confirmed>,
    placements: Placements,
    pub transfers: Option<Box<Transfers>>,
    is_timer_set: bool,
    quick_rounds_left: u8,
    /// When to stop trusting the confirmations, since a holder may have dropped its copy.
    review_at: Time,
    pub handover: Option<Box<Handover>>,
    pub backlog: Backlog,
}

/// The keys that each holder has yet to confirm, so that a round of offers need not go through the store.
#[derive(Debug, Default)]
pub(super) struct Backlog {
    /// The [`View::hash`] that it is right for, apart from the keys in `changed`. Without one, it is to be worked out
    /// from the whole store.
    view: Option<u64>,
    /// The holders, each a peer and its position, and their keys are in ascending order. Confirmations come for the first keys.
    by_holder: Vec<((PeerId, Key), VecDeque<Key>)>,
    changed: Vec<Key>,
}

impl Backlog {
    fn keys_for(&mut self, Contact { peer, key }: Contact) -> &mut VecDeque<Key> {
        let place = self.by_holder.partition_point(|it| it.0 < (peer, key));
        if self.by_holder.get(place).is_none_or(|it| it.0 != (peer, key)) {
            self.by_holder.insert(place, ((peer, key), VecDeque::new()));
        }
        &mut self.by_holder[place].1
    }
}

fn strike_off(keys: &mut VecDeque<Key>, key: Key) {
    if keys.pop_front_if(|first| *first == key).is_none()
        && let Ok(place) = keys.binary_search(&key)
    {
        keys.remove(place);
    }
}

impl Replication {
    pub fn transfers(&mut self) -> &mut Transfers {
        self.transfers.get_or_insert_default()
    }

    /// Call it when the entry of `key` may have changed.
    pub fn note_change(&mut self, key: Key) {
        self.backlog.changed.extend(self.backlog.view.map(|_| key));
    }

    fn update_backlog(&mut self, view: &View<'_>, starts_afresh: bool) {
        let Self { store, placements, backlog, .. } = self;
        if starts_afresh || backlog.view != Some(view.hash) {
            *backlog = Backlog { view: Some(view.hash), ..Backlog::default() };
            for (entry, confirmed) in store.iter_mut_from(Key(0)) {
                let mut placement = placements.of(entry, confirmed, view);
                if starts_afresh {
                    placement.distrust();
                }
                placement.missing(view.me).for_each(|holder| backlog.keys_for(holder).push_back(entry.key));
            }
        }
        for key in std::mem::take(&mut backlog.changed) {
            backlog.by_holder.iter_mut().for_each(|(_, keys)| strike_off(keys, key));
            let Some((entry, confirmed)) = store.get_mut(key) else { continue };
            for holder in placements.of(entry, confirmed, view).missing(view.me) {
                let keys = backlog.keys_for(holder);
                keys.insert(keys.partition_point(|&other| other < key), key);
            }
        }
        backlog.by_holder.retain(|(_, keys)| !keys.is_empty());
    }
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
        self.replication.update_backlog(&View::of(cx, &self.positions), starts_afresh);
        let by_holder = &mut self.replication.backlog.by_holder;
        for &mut ((peer, to), ref mut keys) in &mut *by_holder {
            for keys in keys.make_contiguous().chunks(KEYS_A_MESSAGE).take(MESSAGES_A_ROUND) {
                cx.send(peer, Message::Offer { to, keys: keys.to_vec() });
            }
        }
        !by_holder.is_empty()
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
        self.replication.backlog.view.take_if(|known| *known != view.hash);
        let (mut lacking, mut spare) = (Vec::new(), Vec::new());
        let Replication { store, placements, backlog, quick_rounds_left, .. } = &mut *self.replication;
        store.visit_each(
            &versions[..versions.len().min(KEYS_A_MESSAGE)],
            |it| it.0,
            |&(key, theirs), held| {
                let Some((entry, confirmed)) = held else { return };
                let mut placement = placements.of(entry, confirmed, &view);
                let Some(place) = placement.holders.iter().position(|holder| holder.peer == from) else { return };
                if theirs < Some(entry.version) {
                    lacking.push(Parcel::for_upkeep(entry));
                } else if let Some(holder) = { placement.missing(me).find(|holder| holder.peer == from) } {
                    placement.confirm(place);
                    strike_off(backlog.keys_for(holder), key);
                    // Progress: a store too large for one round goes on being offered.
                    *quick_rounds_left = 1.max(*quick_rounds_left);
                    if placement.missing(me).next().is_none()
                        && placement.holders.iter().all(|holder| holder.peer != me)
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
