//! The state of each peer's NAT and links.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::actor::{PeerId, Time};
use crate::network::{self, Link};
use crate::runtime::event::Event;
use crate::runtime::sender::Sender;

pub(in crate::runtime) struct Hosts {
    classes: Arc<network::Hosts>,
    has_connections: bool,
    /// Only a scenario with downlinks, NAT or connections needs a [`Host`] for each peer.
    pub are_kept: bool,
    by_slot: Vec<Host>,
}

#[derive(Default)]
struct Host {
    /// When the downlink falls idle.
    downlink_free: Time,
    /// When each link would fall idle if it carried only datagrams. Whether they overflow is judged by
    /// these, since a real connection would yield to them, where here it queues a whole window.
    uplink_free_of_datagrams: Time,
    downlink_free_of_datagrams: Time,
    /// Behind NAT: until when each peer that it has contacted can reach it.
    contacted: FxHashMap<PeerId, Time>,
}

impl Hosts {
    pub fn new(classes: Arc<network::Hosts>, has_connections: bool) -> Self {
        let are_kept = has_connections || classes.has_nat() || classes.classes.iter().any(|it| it.downlink.is_some());
        Self { classes, has_connections, are_kept, by_slot: Vec::new() }
    }

    /// Gives a new life a fresh host.
    pub fn renew(&mut self, sender: &Sender) {
        if self.are_kept {
            let slot = sender.slot as usize;
            self.by_slot.resize_with(self.by_slot.len().max(slot + 1), Host::default);
            self.by_slot[slot] = Host::default();
        }
    }

    /// Lets `peer` through the sender's NAT for a while.
    pub fn note_contact(&mut self, sender: &Sender, peer: PeerId, now: Time) {
        if let Some(timeout) = self.classes.class_of(sender.me).nat_timeout {
            let contacted = &mut self.by_slot[sender.slot as usize].contacted;
            // Expired entries go only when the table would grow, which keeps the cost of each contact constant.
            if contacted.len() == contacted.capacity() {
                contacted.retain(|_, until| *until >= now);
                contacted.reserve(contacted.len());
            }
            contacted.insert(peer, now + timeout);
        }
    }

    pub fn passes_nat(&self, receiver: &Sender, event: &Event) -> bool {
        self.classes.is_reachable(event.to)
            || self.by_slot[receiver.slot as usize].contacted.get(&event.from).is_some_and(|&until| event.at <= until)
    }

    /// Whether the uplink's queue takes a datagram, which then counts as in it.
    pub fn has_room_in_uplink(&mut self, sender: &Sender, link: Link, now: Time, bytes: usize) -> bool {
        let mut alone = sender.free_from(now);
        let free = match self.has_connections {
            true => &mut self.by_slot[sender.slot as usize].uplink_free_of_datagrams,
            false => &mut alone,
        };
        link.departure(now, bytes, *free).map(|done| *free = done).is_some()
    }

    /// When a datagram is past its receiver's downlink, unless the queue is full.
    pub fn download_datagram(&mut self, receiver: &Sender, link: Link, now: Time, bytes: u32) -> Option<Time> {
        let host = &mut self.by_slot[receiver.slot as usize];
        host.downlink_free_of_datagrams = link.departure(now, bytes as usize, host.downlink_free_of_datagrams)?;
        host.downlink_free = host.downlink_free.max(now) + link.time_for(bytes.into());
        Some(host.downlink_free)
    }

    /// When a flight is past its receiver's downlink, if it has one. Its segments have been coming in
    /// for as long as they took to leave, so the times on the two links overlap.
    pub fn download_flight(&mut self, receiver: &Sender, arrival: &Event, bytes: u32) -> Option<Time> {
        let downlink = self.classes.class_of(arrival.to).downlink.filter(|_| bytes > 0)?;
        let first_byte =
            self.classes.class_of(arrival.from).uplink.map_or(arrival.at, |it| arrival.at - it.time_for(bytes.into()));
        let free = &mut self.by_slot[receiver.slot as usize].downlink_free;
        *free = first_byte.max(*free) + downlink.time_for(bytes.into());
        Some(*free)
    }
}
