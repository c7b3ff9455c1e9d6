//! Takes the packets of connections through uplinks, the network and downlinks.

use super::{Links, uplink};
use crate::actor::{CloseReason, Duration, PayloadId, mix};
use crate::network::SEGMENT;
use crate::runtime::event::{Body, Event};
use crate::runtime::mail::Mail;
use crate::runtime::packet::{Content, Leg, Packet};
use crate::runtime::sender::{Sender, Transmission};

/// A loss shows just after the answers to what was sent with it.
const MOMENT: Duration = Duration::from_micros(1);

impl Links {
    /// `packet` names the connection as its sender does. Only data takes time on a link.
    pub fn send_packet(&mut self, sender: &mut Sender, packet: Packet, mail: &mut Mail) {
        let (me, peer, now) = (sender.me, packet.connection.peer(), packet.sent);
        let bytes = if let Content::Data(flight) = &packet.content { Some(flight.bytes) } else { None };
        if packet.content.needs_answer() {
            self.hosts.note_contact(sender, peer, now);
        }
        let body = mail.packet(Packet { connection: packet.connection.other_end(me), ..packet });
        let transmission = Transmission { event: sender.event(now, peer, None, body), life: sender.life, hash: 0 };
        match (bytes, self.config.network.hosts.class_of(me).uplink) {
            (Some(bytes), Some(link)) => uplink::enqueue(sender, transmission, link.time_for(bytes.into()), mail),
            _ => self.launch_packet(transmission, mail),
        }
    }

    /// A connection needs both directions, so a partition in either stops it.
    fn is_severed(&self, event: &Event) -> bool {
        self.conditions.is_cut(event.from, event.to) || self.conditions.is_cut(event.to, event.from)
    }

    /// Decides the fate of a packet that leaves its sender.
    pub(super) fn launch_packet(&self, Transmission { event, life, .. }: Transmission, mail: &mut Mail) {
        let Event { at: now, from, to, body: Body::Packet { id, .. }, .. } = event else { return };
        let (is_severed, mut rng) = (self.is_severed(&event), self.rng_for(&event, life));
        let kind = if let Content::Data(flight) = &mail.packets.get(id).content { flight.kind } else { None };
        kind.into_iter().for_each(|kind| self.note_faults_met(from, kind, mail));
        let (network, conditions, packet) = (&self.config.network, &self.conditions, mail.packets.get_mut(id));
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
        mail.accounts.digest(now, from, mix(to.number().rotate_left(32) ^ u64::from(is_lost), arrival.at.nanos()));
        if is_lost { self.lose_packet(arrival, id, mail) } else { mail.outbox.push(arrival) }
    }

    /// Deals with a packet that gets no further than this arrival.
    pub fn lose_packet(&self, arrival: Event, id: PayloadId, mail: &mut Mail) {
        let (Event { at, to, .. }, mut packet) = (arrival, mail.packets.take(id));
        // An offer that the protocol never got to is, to its dialler, a dial that went unanswered.
        if matches!(packet.content, Content::Offer) {
            packet.content = Content::Dial(1);
        }
        let other = packet.connection.peer();
        if packet.content.needs_answer() && matches!(packet.leg, Leg::Out | Leg::PastDownlink) {
            let back = Event { to: other, from: to, ..arrival };
            let delay =
                self.config.network.delay_of_flight((to, other, None), &self.conditions, &mut self.rng_for(&back, 0));
            let body = mail.packet(Packet { connection: packet.connection.other_end(to), leg: Leg::Lost, ..packet });
            mail.outbox.push(Event { at: at + delay + MOMENT, body, ..back });
        } else if let Some(parcel) = packet.content.into_parcel() {
            mail.drop_parcel(to, at, other, parcel);
        }
    }

    /// The packet of an event that has fallen due, unless it has been lost or held, or will fall due again.
    pub fn admit_packet(&mut self, receiver: &Sender, event: Event, id: PayloadId, mail: &mut Mail) -> Option<Packet> {
        if self.control.as_mut().is_some_and(|control| control.holds_back(&event)) {
            return None;
        }
        let Packet { leg, content, .. } = mail.packets.get_mut(id);
        if *leg == Leg::Out && content.needs_answer() {
            let is_unsolicited = matches!(content, Content::Dial(_)) && !self.hosts.passes_nat(receiver, &event);
            let bytes = if let Content::Data(flight) = content { flight.bytes - flight.lost } else { 0 };
            if is_unsolicited || self.is_severed(&event) {
                self.lose_packet(event, id, mail);
                return None;
            } else if let Some(at) = self.hosts.download_flight(receiver, &event, bytes).filter(|&at| at > event.at) {
                *leg = Leg::PastDownlink;
                mail.outbox.push(Event { at, ..event });
                return None;
            }
        }
        Some(mail.packets.take(id))
    }
}
