//! Takes the packets of connections through uplinks, the network and downlinks.

use super::{Cargo, Content, Flight, Leg, Packet};
use crate::actor::{CloseReason, Connection, Duration, PayloadId, Time, mix, prefetch};
use crate::network::SEGMENT;
use crate::runtime::environment::Environment;
use crate::runtime::event::{Body, Event};
use crate::runtime::sender::{Sender, Transmission};

/// A loss shows just after the answers to what was sent with it.
const MOMENT: Duration = Duration::from_micros(1);

impl Environment {
    /// Puts a packet in the pool.
    pub(in crate::runtime) fn packet(&mut self, packet: Packet) -> Body {
        let (has_message, is_for_protocol) = (packet.content.has_message(), packet.content.is_for_protocol());
        Body::Packet { id: self.packets.insert(packet), has_message, is_for_protocol }
    }

    /// Asks the processor for the end that a packet is for, once the packet and its host are at hand.
    #[inline]
    pub(in crate::runtime) fn prefetch_end(&self, slot: u32, id: PayloadId) {
        if let Some(connections) = self.hosts.get(slot as usize).and_then(|host| host.connections.as_ref()) {
            let packet = self.packets.get(id);
            connections.prefetch(packet.connection);
            if let Content::Data(Flight { cargo: Some(Cargo::Message(parcel)), .. }) = &packet.content {
                prefetch(&*parcel.message);
            }
        }
    }

    /// Only data takes time on a link.
    pub(super) fn send_packet(&mut self, sender: &mut Sender, now: Time, connection: Connection, content: Content) {
        let (me, peer) = (sender.me, connection.peer());
        let bytes = if let Content::Data(flight) = &content { Some(flight.bytes) } else { None };
        if content.needs_answer() {
            self.note_contact(sender, peer, now);
        }
        let body = self.packet(Packet { connection: connection.other_end(me), sent: now, leg: Leg::Out, content });
        let transmission = Transmission { event: sender.event(now, peer, None, body), life: sender.life, hash: 0 };
        match (bytes, self.config.network.hosts.class_of(me).uplink) {
            (Some(bytes), Some(uplink)) => self.enqueue(sender, transmission, uplink.time_for(bytes.into())),
            _ => self.launch_packet(transmission),
        }
    }

    /// What a connection that has ended had not yet sent makes room for others.
    pub(super) fn recall_flights(&mut self, sender: &mut Sender, now: Time, connection: Connection) {
        let (peer, other_end) = (connection.peer(), connection.other_end(sender.me));
        self.drop_from_uplink(sender, now, &|env, event| {
            event.to == peer
                && matches!(event.body, Body::Packet { id, .. } if env.packets.get(id).connection == other_end)
        });
    }

    /// A connection needs both directions, so a partition in either stops it.
    fn is_severed(&self, event: &Event) -> bool {
        self.conditions.is_cut(event.from, event.to) || self.conditions.is_cut(event.to, event.from)
    }

    /// Decides the fate of a packet that leaves its sender.
    pub(in crate::runtime) fn launch_packet(&mut self, Transmission { event, life, .. }: Transmission) {
        let Event { at: now, from, to, body: Body::Packet { id, .. }, .. } = event else { return };
        let (is_severed, mut rng) = (self.is_severed(&event), self.rng_for(&event, life));
        let (network, conditions, packet) = (&self.config.network, &self.conditions, self.packets.get_mut(id));
        let kind = if let Content::Data(flight) = &packet.content { flight.kind } else { None };
        kind.into_iter().for_each(|kind| self.tally.traffic.faults_met.extend(conditions.faults_on_kind(from, kind)));
        let arrival = Event { at: now + network.delay_of_flight((from, to, kind), conditions, &mut rng), ..event };
        let mut lost_of = |segments: f64| network.lost_segments(from, to, segments, conditions, &mut rng);
        packet.sent = now;
        let is_lost = match &mut packet.content {
            Content::Data(flight) => {
                let segments = f64::from(flight.bytes) / f64::from(SEGMENT);
                let lost = lost_of(if flight.is_last { segments.ceil() } else { segments });
                flight.lost = lost.saturating_mul(SEGMENT).min(flight.bytes);
                is_severed || flight.lost == flight.bytes
            }
            // The answer can be lost as well.
            Content::Dial(_) | Content::Probe => is_severed || lost_of(2.0) > 0,
            Content::Broken(CloseReason::Reset) => conditions.is_cut(from, to) || lost_of(1.0) > 0,
            _ => false,
        };
        self.digest(now, from, mix(to.number().rotate_left(32) ^ u64::from(is_lost), arrival.at.nanos()));
        if is_lost { self.lose_packet(arrival, id) } else { self.outbox.push(arrival) }
    }

    /// Deals with a packet that gets no further than this arrival.
    pub(in crate::runtime) fn lose_packet(&mut self, arrival: Event, id: PayloadId) {
        let (Event { at, to, .. }, mut packet) = (arrival, self.packets.take(id));
        if matches!(packet.content, Content::Offer) {
            packet.content = Content::Dial(1);
        }
        let other = packet.connection.peer();
        if packet.content.needs_answer() && matches!(packet.leg, Leg::Out | Leg::PastDownlink) {
            let back = Event { to: other, from: to, ..arrival };
            let delay =
                self.config.network.delay_of_flight((to, other, None), &self.conditions, &mut self.rng_for(&back, 0));
            let body = self.packet(Packet { connection: packet.connection.other_end(to), leg: Leg::Lost, ..packet });
            self.outbox.push(Event { at: at + delay + MOMENT, body, ..back });
        } else if let Some(parcel) = packet.content.into_parcel() {
            self.drop_parcel(to, at, other, parcel);
        }
    }

    /// Drops a packet that had not yet left the uplink of a peer that has crashed, or whose connection has ended.
    pub(in crate::runtime) fn drop_unsent_packet(&mut self, event: Event, id: PayloadId) {
        if let Some(parcel) = self.packets.take(id).content.into_parcel() {
            self.drop_parcel(event.from, event.at, event.to, parcel);
        }
    }

    /// Takes in a packet that has come to a peer. What its protocol is to be told goes to `upcalls`.
    pub(in crate::runtime) fn receive_packet(&mut self, sender: &mut Sender, event: Event, id: PayloadId) {
        if self.link_control.as_mut().is_some_and(|links| links.holds_back(&event)) {
            return;
        }
        let Packet { leg, content, .. } = self.packets.get(id);
        if *leg == Leg::Out && content.needs_answer() {
            let is_unsolicited = matches!(content, Content::Dial(_)) && !self.passes_nat(sender, &event);
            let bytes = if let Content::Data(flight) = content { flight.bytes - flight.lost } else { 0 };
            if is_unsolicited || self.is_severed(&event) {
                return self.lose_packet(event, id);
            } else if let Some(at) = self.cross_downlink(sender, &event, bytes).filter(|&at| at > event.at) {
                self.packets.get_mut(id).leg = Leg::PastDownlink;
                return self.outbox.push(Event { at, ..event });
            }
        }
        let (now, packet) = (event.at, self.packets.take(id));
        let connection = packet.connection;
        let is_arrival = matches!(packet.leg, Leg::Out | Leg::PastDownlink);
        match packet.content {
            Content::Dial(_) if is_arrival && event.from == sender.me => {
                self.send_packet(sender, now, connection, Content::Broken(CloseReason::Refused));
            }
            Content::Dial(rounds @ 2..) if is_arrival => {
                self.send_packet(sender, now, connection, Content::Dialled(rounds - 1))
            }
            Content::Dial(_) if is_arrival => self.tell(sender, now, Packet { content: Content::Offer, ..packet }),
            _ => {
                let mut stray = Some(packet);
                self.with_end(sender, (now, connection), |end, turn| {
                    stray.take_if(|_| !end.has_ended()).into_iter().for_each(|packet| end.receive(packet, turn));
                });
                stray
                    .into_iter()
                    .for_each(|packet| self.refuse_stray(sender, now, packet.content, (connection, is_arrival)));
            }
        }
    }

    /// An end that is no more answers with a reset, where the other would go on waiting.
    fn refuse_stray(
        &mut self,
        sender: &mut Sender,
        now: Time,
        content: Content,
        (connection, is_arrival): (Connection, bool),
    ) {
        if is_arrival && (content.needs_answer() || matches!(content, Content::Dialled(0))) {
            self.send_packet(sender, now, connection, Content::NoSuchEnd);
        }
        if let Some(parcel) = content.into_parcel() {
            self.drop_parcel(sender.me, now, connection.peer(), parcel);
        }
    }
}
