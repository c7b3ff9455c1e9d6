//! One life of a peer, as the sender of events, and its uplink.

use std::collections::VecDeque;

use super::environment::Environment;
use super::event::{Body, Event};
use crate::actor::{Duration, OpId, PeerId, Time, prefetch};
use crate::network::DropCause;
use crate::observe::Account;

pub(super) struct Sender {
    pub me: PeerId,
    pub life: u32,
    pub slot: u32,
    seq: u32,
    /// By [`Column`]. They are short to keep every actor small, and spill into the environment.
    counts: [u32; 3],
    /// What has not yet left, while there is any. It outlasts a life that ends with a goodbye.
    #[allow(clippy::box_collection, reason = "it keeps every actor three words smaller")]
    uplink: Option<Box<VecDeque<Transmission>>>,
}

#[derive(Clone, Copy)]
pub(super) enum Column {
    Sent,
    BytesSent,
    BytesReceived,
}

/// What the network still needs to know of a datagram that has been counted, or of a packet.
#[derive(Clone, Copy)]
pub(super) struct Transmission {
    /// Its time is that at which it leaves its sender.
    pub event: Event,
    pub life: u32,
    pub hash: u64,
}

impl Sender {
    pub fn new(slot: u32) -> Self {
        Self { me: PeerId::new(0), life: 0, slot, seq: 0, counts: [0; _], uplink: None }
    }

    /// Becomes another life at the same address.
    pub fn begin_life(&mut self, me: PeerId, life: u32) {
        // Each life numbers its events from a place of its own, so that two lives' do not tie.
        (self.me, self.life, self.seq) = (me, life, life.wrapping_mul(0x9e37_79b9) >> 1);
    }

    /// What is in the uplink, each with the time at which it will have left.
    pub fn queued(&self) -> impl DoubleEndedIterator<Item = &Event> {
        self.uplink.iter().flat_map(|queue| queue.iter()).map(|waiting| &waiting.event)
    }

    /// When the uplink falls idle, unless it is so `now`.
    pub fn free_from(&self, now: Time) -> Time {
        self.queued().next_back().map_or(now, |last| last.at.max(now))
    }

    #[inline]
    pub fn prefetch_uplink(&self) {
        self.uplink.as_deref().into_iter().for_each(prefetch);
    }

    #[inline]
    pub fn is_uploading(&self) -> bool {
        self.uplink.is_some()
    }

    #[inline]
    pub fn event(&mut self, at: Time, to: PeerId, op: Option<OpId>, body: Body) -> Event {
        Event { at, to, from: self.me, seq: self.next_seq(), op, body }
    }

    #[inline]
    pub fn next_seq(&mut self) -> u32 {
        self.seq = self.seq.wrapping_add(1);
        self.seq
    }
}

impl Environment {
    #[inline]
    pub(super) fn count(&mut self, sender: &mut Sender, column: Column, amount: usize) {
        let sum = u64::from(sender.counts[column as usize]) + amount as u64;
        sender.counts[column as usize] = sum.try_into().unwrap_or_else(|_| self.spill(sender.slot, column, sum));
    }

    #[cold]
    fn spill(&mut self, slot: u32, column: Column, sum: u64) -> u32 {
        self.spilled.entry(slot).or_default()[column as usize] += sum;
        0
    }

    /// What this life has sent and received so far.
    pub(super) fn account(&self, sender: &Sender, received: u64) -> Account {
        let spilled = self.spilled.get(&sender.slot).copied().unwrap_or_default();
        let total = |column: Column| spilled[column as usize] + u64::from(sender.counts[column as usize]);
        let [sent, bytes_sent, bytes_received] = [Column::Sent, Column::BytesSent, Column::BytesReceived].map(total);
        Account { sent, received, bytes_sent, bytes_received }
    }

    pub(super) fn clear_account(&mut self, sender: &mut Sender) {
        self.spilled.remove(&sender.slot);
        sender.counts = [0; _];
    }

    /// Puts something in the uplink that takes this `time` there. It meets the network only when it
    /// has left, as that is by then.
    pub(super) fn enqueue(&mut self, sender: &mut Sender, mut transmission: Transmission, time: Duration) {
        transmission.event.at = sender.free_from(transmission.event.at) + time;
        if !sender.is_uploading() {
            self.await_upload(&transmission.event);
        }
        sender.uplink.get_or_insert_default().push_back(transmission);
    }

    fn await_upload(&mut self, first: &Event) {
        self.outbox.push(Event { to: first.from, op: None, body: Body::Uploaded, ..*first });
    }

    /// Launches what has left the uplink by `now`. A wait that has been outdated finds nothing.
    pub(super) fn upload(&mut self, sender: &mut Sender, now: Time) {
        let Some(mut queue) = sender.uplink.take_if(|queue| queue[0].event.at <= now) else { return };
        while let Some(transmission) = queue.pop_front_if(|first| first.event.at <= now) {
            if transmission.event.is_datagram() { self.launch(transmission) } else { self.launch_packet(transmission) }
        }
        if let Some(first) = queue.front() {
            self.await_upload(&first.event);
            sender.uplink = Some(queue);
        }
    }

    /// What a peer had not yet sent goes with its crash.
    pub(super) fn clear_uplink(&mut self, sender: &mut Sender, now: Time) {
        self.drop_from_uplink(sender, now, &|_, _| true);
    }

    /// Drops what `is_moot`. All that waits behind it leaves so much sooner.
    pub(super) fn drop_from_uplink(&mut self, sender: &mut Sender, now: Time, is_moot: &dyn Fn(&Self, &Event) -> bool) {
        if !sender.queued().any(|event| is_moot(self, event)) {
            return;
        }
        let mut begins = now;
        for transmission in sender.uplink.take().into_iter().flat_map(|queue| *queue) {
            let (done, event) = (transmission.event.at, Event { at: now, ..transmission.event });
            let time = done - std::mem::replace(&mut begins, done);
            match event.body {
                _ if !is_moot(self, &event) => self.enqueue(sender, Transmission { event, ..transmission }, time),
                Body::Packet { id, .. } => self.drop_unsent_packet(event, id),
                _ => self.drop_datagram(event.from, event, DropCause::Dead),
            }
        }
    }
}
