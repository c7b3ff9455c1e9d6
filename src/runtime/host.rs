//! What a peer has only if the scenario has downlinks, NAT or connections.

use rustc_hash::FxHashMap;

use super::connections::Connections;
use super::environment::Environment;
use super::event::{Body, Event};
use super::sender::{Sender, Transmission};
use crate::actor::{PeerId, Time};
use crate::network::DropCause;

#[derive(Default)]
pub(super) struct Host {
    pub connections: Option<Connections>,
    /// When the downlink falls idle.
    downlink_free: Time,
    /// When each link would fall idle if it carried only datagrams. Whether they overflow is judged by
    /// these, since a real connection would yield to them, where here it queues a whole window.
    uplink_free_of_datagrams: Time,
    downlink_free_of_datagrams: Time,
    /// Behind NAT: until when each peer that it has contacted can reach it.
    contacted: FxHashMap<PeerId, Time>,
}

impl Environment {
    /// Gives a new life a fresh host, if the scenario calls for any.
    pub(super) fn renew_host(&mut self, sender: &Sender) {
        if self.config.has_hosts {
            let slot = sender.slot as usize;
            self.hosts.resize_with(self.hosts.len().max(slot + 1), Host::default);
            let connections = self.config.network.transport.map(|transport| Connections::new(transport, sender.life));
            self.hosts[slot] = Host { connections, ..Host::default() };
        }
    }

    /// How many messages wait at the ends of connections.
    pub fn messages_at_ends(&self) -> usize {
        self.hosts.iter().filter_map(|host| host.connections.as_ref()).map(Connections::messages).sum()
    }

    /// Lets `peer` through the sender's NAT for a while.
    pub(super) fn note_contact(&mut self, sender: &Sender, peer: PeerId, now: Time) {
        if let Some(timeout) = self.config.network.hosts.class_of(sender.me).nat_timeout {
            let contacted = &mut self.hosts[sender.slot as usize].contacted;
            if contacted.len() == contacted.capacity() {
                contacted.retain(|_, until| *until >= now);
                contacted.reserve(contacted.len());
            }
            contacted.insert(peer, now + timeout);
        }
    }

    pub(super) fn passes_nat(&self, receiver: &Sender, event: &Event) -> bool {
        self.config.network.hosts.is_reachable(event.to)
            || self.hosts[receiver.slot as usize].contacted.get(&event.from).is_some_and(|&until| event.at <= until)
    }

    /// Sends a datagram in a scenario with uplinks or NAT.
    #[inline(never)]
    pub(super) fn send_from_host(&mut self, sender: &mut Sender, transmission: Transmission, bytes: usize) {
        let event = transmission.event;
        self.note_contact(sender, event.to, event.at);
        let Some(uplink) = self.config.network.hosts.class_of(event.from).uplink else {
            return self.launch(transmission);
        };
        let mut alone = sender.free_from(event.at);
        let shared = self.hosts.get_mut(sender.slot as usize).filter(|host| host.connections.is_some());
        let free = shared.map_or(&mut alone, |host| &mut host.uplink_free_of_datagrams);
        let Some(done) = uplink.departure(event.at, bytes, *free) else {
            return self.drop_datagram(event.from, event, DropCause::Overflow);
        };
        *free = done;
        self.enqueue(sender, transmission, uplink.time_for(bytes as f64));
    }

    /// Whether a datagram that has fallen due is past its receiver's NAT and downlink. If not, it has
    /// been dropped, or will fall due again.
    #[inline(never)]
    pub(super) fn passes_host(&mut self, receiver: &Sender, datagram: &Event) -> bool {
        if matches!(datagram.body, Body::Message { is_past_downlink: true, .. }) {
            return true;
        } else if !self.passes_nat(receiver, datagram) {
            self.drop_datagram(datagram.to, *datagram, DropCause::Nat);
            return false;
        }
        // The failure detector's few bytes do not queue.
        let (Some(downlink), Body::Message { id, kind, bytes, .. }) =
            (self.config.network.hosts.class_of(datagram.to).downlink, datagram.body)
        else {
            return true;
        };
        let host = &mut self.hosts[receiver.slot as usize];
        if let Some(done) = downlink.departure(datagram.at, bytes as usize, host.downlink_free_of_datagrams) {
            host.downlink_free_of_datagrams = done;
            host.downlink_free = host.downlink_free.max(datagram.at) + downlink.time_for(bytes.into());
            let body = Body::Message { id, kind, bytes, is_past_downlink: true };
            self.outbox.push(Event { at: host.downlink_free, body, ..*datagram });
        } else {
            self.drop_datagram(datagram.to, *datagram, DropCause::Overflow);
        }
        false
    }

    /// When a flight is past its receiver's downlink, if it has one. Its segments have been coming in
    /// for as long as they took to leave, so the times on the two links overlap.
    pub(super) fn cross_downlink(&mut self, receiver: &Sender, arrival: &Event, bytes: u32) -> Option<Time> {
        let hosts = &self.config.network.hosts;
        let downlink = hosts.class_of(arrival.to).downlink.filter(|_| bytes > 0)?;
        let first_byte =
            hosts.class_of(arrival.from).uplink.map_or(arrival.at, |it| arrival.at - it.time_for(bytes.into()));
        let free = &mut self.hosts[receiver.slot as usize].downlink_free;
        *free = first_byte.max(*free) + downlink.time_for(bytes.into());
        Some(*free)
    }
}
