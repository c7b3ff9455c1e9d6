//! One peer's network stack, for the length of one event.

use super::end::End;
use super::table::{ConnectionLayer, Connections};
use super::turn::{Output, Turn};
use crate::actor::{CloseReason, Connection, ConnectionEvent, PayloadId, Time};
use crate::runtime::event::{Body, Event};
use crate::runtime::links::Links;
use crate::runtime::mail::Mail;
use crate::runtime::packet::{Content, Leg, Packet};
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
    pub fn table(&mut self) -> &mut Connections {
        &mut self.layer.tables[self.sender.slot as usize]
    }

    /// Gives an end a turn, if it is there, and does what it asks for.
    pub(super) fn with_end<T>(
        &mut self,
        connection: Connection,
        act: impl FnOnce(&mut End, &mut Turn<'_>) -> T,
    ) -> Option<T> {
        let Connections { ends, transport, .. } = &mut self.layer.tables[self.sender.slot as usize];
        let (hosts, between) = (&*self.links.config.network.hosts, (self.sender.me, connection.peer()));
        let turn = &mut Turn { now: self.now, transport, hosts, between, outputs: &mut self.layer.outputs };
        let result = ends.get_mut(&connection)?.take_turn(turn, act);
        self.carry_out_outputs(connection);
        Some(result)
    }

    /// In order of their names, so that the table's own order cannot show in a run.
    pub(super) fn with_each_end(&mut self, act: &dyn Fn(&mut End, &mut Turn<'_>)) {
        let (mut ends, transport) = (std::mem::take(&mut self.table().ends), self.table().transport);
        let mut in_order: Vec<_> = ends.iter_mut().collect();
        in_order.sort_unstable_by_key(|&(&connection, _)| connection);
        for (&connection, end) in in_order {
            let (hosts, between) = (&*self.links.config.network.hosts, (self.sender.me, connection.peer()));
            let outputs = &mut self.layer.outputs;
            end.take_turn(&mut Turn { now: self.now, transport: &transport, hosts, between, outputs }, act);
            self.carry_out_outputs(connection);
        }
        self.table().ends = ends;
    }

    fn carry_out_outputs(&mut self, connection: Connection) {
        let (mut outputs, me) = (std::mem::take(&mut self.layer.outputs), self.sender.me);
        for output in outputs.drain(..) {
            match output {
                Output::Send(content) => self.send(connection, content),
                Output::Retry(at, content) => {
                    let body = self.mail.packet(Packet { connection, sent: at, leg: Leg::Retry, content });
                    self.mail.outbox.push(self.sender.event(at, me, None, body));
                }
                Output::Tell(content) => {
                    if matches!(content, Content::Event(ConnectionEvent::Closed(_))) {
                        self.recall_flights(connection);
                    }
                    self.tell(connection, content);
                }
                Output::Drop(parcel) => self.mail.drop_parcel(me, self.now, connection.peer(), parcel),
                Output::Resend(bytes) => self.mail.accounts.tally.traffic.connections.resent_bytes += u64::from(bytes),
            }
        }
        self.layer.outputs = outputs;
    }

    pub(super) fn send(&mut self, connection: Connection, content: Content) {
        self.links.send_packet(self.sender, Packet { connection, sent: self.now, leg: Leg::Out, content }, self.mail);
    }

    /// Queues something for the protocol.
    pub fn tell(&mut self, connection: Connection, content: Content) {
        self.queue_upcall(Packet { connection, sent: self.now, leg: Leg::Out, content });
    }

    fn queue_upcall(&mut self, packet: Packet) {
        let (me, body) = (self.sender.me, self.mail.packet(packet));
        self.layer.upcalls.push_back(self.sender.event(self.now, me, None, body));
    }

    /// What a connection that has ended had not yet sent makes room for others.
    fn recall_flights(&mut self, connection: Connection) {
        let (peer, other_end) = (connection.peer(), connection.other_end(self.sender.me));
        let is_its_data = |it: &Packet| it.connection == other_end && matches!(it.content, Content::Data(_));
        self.links.withdraw(self.sender, self.now, self.mail, &|mail, event| {
            event.to == peer && matches!(event.body, Body::Packet { id, .. } if is_its_data(mail.packets.get(id)))
        });
    }

    /// Takes in a packet that has come to the peer.
    pub fn receive(&mut self, event: Event, id: PayloadId) {
        let is_forgotten = self.links.config.network.hosts.class_of(event.to).nat_timeout.is_some_and(|timeout| {
            let end = self.layer.tables[self.sender.slot as usize].ends.get(&self.mail.packets.get(id).connection);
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
                self.queue_upcall(Packet { content: Content::Offer((self.now - packet.sent) * 2, tag), ..packet });
            }
            Content::Stray if is_arrival => self.refuse_stray(event, packet),
            _ => {
                let mut stray = Some(packet);
                self.with_end(connection, |end, turn| {
                    stray.take_if(|_| !end.has_ended()).into_iter().for_each(|packet| end.receive(packet, turn));
                });
                stray.into_iter().for_each(|packet| self.refuse_stray(event, packet));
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
