//! The records that a peer holds, and how they stay with the peers nearest to their keys.

use std::collections::BTreeSet;

use super::jobs::Task;
use super::message::{Message, Timer};
use super::table::{Contact, distance};
use super::{Cx, Kademlia};
use crate::actor::{Answer, Duration, Key, PeerId, Time};
use crate::protocols::support::{Carrier, Due, Entry, Handover, Need, Parcel, Receipt, Store, Transfer, Transfers};

/// How long a reader can go on pulling a value that has been replaced.
const LOAN_TO_READER: Duration = Duration::from_secs(30);
/// So many of a record's holders give it to a newcomer, in case some have crashed.
const GIVERS: usize = 3;
const RECORDS_A_COPY: usize = 8;
const MOST_REPUBLISHED_AT_ONCE: usize = 4;
/// The mark of a record that is fetched from a leaving peer.
const BEQUEST: Need = Need::Copy(Some(0));

#[derive(Debug, Default)]
pub(super) struct Records {
    /// Each with the time at which it is next republished.
    pub store: Store<Time>,
    /// The keys by that time, and those whose time has come. Either may have keys that are no longer stored.
    waiting: BTreeSet<(Time, Key)>,
    overdue: BTreeSet<Key>,
    /// Those that this peer last stored on fewer than `replicas`. It may have been cut off from the nearest.
    pub scarce: BTreeSet<Key>,
    pub transfers: Transfers,
    pub handover: Option<Handover>,
}

impl Carrier for Kademlia {
    fn message(transfer: Box<Transfer>) -> Message {
        Message::Transfer(transfer)
    }

    fn timer(due: Due) -> Timer {
        Timer::Transfer(due)
    }
}

/// Holders draw their times, so that the first spares the others the work.
fn next_republishing(cx: &mut Cx<'_>) -> Time {
    let period = cx.settings().republish;
    cx.now() + cx.rng().between(period, period + period / 2)
}

impl Records {
    /// Says whether it was news.
    pub fn keep(&mut self, cx: &mut Cx<'_>, entry: Entry) -> bool {
        let (key, was_due) = (entry.key, self.due(entry.key));
        let is_news = self.store.merge(cx, entry, cx.settings().keeping());
        if is_news {
            was_due.into_iter().for_each(|due| _ = self.waiting.remove(&(due, key)));
            self.schedule(key, next_republishing(cx));
        }
        is_news
    }

    fn due(&mut self, key: Key) -> Option<Time> {
        self.store.get_mut(key).map(|(_, due)| *due)
    }

    fn schedule(&mut self, key: Key, at: Time) {
        let Some((_, due)) = self.store.get_mut(key) else { return };
        self.waiting.remove(&(std::mem::replace(due, at), key));
        self.waiting.insert((at, key));
    }

    /// The lowest key that is to be republished by `now`.
    fn take_overdue(&mut self, now: Time) -> Option<Key> {
        self.overdue.extend(self.waiting.extract_if(..=(now, Key(u64::MAX)), |_| true).map(|(_, key)| key));
        let store = &mut self.store;
        std::iter::from_fn(|| self.overdue.pop_first()).find(|&key| store.get_mut(key).is_some_and(|it| *it.1 <= now))
    }
}

impl Kademlia {
    pub(super) fn records(&mut self) -> &mut Records {
        self.records.get_or_insert_default()
    }

    pub(super) fn record(&self, key: Key) -> Option<&Entry> {
        self.records.as_ref()?.store.get(key)
    }

    /// Packs a record for a reader.
    pub(super) fn lend(&mut self, cx: &mut Cx<'_>, key: Key) -> Option<Parcel> {
        let entry = self.record(key)?.clone();
        Some(self.records().transfers.lend(cx, entry, cx.now() + LOAN_TO_READER))
    }

    pub(super) fn on_copy(&mut self, cx: &mut Cx<'_>, from: PeerId, parcels: Vec<Parcel>) {
        parcels.into_iter().for_each(|parcel| self.take(cx, from, parcel, Need::Copy(None)));
    }

    pub(super) fn on_bequest(&mut self, cx: &mut Cx<'_>, from: PeerId, parcel: Parcel) {
        self.take(cx, from, parcel, BEQUEST);
    }

    /// Keeps a record, at once or when its value has been fetched, and then answers as `need` calls for.
    pub(super) fn take(&mut self, cx: &mut Cx<'_>, source: PeerId, parcel: Parcel, need: Need) {
        if !self.is_server {
            return;
        }
        let (label, records) = (parcel.label(), self.records());
        let is_news = match parcel {
            Parcel::Whole(entry) => records.keep(cx, entry),
            Parcel::Label(_) if records.store.wants(label.key, label.version, cx.settings().keeping()) => {
                return records.transfers.fetch(cx, source, label, need);
            }
            Parcel::Label(_) => false,
        };
        match (need, records.store.get_mut(label.key)) {
            (Need::Write(ticket), held) => {
                cx.send(source, Message::Stored(ticket, Receipt::new(held.map(|it| it.0), cx.now())))
            }
            (BEQUEST, Some((entry, _))) => {
                cx.send(source, Message::Have(label.key, entry.version));
                if is_news {
                    records.schedule(label.key, Time::ZERO);
                    cx.set_timer(Duration::from_secs(1), Timer::Republish);
                }
            }
            _ => {}
        }
    }

    pub(super) fn on_transfer(&mut self, cx: &mut Cx<'_>, from: PeerId, transfer: Transfer) {
        let Records { store, transfers, .. } = self.records();
        let Some((entry, needs)) = transfers.on_message(cx, from, transfer, store) else { return };
        for (source, need) in needs {
            match need {
                Need::Get { ticket, hops, holder } => {
                    self.end(cx, ticket, Some(Answer::after_hops(hops.into()).peer(holder).value(entry.value.clone())));
                }
                _ => self.take(cx, source, Parcel::Whole(entry.clone()), need),
            }
        }
    }

    /// Gives a peer that has got into the table the records that it is now among the nearest to.
    pub(super) fn share_with(&self, cx: &mut Cx<'_>, newcomer: Contact) {
        let (Some(records), replicas) = (&self.records, cx.settings().replicas()) else { return };
        let is_due = |entry: &&Entry| {
            let nearest = self.table.nearest_to(entry.key, replicas.max(GIVERS + 1));
            let nearer_than = |key: Key| {
                let others =
                    nearest.iter().filter(|it| it.peer != newcomer.peer).map(|it| it.key).chain([self.table.own]);
                others.filter(|&other| distance(other, entry.key) < distance(key, entry.key)).count()
            };
            nearer_than(newcomer.key) < replicas && nearer_than(self.table.own) < GIVERS
        };
        let parcels: Vec<Parcel> = records.store.iter().filter(is_due).map(Parcel::for_upkeep).collect();
        let outer = cx.operation();
        cx.charge_to(None);
        parcels.chunks(RECORDS_A_COPY).for_each(|some| cx.send(newcomer.peer, Message::Copy(some.to_vec())));
        cx.charge_to(outer);
    }

    /// Another peer is about to write or republish `key`. What cannot wait is not put off.
    pub(super) fn put_off_republishing(&mut self, cx: &mut Cx<'_>, key: Key) {
        if let Some(records) = &mut self.records
            && records.due(key) > Some(Time::ZERO)
        {
            records.schedule(key, next_republishing(cx));
        }
    }

    pub(super) fn republish_all_soon(&mut self) {
        let Some(records) = &mut self.records else { return };
        let keys: Vec<Key> = records.store.iter().map(|entry| entry.key).collect();
        keys.into_iter().for_each(|key| records.schedule(key, Time::ZERO));
    }

    pub(super) fn republish_scarce_soon(&mut self) {
        let Some(records) = &mut self.records else { return };
        std::mem::take(&mut records.scarce).into_iter().for_each(|key| records.schedule(key, Time::ZERO));
    }

    pub(super) fn republish_due(&mut self, cx: &mut Cx<'_>) {
        let busy = self.jobs.iter().filter(|(_, job)| job.op.is_none() && matches!(job.task, Task::Put(_))).count();
        let Some(records) = self.records.as_mut().filter(|_| self.has_joined && !self.table.contacts().is_empty())
        else {
            return;
        };
        let next = |_| {
            let key = records.take_overdue(cx.now())?;
            records.schedule(key, next_republishing(cx));
            Some(key)
        };
        let keys: Vec<Key> = (busy..MOST_REPUBLISHED_AT_ONCE).map_while(next).collect();
        keys.into_iter().for_each(|key| self.begin_upkeep(cx, key, Task::Put(Box::default()), None));
    }
}
