//! What an end is given for one turn, and what it can do in it.

use std::collections::VecDeque;

use crate::actor::{Connection, Duration, Time};
use crate::network::{Link, Transport};
use crate::runtime::event::{Body, Event};
use crate::runtime::links::Links;
use crate::runtime::mail::Mail;
use crate::runtime::packet::{Content, Flight, Leg, Packet, Parcel};
use crate::runtime::sender::Sender;

/// A flight is at most this part of a queue, and takes at most this part of a round trip on a link.
const PARTS: f64 = 16.0;

pub(super) struct Turn<'a> {
    pub now: Time,
    pub connection: Connection,
    pub transport: &'a Transport,
    pub sender: &'a mut Sender,
    pub links: &'a mut Links,
    pub mail: &'a mut Mail,
    pub upcalls: &'a mut VecDeque<Event>,
    pub has_sent: bool,
}

impl Turn<'_> {
    /// A flight crosses a link as one burst, so it is kept small beside the queues and the round trip.
    /// Where no link has a rate, nothing would tell its segments apart.
    #[inline]
    pub fn largest_flight(&self, round_trip: Duration) -> u32 {
        let hosts = &self.links.config.network.hosts;
        let links = [hosts.class_of(self.sender.me).uplink, hosts.class_of(self.connection.peer()).downlink];
        let Some(slower) = Link::slower(links[0], links[1]) else { return u32::MAX };
        let bytes = links.iter().flatten().fold(slower.bytes_in(round_trip), |bytes, link| bytes.min(link.room));
        ((bytes / PARTS) as u32).max(2 * self.transport.segment)
    }

    #[inline]
    pub fn nat_timeout(&self) -> Option<Duration> {
        self.links.config.network.hosts.class_of(self.sender.me).nat_timeout
    }

    #[inline(always)]
    pub fn send(&mut self, content: Content) {
        let connection = self.connection.other_end(self.sender.me);
        let id = self.mail.packets.insert(Packet { connection, sent: self.now, leg: Leg::Out, content });
        self.has_sent = true;
        self.links.send_packet(self.sender, self.connection.peer(), id, self.mail);
    }

    pub fn acknowledge(&mut self, flight: Flight) {
        if flight.is_presumed {
            self.mail.accounts.tally.traffic.wire_bytes += Content::Ack(flight).on_wire(self.transport);
        } else {
            self.send(Content::Ack(flight));
        }
    }

    /// Call it before putting off the acknowledgement of a flight.
    pub fn revoke(&mut self, flight: &mut Flight) {
        self.links.revoke(self.sender.me, self.now, self.connection, flight.take_presumption(), self.mail);
    }

    /// One that brings `content` to this end at that time.
    #[inline(always)]
    fn own_event(&mut self, at: Time, leg: Leg, content: Content) -> Event {
        self.event_with(at, Packet { connection: self.connection, sent: at, leg, content })
    }

    #[inline(always)]
    fn event_with(&mut self, at: Time, packet: Packet) -> Event {
        let body = self.mail.packet(packet);
        self.sender.event(at, self.sender.me, None, body)
    }

    /// Has `content` given back at this time, as [`Leg::Retry`].
    pub fn retry(&mut self, at: Time, content: Content) {
        let event = self.own_event(at, Leg::Retry, content);
        self.mail.outbox.push(event);
    }

    /// The alarm comes after any revocation, and before the acknowledgements of later flights.
    pub fn await_ack(&mut self, at: Time) {
        let Event { to, seq, body, .. } = self.own_event(at, Leg::Retry, Content::AckDue);
        self.mail.outbox.push(Event { seq: seq | 1 << 31, ..Event::foremost(at, to, body) });
    }

    /// Whether what comes from the other end now might not get through.
    pub fn may_be_stopped(&self) -> bool {
        self.links.control.is_some() || self.links.conditions.is_cut(self.connection.peer(), self.sender.me)
    }

    /// Has `content` come from the other end at once, past whatever now stands in its way.
    pub fn let_arrive(&mut self, content: Content) {
        let event = self.own_event(self.now, Leg::Out, content);
        self.mail.outbox.push(Event { from: self.connection.peer(), ..event });
    }

    /// Queues something for the protocol.
    #[inline(always)]
    pub fn tell(&mut self, content: Content) {
        let event = self.own_event(self.now, Leg::Out, content);
        self.upcalls.push_back(event);
    }

    pub fn pass_up(&mut self, packet: Packet) {
        let event = self.event_with(self.now, packet);
        self.upcalls.push_back(event);
    }

    pub fn drop_parcel(&mut self, parcel: Parcel) {
        self.mail.drop_parcel(self.sender.me, self.now, self.connection, parcel);
    }

    pub fn count_resent(&mut self, bytes: u32) {
        self.mail.accounts.tally.traffic.connections.resent_bytes += u64::from(bytes);
    }

    /// What a connection that has ended had not yet sent makes room for others.
    pub fn recall_flights(&mut self) {
        let (peer, other_end) = (self.connection.peer(), self.connection.other_end(self.sender.me));
        let is_its_data = |it: &Packet| it.connection == other_end && matches!(it.content, Content::Data(_));
        self.links.withdraw(self.sender, self.now, self.mail, &|mail, event| {
            event.to == peer && matches!(event.body, Body::Packet { id, .. } if is_its_data(mail.packets.get(id)))
        });
    }
}
