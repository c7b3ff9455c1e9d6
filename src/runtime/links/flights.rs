//! Takes the packets of connections through uplinks, the network and downlinks.

use super::host::{Port, drops_at_tail, time_on};
use super::{Links, uplink};
use crate::actor::{CloseReason, Connection, Duration, PayloadId, PeerId, Time};
use crate::network::{Link, MTU, Transport};
use crate::runtime::event::{Body, Event};
use crate::runtime::lock;
use crate::runtime::mail::Mail;
use crate::runtime::packet::{Content, Leg, Packet};
use crate::runtime::sender::{Sender, Transmission};

/// A loss shows just after the answers to what was sent with it.
const MOMENT: Duration = Duration::from_micros(1);

impl Links {
    #[inline(always)]
    fn transport(&self) -> &Transport {
        self.config.network.transport.as_ref().expect("only connections have packets")
    }

    /// Sends a packet that has just been put in the pool.
    pub fn send_packet(&mut self, sender: &mut Sender, peer: PeerId, id: PayloadId, mail: &mut Mail) {
        let packet = mail.packets.get_mut(id);
        let (me, now, body) = (sender.me, packet.sent, Body::packet(id, packet.content));
        if matches!(packet.content, Content::Dial(..)) {
            self.hosts.note_contact(sender, peer, Port::Dials, now);
        }
        let mut bytes = packet.content.on_wire(self.transport());
        mail.accounts.tally.traffic.wire_bytes += bytes;
        let (mut at, mut time, mut is_in_line) = (now, Duration::ZERO, false);
        if let Some(link) = self.config.network.hosts.class_of(me).uplink {
            let (free, is_data) = (self.hosts.uplink_free(sender, now), matches!(packet.content, Content::Data(_)));
            if !link.is_shadows && matches!(packet.content, Content::Ack(_)) {
                bytes = link.takes_of_acks(bytes, free - now);
            } else if !link.is_shadows
                && let drops @ (1.., _) = drops_at_tail(link, bytes, free - now)
            {
                if !packet.content.survives(drops, self.transport()) {
                    let event = sender.event(now, peer, None, body);
                    return self.launch_packet(Transmission::of(event, sender.life, 0), true, mail);
                }
                bytes = packet.content.on_wire(self.transport());
            }
            time = link.time_for(bytes);
            self.hosts.set_uplink_free(sender, free + time);
            is_in_line = is_data || !link.is_shadows;
            at = if is_in_line { free } else { self.hosts.jump_queue(sender, now, time) };
        }
        let event = sender.event(at, peer, None, body);
        let transmission = Transmission { time, ..Transmission::of(event, sender.life, 0) };
        if is_in_line && (sender.uplink.is_some() || !uplink::is_due(&event, now)) {
            uplink::enqueue(sender, transmission, mail);
        } else {
            self.launch_packet(transmission, false, mail);
        }
    }

    /// Whether nothing will keep a flight that is sent now from its acknowledgement, as far as can be told.
    #[inline(always)]
    pub fn can_presume(&self) -> bool {
        self.config.has_plain_acks && self.conditions.is_calm() && self.control.is_none()
    }

    /// Sends a flight, where it [can presume](Self::can_presume). It comes no sooner than `arrival`, and sets that.
    /// Gives the time of its acknowledgement.
    #[inline(always)]
    pub fn send_presuming(
        &self,
        sender: &mut Sender,
        peer: PeerId,
        packet: Packet,
        arrival: &mut Time,
        mail: &mut Mail,
    ) -> Time {
        let (me, now, network) = (sender.me, packet.sent, &self.config.network);
        mail.accounts.tally.traffic.wire_bytes += packet.content.on_wire(self.transport());
        let event = sender.event(now, peer, None, mail.packet(packet));
        let mut rng = self.rng_for(&event, sender.life);
        let at = (now + network.calm_delay(me, peer, &mut rng)).max(*arrival);
        *arrival = at;
        mail.accounts.digest_passage(&event, 0, Some(at));
        mail.outbox.push(Event { at, ..event });
        at + network.calm_delay(peer, me, &mut rng)
    }

    /// Tells the sender of a flight that has come to `me` that its acknowledgement will not come as it has `presumed`.
    pub fn revoke(&self, me: PeerId, now: Time, connection: Connection, presumed: Option<u32>, mail: &mut Mail) {
        if let Some(serial) = presumed {
            let (at, content) = (now + self.config.network.latency.least(), Content::Revoked(serial));
            let body = mail.packet(Packet { connection: connection.other_end(me), sent: at, leg: Leg::Retry, content });
            mail.outbox.push(Event::foremost(at, connection.peer(), body));
        }
    }

    /// Decides the fate of a packet whose turn on the uplink begins, unless it `is_lost` already.
    pub(super) fn launch_packet(&self, Transmission { event, life, .. }: Transmission, is_lost: bool, mail: &mut Mail) {
        let Event { at: now, from, to, body: Body::Packet { id, .. }, .. } = event else { return };
        let (network, conditions, transport) = (&self.config.network, &self.conditions, self.transport());
        let kind = if let Content::Data(flight) = &mail.packets.get(id).content { flight.kind } else { None };
        self.note_faults_met((from, to, kind), mail);
        let content = &mut mail.packets.get_mut(id).content;
        let (delay, lost) =
            network.steady_delay(from, to, conditions).map(|delay| (delay, (0, false))).unwrap_or_else(|| {
                let mut rng = self.rng_for(&event, life);
                let delay = network.delay_of_flight(now, (from, to, kind), conditions, &mut rng);
                (delay, network.lost_segments(from, to, content.packets(transport), conditions, &mut rng))
            });
        let (uplink, downlink) = (network.hosts.class_of(from).uplink, network.hosts.class_of(to).downlink);
        // A downlink must hear of a flight as its first segment comes, and works out the rest.
        let crossing = Link::slower(uplink, downlink).map(|slower| match (content.on_wire(transport), &*content) {
            (bytes, Content::Data(flight)) if downlink.is_none() && !flight.is_midway() => time_on(uplink, bytes),
            (bytes, _) => slower.time_for(bytes.min(MTU.into())),
        });
        let arrival = Event { at: now + delay + crossing.unwrap_or_default(), ..event };
        let is_lost = is_lost || conditions.is_cut(from, to) || !content.survives(lost, transport);
        mail.accounts.digest_passage(&event, is_lost.into(), Some(arrival.at));
        match mail.packets.get_mut(id) {
            _ if !is_lost => mail.outbox.push(arrival),
            packet if packet.content.is_answer() => {
                packet.leg = Leg::Lost;
                mail.outbox.push(arrival);
            }
            _ => self.lose_packet(arrival, mail.packets.take(id), mail),
        }
    }

    /// Deals with a packet that gets no further than this arrival.
    pub fn lose_packet(&self, arrival: Event, mut packet: Packet, mail: &mut Mail) {
        let Event { at, to, .. } = arrival;
        // An offer that the protocol never got to is, to its dialler, a dial that went unanswered.
        if matches!(packet.content, Content::Offer(..)) {
            packet.content = Content::Dial(1, 0);
        }
        if let Content::Data(flight) = &mut packet.content {
            self.revoke(to, at, packet.connection, flight.take_presumption(), mail);
        }
        let other = packet.connection.peer();
        if packet.content.needs_answer() && packet.is_under_way() {
            let back = Event { to: other, from: to, ..arrival };
            let delay = self.config.network.delay_of_flight(
                at,
                (to, other, None),
                &self.conditions,
                &mut self.rng_for(&back, 0),
            );
            let body = mail.packet(Packet { connection: packet.connection.other_end(to), leg: Leg::Lost, ..packet });
            mail.outbox.push(Event { at: at + delay + MOMENT, body, ..back });
        } else if let Some(parcel) = packet.content.into_parcel() {
            mail.drop_parcel(to, at, packet.connection, parcel);
        }
    }

    /// Deals with a packet for a peer that is gone. If its host is still up, that answers with a reset.
    pub fn refuse_packet(&self, arrival: Event, packet: Packet, mail: &mut Mail) {
        let (Event { at, from, to, .. }, is_dial) = (arrival, matches!(packet.content, Content::Dial(..)));
        let reaches_host =
            || !self.conditions.is_cut(from, to) && (!is_dial || self.config.network.hosts.is_reachable(to));
        if packet.is_under_way()
            && packet.content.needs_answer()
            && reaches_host()
            && lock(&self.config.vacant_hosts).contains(&to)
        {
            let content = if is_dial { Content::Broken(CloseReason::Refused) } else { Content::NoSuchEnd };
            mail.accounts.tally.traffic.wire_bytes += content.on_wire(self.transport());
            let reset = Packet { connection: packet.connection.other_end(to), sent: at, leg: Leg::Out, content };
            let event = Event { to: from, from: to, body: mail.packet(reset), ..arrival };
            self.launch_packet(Transmission::of(event, 0, 0), false, mail);
            if is_dial {
                return;
            }
        }
        self.lose_packet(arrival, packet, mail);
    }

    /// The packet of an event that has fallen due, unless it has been lost or held, or will fall due again.
    /// `is_forgotten` says that the receiver's NAT no longer knows its connection.
    pub fn admit_packet(
        &mut self,
        receiver: &Sender,
        event: Event,
        id: PayloadId,
        is_forgotten: bool,
        mail: &mut Mail,
    ) -> Option<Packet> {
        if !self.can_presume()
            && let Packet { connection, content: Content::Data(flight), .. } = mail.packets.get_mut(id)
        {
            self.revoke(event.to, event.at, *connection, flight.take_presumption(), mail);
        }
        if self.control.as_mut().is_some_and(|control| control.holds_back(&event)) {
            return None;
        }
        let (packet, transport) = (mail.packets.get_mut(id), self.config.network.transport.as_ref()?);
        let is_stopped_by_nat = match packet.content {
            Content::Dial(..) => !self.hosts.passes_nat(receiver, &event, Port::Dials),
            Content::Data(_) | Content::Probe | Content::Broken(_) => is_forgotten,
            _ => false,
        };
        let through = match packet.leg {
            Leg::Lost | Leg::Retry => Some(event.at),
            _ if self.conditions.is_cut(event.from, event.to) => None,
            Leg::PastDownlink => Some(event.at),
            Leg::Out if is_stopped_by_nat => None,
            Leg::Out => self.hosts.download_packet(receiver, &event, &mut packet.content, transport),
        };
        match through {
            Some(at) if at > event.at => {
                packet.leg = Leg::PastDownlink;
                mail.outbox.push(Event { at, ..event });
                None
            }
            Some(_) => Some(mail.packets.take(id)),
            None if packet.content.is_answer() => Some(Packet { leg: Leg::Lost, ..mail.packets.take(id) }),
            None => {
                self.lose_packet(event, mail.packets.take(id), mail);
                None
            }
        }
    }
}
