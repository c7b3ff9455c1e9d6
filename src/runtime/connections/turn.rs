//! What an end is given for one turn, and what it asks for in it.

use crate::actor::{Duration, PeerId, Time};
use crate::network::{Hosts, Link, Transport};
use crate::runtime::packet::{Content, Parcel};

/// A flight is at most this part of a queue, and takes at most this part of a round trip on a link.
const PARTS: f64 = 16.0;

pub(super) enum Output {
    Send(Content),
    /// To be given back at this time, as [`Leg::Retry`](crate::runtime::packet::Leg::Retry).
    Retry(Time, Content),
    /// For the protocol.
    Tell(Content),
    Drop(Parcel),
    /// So many bytes are sent again.
    Resend(u32),
}

pub(super) struct Turn<'a> {
    pub now: Time,
    pub transport: &'a Transport,
    pub hosts: &'a Hosts,
    /// Whose end it is, and who has the other.
    pub between: (PeerId, PeerId),
    pub outputs: &'a mut Vec<Output>,
}

impl Turn<'_> {
    /// A flight crosses a link as one burst, so it is kept small beside the queues and the round trip.
    /// Where no link has a rate, nothing would tell its segments apart.
    pub fn largest_flight(&self, round_trip: Duration) -> u32 {
        let links = [self.hosts.class_of(self.between.0).uplink, self.hosts.class_of(self.between.1).downlink];
        let Some(slower) = Link::slower(links[0], links[1]) else { return u32::MAX };
        let bytes = links.iter().flatten().fold(slower.bytes_in(round_trip), |bytes, link| bytes.min(link.room));
        ((bytes / PARTS) as u32).max(2 * self.transport.segment)
    }

    pub fn nat_timeout(&self) -> Option<Duration> {
        self.hosts.class_of(self.between.0).nat_timeout
    }
}
