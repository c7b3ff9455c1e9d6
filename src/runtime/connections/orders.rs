//! What a peer does with its ends, and what they then ask for.

use super::end::{End, Output, Turn};
use super::{Cargo, Connections, Content, Leg, Packet, Parcel};
use crate::actor::{
    CloseReason, Connection, ConnectionEvent, Duration, OpId, Order, PayloadId, PeerId, Time, mix, prefetch,
};
use crate::network::DropCause;
use crate::runtime::environment::Environment;
use crate::runtime::event::{Body, Event};
use crate::runtime::sender::Sender;

/// What becomes of all of a peer's connections.
#[derive(Clone, Copy)]
pub(in crate::runtime) enum Parting {
    /// It has left, and its system finishes sending.
    Close,
    /// It has crashed, or another life begins, and nobody is told.
    Vanish,
    /// A fault resets them, and both ends are told.
    Reset,
}

impl Environment {
    pub(in crate::runtime) fn connections(&mut self, sender: &Sender) -> &mut Connections {
        self.hosts[sender.slot as usize].connections.as_mut().expect("the protocol uses connections")
    }

    /// Gives an end a turn, if it is there, and does what it asks for.
    pub(super) fn with_end<T>(
        &mut self,
        sender: &mut Sender,
        (now, connection): (Time, Connection),
        act: impl FnOnce(&mut End, &mut Turn<'_>) -> T,
    ) -> Option<T> {
        let Connections { ends, transport, .. } = self.hosts[sender.slot as usize].connections.as_mut()?;
        let result = act(ends.get_mut(&connection)?, &mut Turn { now, transport, outputs: &mut self.end_outputs });
        self.carry_out_outputs(sender, now, connection);
        Some(result)
    }

    fn carry_out_outputs(&mut self, sender: &mut Sender, now: Time, connection: Connection) {
        let (mut outputs, me) = (std::mem::take(&mut self.end_outputs), sender.me);
        for output in outputs.drain(..) {
            match output {
                Output::Send(content) => self.send_packet(sender, now, connection, content),
                Output::Retry(at, sent, content) => {
                    let body = self.packet(Packet { connection, sent, leg: Leg::Retry, content });
                    self.outbox.push(sender.event(at, me, None, body));
                }
                Output::Tell(content) => {
                    if matches!(content, Content::Event(ConnectionEvent::Closed(_))) {
                        self.recall_flights(sender, now, connection);
                    }
                    self.tell(sender, now, Packet { connection, sent: now, leg: Leg::Out, content })
                }
                Output::Drop(parcel) => self.drop_parcel(me, now, connection.peer(), parcel),
                Output::Resend(bytes) => self.tally.traffic.connections.resent_bytes += u64::from(bytes),
            }
        }
        self.end_outputs = outputs;
    }

    /// Queues something for the protocol.
    pub(in crate::runtime) fn tell(&mut self, sender: &mut Sender, now: Time, packet: Packet) {
        let (me, body) = (sender.me, self.packet(packet));
        self.upcalls.push_back(sender.event(now, me, None, body));
    }

    /// Does what a handler has asked of a connection.
    #[inline(never)]
    pub(in crate::runtime) fn obey_order(
        &mut self,
        sender: &mut Sender,
        now: Time,
        connection: Connection,
        order: Order,
    ) {
        let (told_before, place) = (self.upcalls.len(), (now, connection));
        match order {
            // A fault may have reset it while the handler was spending time.
            Order::Dial if self.with_end(sender, place, |end, _| end.has_ended()) != Some(false) => {}
            Order::Dial => {
                self.tally.traffic.connections.dialled += 1;
                let rounds = self.connections(sender).transport.handshake_round_trips;
                self.send_packet(sender, now, connection, Content::Dial(rounds));
                self.keep_alive(sender, now);
            }
            Order::Send { message, op, reserved } => self.send_on(sender, place, message, op, reserved),
            Order::PushedBack => self.tally.traffic.connections.pushed_back += 1,
            Order::Close => drop(self.with_end(sender, place, End::close)),
            Order::Reset => {
                let is_dialling = self.with_end(sender, place, |end, _| end.is_dialling());
                self.tally.traffic.connections.withdrawn += u64::from(is_dialling == Some(true));
                self.with_end(sender, place, End::reset);
            }
        }
        // No handler runs in the middle of another's effects.
        self.outbox.extend(self.upcalls.drain(told_before..));
    }

    fn send_on(
        &mut self,
        sender: &mut Sender,
        place: (Time, Connection),
        id: PayloadId,
        op: Option<OpId>,
        reserved: u32,
    ) {
        let ((now, connection), measurement) = (place, self.states.measure(id, &self.config.kinds));
        let event = sender.event(now, connection.peer(), op, Body::message(id, measurement));
        self.count_sent(sender, &event, measurement);
        self.digest(now, sender.me, mix(measurement.hash, event.to.number()));
        let link = (event.from, event.to, measurement.kind as u16);
        self.note_faults_met(link.0, link.2);
        let is_withheld = self.conditions.withholds(link, &mut self.rng_for(&event, sender.life));
        let is_open = self.connections(sender).ends.get(&connection).is_some_and(|end| !end.has_ended());
        let cargo = if is_open && !is_withheld {
            let (message, bytes) = (self.states.take_message(id), measurement.bytes.try_into().unwrap_or(u32::MAX));
            Some(Cargo::Message(Parcel {
                message,
                from: sender.me,
                op,
                seq: event.seq,
                bytes,
                kind: measurement.kind as u16,
            }))
        } else {
            self.drop_datagram(sender.me, event, if is_open { DropCause::Loss } else { DropCause::Dead });
            None
        };
        self.with_end(sender, place, |end, turn| end.send(cargo, reserved, turn));
    }

    /// The event that delivers or drops a parcel, which is between `me` and `other`.
    pub(in crate::runtime) fn unwrap(&mut self, me: PeerId, at: Time, other: PeerId, parcel: Parcel) -> Event {
        let Parcel { message, from, op, seq, bytes, kind } = parcel;
        let body = Body::Message { id: self.states.put_message(message), kind, bytes, is_past_downlink: true };
        Event { at, to: if from == me { other } else { me }, from, seq, op, body }
    }

    pub(super) fn drop_parcel(&mut self, me: PeerId, at: Time, other: PeerId, parcel: Parcel) {
        let event = self.unwrap(me, at, other, parcel);
        self.drop_datagram(me, event, DropCause::Dead);
    }

    /// Makes the end of a connection that the protocol is about to be offered.
    pub(in crate::runtime) fn add_inbound(&mut self, sender: &mut Sender, now: Time, connection: Connection) {
        let connections = self.connections(sender);
        let mut end = Box::new(End::new(false, &connections.transport));
        end.hear(now);
        connections.ends.insert(connection, end);
        self.keep_alive(sender, now);
    }

    pub(in crate::runtime) fn answer_dial(
        &mut self,
        sender: &mut Sender,
        now: Time,
        connection: Connection,
        is_accepted: bool,
    ) {
        if is_accepted {
            return self.send_packet(sender, now, connection, Content::Dialled(0));
        }
        self.connections(sender).ends.remove(&connection);
        self.send_packet(sender, now, connection, Content::Broken(CloseReason::Refused));
    }

    /// The protocol has got to a message of so many bytes. Says whether it still wants it.
    pub(in crate::runtime) fn on_read(&mut self, sender: &mut Sender, place: (Time, Connection), bytes: u32) -> bool {
        let read = |end: &mut End, turn: &mut Turn<'_>| {
            end.on_read(bytes, turn);
            !end.is_given_up
        };
        self.with_end(sender, place, read).unwrap_or(false)
    }

    /// The protocol has got to an event. Says whether it still wants it.
    pub(in crate::runtime) fn on_told(
        &mut self,
        sender: &Sender,
        connection: Connection,
        event: ConnectionEvent,
    ) -> bool {
        let ends = &mut self.connections(sender).ends;
        let is_wanted = ends.get(&connection).is_some_and(|end| !end.is_given_up);
        if matches!(event, ConnectionEvent::Closed(_)) {
            ends.remove(&connection);
        }
        let counts = &mut self.tally.traffic.connections;
        match event {
            ConnectionEvent::Opened => counts.opened += u64::from(connection.is_outbound()),
            ConnectionEvent::Closed(CloseReason::Refused) => counts.refused += 1,
            ConnectionEvent::Closed(CloseReason::Reset) => counts.reset += u64::from(is_wanted),
            ConnectionEvent::Closed(CloseReason::TimedOut) => counts.timed_out += 1,
            _ => {}
        }
        is_wanted
    }

    /// Sets the timer that looks for silent ends, unless it is set.
    fn keep_alive(&mut self, sender: &mut Sender, now: Time) {
        let (is_real, connections) = (self.config.is_node, self.connections(sender));
        if !is_real && !std::mem::replace(&mut connections.is_keeping_alive, true) {
            let (period, me, life) = (connections.transport.keep_alive / 2, sender.me, sender.life);
            let event = sender.event(now, me, None, Body::KeepAlive { life });
            // Peers that start together should not all probe together.
            let after = self.rng_for(&event, life).between(Duration::from_nanos(1), period);
            self.outbox.push(Event { at: now + after, ..event });
        }
    }

    #[inline(never)]
    pub(in crate::runtime) fn probe_silent_ends(&mut self, sender: &mut Sender, now: Time) {
        self.with_each_end(sender, now, &|end, turn| end.probe_if_silent(turn));
        let connections = self.connections(sender);
        connections.is_keeping_alive = !connections.is_empty();
        if connections.is_keeping_alive {
            let (at, me, life) = (now + connections.transport.keep_alive / 2, sender.me, sender.life);
            self.outbox.push(sender.event(at, me, None, Body::KeepAlive { life }));
        }
    }

    pub(in crate::runtime) fn part_with_connections(&mut self, sender: &mut Sender, now: Time, parting: Parting) {
        match parting {
            Parting::Close => {
                self.connections(sender).ends.retain(|_, end| !end.has_ended());
                self.with_each_end(sender, now, &|end, turn| end.close(turn));
            }
            Parting::Vanish => {
                self.with_each_end(sender, now, &|end, turn| {
                    end.end(CloseReason::Reset, turn);
                    turn.outputs.retain(|output| matches!(output, Output::Drop(_)));
                });
                self.connections(sender).ends.clear();
            }
            Parting::Reset => self.with_each_end(sender, now, &|end, turn| end.reset(turn)),
        }
    }

    fn with_each_end(&mut self, sender: &mut Sender, now: Time, act: &dyn Fn(&mut End, &mut Turn<'_>)) {
        let connections = self.connections(sender);
        let (mut ends, transport) = (std::mem::take(&mut connections.ends), connections.transport);
        let mut in_order: Vec<_> = ends.iter_mut().inspect(|(_, end)| prefetch::<End>(end)).collect();
        in_order.sort_unstable_by_key(|&(&connection, _)| connection);
        for (&connection, end) in in_order {
            act(end, &mut Turn { now, transport: &transport, outputs: &mut self.end_outputs });
            self.carry_out_outputs(sender, now, connection);
        }
        self.connections(sender).ends = ends;
    }
}
