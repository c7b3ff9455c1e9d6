//! A put, or the republishing of a record: its lookup collects receipts, and then the nearest peers are written to.

use super::calls::Question;
use super::jobs::{Job, Task};
use super::lookup::Candidate;
use super::message::Message;
use super::table::{Contact, keep_nearest};
use super::{Cx, Kademlia};
use crate::actor::{Answer, Duration, PeerId, Request, Time, Value};
use crate::protocols::support::{Parcel, Receipt, Stamping, Ticket, Version, Write, is_large};

/// A large value is confirmed once so many have it, since all its copies together may take a slow uplink minutes.
const FIRST_HOLDERS: usize = 3;
/// For how long the others can fetch it.
const LOAN: Duration = Duration::from_mins(5);

#[derive(Debug, Default)]
pub(super) struct Put {
    /// Absent from a republishing.
    write: Option<Write>,
    /// What each peer on the way holds.
    held: Vec<(PeerId, Option<Version>)>,
    parcel: Option<Parcel>,
    hops: u8,
    /// The nearest peers: those that are being written to, those that have it, and those that get it afterwards.
    awaited: Vec<PeerId>,
    confirmed: Vec<PeerId>,
    later: Vec<PeerId>,
}

impl Put {
    pub fn of_request(request: &Request, value: Value, now: Time) -> Box<Self> {
        Box::new(Self { write: Some(Write::new(request, value, now)), ..Self::default() })
    }

    pub fn note(&mut self, now: Time, peer: PeerId, receipt: Receipt) {
        self.write.iter_mut().for_each(|write| write.note(now, peer, receipt));
        self.held.push((peer, receipt.held()));
    }
}

impl Kademlia {
    pub(super) fn write(&mut self, cx: &mut Cx<'_>, ticket: Ticket, found: &[Candidate]) {
        let Some(key) = self.jobs.get_mut(ticket).map(|job| job.key) else { return };
        let (me, own) = (cx.me(), self.record(key).cloned());
        let mut holders: Vec<Contact> = found.iter().map(|it| it.contact).collect();
        holders.extend(self.served_key().map(|key| Contact { key, peer: me }));
        keep_nearest(&mut holders, key, cx.settings().replicas());
        let Some(Job { task: Task::Put(put), .. }) = self.jobs.get_mut(ticket) else { return };
        put.note(cx.now(), me, Receipt::new(own.as_ref(), cx.now()));
        let entry = match &mut put.write {
            Some(write) => (write.stamp(cx) != Stamping::Beaten).then(|| write.entry()).flatten(),
            None => own,
        };
        let Some(entry) = entry else { return self.end(cx, ticket, None) };
        let has_it =
            |peer: &PeerId| put.held.iter().any(|&(other, held)| other == *peer && held >= Some(entry.version));
        (put.confirmed, put.awaited) = holders.iter().map(|it| it.peer).partition(has_it);
        put.hops = found.first().map_or(0, |it| it.hops);
        let records = self.records.get_or_insert_default();
        if put.awaited.extract_if(.., |peer| *peer == me).count() > 0 && records.keep(cx, entry.clone()) {
            put.confirmed.push(me);
        }
        if is_large(&entry.value) && put.write.is_some() {
            put.later = put.awaited.split_off(FIRST_HOLDERS.min(put.awaited.len()));
        }
        let parcel = put.parcel.insert(records.transfers.lend(cx, entry, cx.now() + LOAN)).clone();
        for peer in put.awaited.clone() {
            self.call(cx, peer, Question::Put(Box::new(parcel.clone())), Some(ticket));
        }
        self.on_outcome_of_store(cx, ticket, me, None);
    }

    /// Without a receipt, `peer` is waited for no longer.
    pub(super) fn on_outcome_of_store(
        &mut self,
        cx: &mut Cx<'_>,
        ticket: Ticket,
        peer: PeerId,
        receipt: Option<Receipt>,
    ) {
        let Some(Job { key, task: Task::Put(put), .. }) = self.jobs.get_mut(ticket) else { return };
        let Some(version) = put.parcel.as_ref().map(|parcel| parcel.label().version) else { return };
        if put.awaited.extract_if(.., |awaited| *awaited == peer).count() > 0
            && receipt.and_then(|it| it.held()) >= Some(version)
        {
            put.confirmed.push(peer);
        }
        if !put.awaited.is_empty() {
            return;
        }
        let (key, put) = (*key, std::mem::take(&mut **put));
        self.end(cx, ticket, put.confirmed.first().map(|&holder| Answer::after_hops(put.hops.into()).peer(holder)));
        cx.charge_to(None);
        put.later.iter().for_each(|&peer| cx.send(peer, Message::Copy(put.parcel.iter().cloned().collect())));
        if put.confirmed.len() + put.later.len() < cx.settings().replicas() && self.record(key).is_some() {
            self.records().scarce.insert(key);
        }
        if put.write.is_none() {
            let is_spare = put.confirmed.len() >= cx.settings().replicas() && !put.confirmed.contains(&cx.me());
            if is_spare && self.record(key).is_some_and(|own| own.version <= version) {
                self.records().store.remove(cx, key);
            }
            self.republish_due(cx);
        }
    }
}
