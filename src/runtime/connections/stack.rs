//! One peer's network stack, for the length of one event.

use super::end::End;
use super::ends::Ends;
use super::table::{ConnectionLayer, Connections};
use super::turn::Turn;
use crate::actor::{CloseReason, Connection, PayloadId, Time};
use crate::runtime::event::Event;
use crate::runtime::links::Links;
use crate::runtime::mail::Mail;
use crate::runtime::packet::{Content, Packet, Parcel};
use crate::runtime::sender::Sender;

pub(in crate::runtime) struct Stack<'a> {
    pub now: Time,
    pub sender: &'a mut Sender,
    pub layer: &'a mut ConnectionLayer,
    pub links: &'a mut Links,
    pub mail: &'a mut Mail,
    /// Whether the connections are a node's, which its system keeps alive.
    pub is_real: bool,
}

impl Stack<'_> {
    #[inline(always)]
    pub fn table(&mut self) -> &mut Connections {
        &mut self.layer.tables[self.sender.slot as usize]
    }

    /// The peer's ends, and a turn for this connection.
    #[inline(always)]
    fn split(&mut self, connection: Connection) -> (&mut Ends, Turn<'_>) {
        let ConnectionLayer { tables, upcalls, .. } = self.layer;
        let Connections { ends, transport, .. } = &mut tables[self.sender.slot as usize];
        let (now, sender, links, mail) = (self.now, &mut *self.sender, &mut *self.links, &mut *self.mail);
        (ends, Turn { now, connection, transport, sender, links, mail, upcalls, has_sent: false })
    }

    /// For what needs no end.
    pub(super) fn turn(&mut self, connection: Connection) -> Turn<'_> {
        self.split(connection).1
    }

    /// Gives an end a turn, if it is there.
    #[inline(always)]
    pub(super) fn with_end<T>(
        &mut self,
        connection: Connection,
        act: impl FnOnce(&mut End, &mut Turn<'_>) -> T,
    ) -> Option<T> {
        let (ends, mut turn) = self.split(connection);
        Some(ends.get_mut(connection)?.take_turn(&mut turn, act))
    }

    /// Gives a turn to each that is `wanted`, in order.
    pub(super) fn with_ends(&mut self, wanted: &dyn Fn(&End) -> bool, act: fn(&mut End, &mut Turn<'_>)) {
        for connection in self.table().ends.select(wanted) {
            self.with_end(connection, act);
        }
    }

    pub(super) fn send(&mut self, connection: Connection, content: Content) {
        self.turn(connection).send(content);
    }

    /// Queues something for the protocol.
    pub fn tell(&mut self, connection: Connection, content: Content) {
        self.turn(connection).tell(content);
    }

    /// Takes in a packet, if its end [expects](End::takes_expected) it, and gives its message.
    #[inline(always)]
    pub fn receive_expected(&mut self, id: PayloadId) -> Option<(Connection, Parcel)> {
        let Packet { connection, content: Content::Data(flight), .. } = self.mail.packets.get(id) else { return None };
        if !flight.is_presumed || !self.links.can_presume() {
            return None;
        }
        let Connections { ends, transport, .. } = &mut self.layer.tables[self.sender.slot as usize];
        let (end, parcel) = (ends.get_mut(*connection)?, flight.cargo?.into_parcel()?);
        if !end.takes_expected(flight, self.now) {
            return None;
        }
        self.mail.accounts.tally.traffic.wire_bytes += Content::Ack(*flight).on_wire(transport);
        self.mail.packets.remove(id);
        Some((end.connection, parcel))
    }

    /// Takes in a packet that has come to the peer.
    #[inline(never)]
    pub fn receive(&mut self, event: Event, id: PayloadId) {
        let is_forgotten = self.links.config.network.hosts.class_of(event.to).nat_timeout.is_some_and(|timeout| {
            let end = self.layer.tables[self.sender.slot as usize].ends.get(self.mail.packets.get(id).connection);
            end.is_some_and(|end| end.is_forgotten(self.now, timeout))
        });
        let Some(packet) = self.links.admit_packet(self.sender, event, id, is_forgotten, self.mail) else { return };
        let (connection, is_arrival) = (packet.connection, packet.is_under_way());
        match packet.content {
            Content::Dial(..) if is_arrival && event.from == self.sender.me => {
                self.send(connection, Content::Broken(CloseReason::Refused));
            }
            Content::Dial(rounds @ 2.., _) if is_arrival => self.send(connection, Content::Dialled(rounds - 1)),
            Content::Dial(_, tag) if is_arrival => {
                let content = Content::Offer((self.now - packet.sent) * 2, tag);
                self.turn(connection).pass_up(Packet { content, ..packet });
            }
            Content::Stray if is_arrival => self.refuse_stray(event, packet),
            // The end must not catch up first.
            Content::Revoked(serial) => {
                self.table().ends.get_mut(connection).into_iter().for_each(|end| end.presumed.revoke(serial));
            }
            _ => {
                let (ends, mut turn) = self.split(connection);
                match ends.get_mut(connection).filter(|end| !end.has_ended()) {
                    Some(end) => end.take_turn(&mut turn, |end, turn| end.receive(packet, turn)),
                    None => self.refuse_stray(event, packet),
                }
            }
        }
    }

    /// An end that is no more answers with a reset, where the other would go on waiting. As that can be lost,
    /// the packet also counts as unanswered.
    fn refuse_stray(&mut self, arrival: Event, packet: Packet) {
        if packet.is_under_way() && (packet.content.needs_answer() || matches!(packet.content, Content::Dialled(0))) {
            self.send(packet.connection, Content::NoSuchEnd);
        }
        self.links.lose_packet(arrival, packet, self.mail);
    }
}
