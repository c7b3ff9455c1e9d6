//! The state of each peer's NAT and links.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::codel::{self, Codel};
use crate::actor::{Duration, PeerId, Time};
use crate::network::{Hosts, Link, MTU, Transport};
use crate::runtime::event::Event;
use crate::runtime::packet::Content;
use crate::runtime::sender::Sender;

pub(in crate::runtime) struct HostStates {
    classes: Arc<Hosts>,
    /// Only a scenario with downlinks, NAT or connections needs a [`Host`] for each peer.
    pub are_kept: bool,
    by_slot: Vec<Host>,
}

#[derive(Default)]
struct Host {
    /// When each link falls idle.
    uplink_free: Time,
    downlink_free: Time,
    /// When all that has jumped the uplink's queue has left.
    jumped_until: Time,
    codel: Codel,
    /// Behind NAT: until when each peer that it has contacted can reach that port.
    contacted: FxHashMap<(PeerId, Port), Time>,
}

/// Where a peer listens. Its connections have ports of their own.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Port {
    Datagrams,
    Dials,
}

/// How many packets of a burst are dropped, and whether one that gets through comes after one of them.
type Drops = (u32, bool);

impl HostStates {
    pub fn new(classes: Arc<Hosts>, has_connections: bool) -> Self {
        let are_kept = has_connections || classes.has_nat() || classes.classes.iter().any(|it| it.downlink.is_some());
        Self { classes, are_kept, by_slot: Vec::new() }
    }

    /// Gives a new life a fresh host, but for what an earlier one has left in the uplink.
    pub fn renew(&mut self, sender: &Sender) {
        if self.are_kept {
            let slot = sender.slot as usize;
            self.by_slot.resize_with(self.by_slot.len().max(slot + 1), Host::default);
            let uplink_free = sender.uplink.as_ref().map_or(Time::ZERO, |_| self.by_slot[slot].uplink_free);
            self.by_slot[slot] = Host { uplink_free, ..Host::default() };
        }
    }

    /// Lets `peer` through the sender's NAT to this `port` for a while.
    pub(super) fn note_contact(&mut self, sender: &Sender, peer: PeerId, port: Port, now: Time) {
        // A dial comes from a new port, unless it is to punch a hole: that takes the port on which its sender listens.
        if let Some(timeout) = self.classes.class_of(sender.me).nat_timeout
            && (port == Port::Datagrams || !self.classes.is_reachable(peer))
        {
            let contacted = &mut self.by_slot[sender.slot as usize].contacted;
            // Expired entries go only when the table would grow, which keeps the cost of each contact constant.
            if contacted.len() == contacted.capacity() {
                contacted.retain(|_, until| *until >= now);
                contacted.reserve(contacted.len());
            }
            contacted.insert((peer, port), now + timeout);
        }
    }

    pub(super) fn passes_nat(&self, receiver: &Sender, event: &Event, port: Port) -> bool {
        self.classes.is_reachable(event.to)
            || (self.by_slot[receiver.slot as usize].contacted.get(&(event.from, port)))
                .is_some_and(|&until| event.at <= until)
    }

    /// When the uplink falls idle, unless it is so `now`.
    pub fn uplink_free(&self, sender: &Sender, now: Time) -> Time {
        self.by_slot.get(sender.slot as usize).map_or_else(|| sender.free_from(now), |host| host.uplink_free.max(now))
    }

    pub fn set_uplink_free(&mut self, sender: &Sender, at: Time) {
        self.by_slot.get_mut(sender.slot as usize).into_iter().for_each(|host| host.uplink_free = at);
    }

    /// When a packet without data, which takes this `time`, has its turn. In Shadow it waits only for others like it.
    pub fn jump_queue(&mut self, sender: &Sender, now: Time, time: Duration) -> Time {
        let until = &mut self.by_slot[sender.slot as usize].jumped_until;
        *until = now.max(*until) + time;
        *until - time
    }

    /// When a datagram of so many `bytes` on the wire is past its receiver's downlink, unless it is dropped there.
    /// Its fragments have been coming in for as long as they took to leave.
    pub fn download_datagram(&mut self, receiver: &Sender, link: Link, arrival: &Event, bytes: u64) -> Option<Time> {
        let (host, uplink) = (&mut self.by_slot[receiver.slot as usize], self.classes.class_of(arrival.from).uplink);
        let first_fragment = arrival.at - time_on(uplink, bytes.saturating_sub(MTU.into()));
        let last_fragment = arrival.at + link.time_for(bytes.min(MTU.into()));
        let done = (first_fragment.max(host.downlink_free) + link.time_for(bytes)).max(last_fragment);
        let is_dropped = match link.is_shadows {
            true => host.drops_by_codel((uplink, link), first_fragment, bytes).0 > 0,
            false => host.downlink_free > arrival.at && done - arrival.at > link.time_for(link.room as u64),
        };
        host.downlink_free = if is_dropped { host.downlink_free } else { done };
        (!is_dropped).then_some(done)
    }

    /// Likewise for the `content` of a packet, which may lose a part. It arrives when its first segment could
    /// be across both links, whose times overlap.
    pub fn download_packet(
        &mut self,
        receiver: &Sender,
        arrival: &Event,
        content: &mut Content,
        transport: &Transport,
    ) -> Option<Time> {
        let Some(link) = self.classes.class_of(arrival.to).downlink else { return Some(arrival.at) };
        let (host, uplink) = (&mut self.by_slot[receiver.slot as usize], self.classes.class_of(arrival.from).uplink);
        let mut bytes = content.on_wire(transport);
        let head = bytes.min(MTU.into());
        let first_byte = arrival.at - time_on(Link::slower(uplink, Some(link)), head);
        let begins = first_byte.max(host.downlink_free);
        let drops = match link.is_shadows {
            true => host.drops_by_codel((uplink, link), first_byte, bytes),
            false => drops_at_tail(link, bytes, begins - first_byte),
        };
        bytes = match content {
            Content::Ack(_) if link.is_shadows => bytes.saturating_sub(u64::from(drops.0) * u64::from(MTU)),
            Content::Ack(_) => link.takes_of_acks(bytes, begins - first_byte),
            _ if drops.0 > 0 => content.survives(drops, transport).then(|| content.on_wire(transport))?,
            _ => bytes,
        };
        host.downlink_free = begins + link.time_for(bytes);
        Some(match content {
            Content::Data(flight) if !flight.is_midway() => host.downlink_free.max(first_byte + time_on(uplink, bytes)),
            _ => begins + link.time_for(head),
        })
    }
}

impl Host {
    /// The queue is first come, first served, so each packet's turn is known as soon as it arrives.
    fn drops_by_codel(&mut self, (uplink, link): (Option<Link>, Link), first_byte: Time, bytes: u64) -> Drops {
        let (gap, each) = (time_on(uplink, MTU.into()), link.time_for(MTU.into()));
        let (mut turn, mut arrives, mut drops) = (first_byte.max(self.downlink_free), first_byte, (0, false));
        let long = codel::TARGET.max(each);
        if turn - first_byte + link.time_for(bytes) < long {
            return (self.codel.drops(turn, false).into(), false);
        }
        for _ in 0..bytes.div_ceil(MTU.into()) {
            turn = turn.max(arrives);
            if self.codel.drops(turn, turn - arrives >= long) {
                drops.0 += 1;
            } else {
                (turn, drops.1) = (turn + each, drops.0 > 0);
            }
            arrives = arrives + gap;
        }
        drops
    }
}

/// What a drop-tail queue with this `backlog` drops of a burst.
pub(super) fn drops_at_tail(link: Link, bytes: u64, backlog: Duration) -> Drops {
    ((bytes - link.takes(bytes, backlog)).div_ceil(MTU.into()) as u32, false)
}

pub(super) fn time_on(link: Option<Link>, bytes: u64) -> Duration {
    link.map_or(Duration::ZERO, |link| link.time_for(bytes))
}
