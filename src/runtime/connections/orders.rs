//! What a peer and its protocol do with their connections.

use super::end::End;
use super::ends::Ends;
use super::stack::Stack;
use super::table::Connections;
use super::turn::Turn;
use crate::actor::{CloseReason, Connection, ConnectionEvent, Duration, Measurement, OpId, Order, PayloadId};
use crate::network::DropCause;
use crate::runtime::event::{Body, Event};
use crate::runtime::packet::{Cargo, Content, Leg, Packet, Parcel};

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

impl Stack<'_> {
    /// Does what a handler has asked of a connection.
    #[inline(always)]
    pub fn obey(&mut self, connection: Connection, order: Order) {
        let told_before = self.layer.upcalls.len();
        match order {
            Order::Send { message, op, reserved, measured } => {
                let measurement =
                    measured.unwrap_or_else(|| self.mail.states.measure(message, &self.links.config.kinds));
                self.send_on(connection, (message, measurement), op, reserved);
            }
            // A fault may have reset it while the handler was spending time.
            Order::Dial(_) if self.with_end(connection, |end, _| end.has_ended()) != Some(false) => {}
            Order::Dial(tag) => {
                self.mail.accounts.tally.traffic.connections.dialled += 1;
                self.with_end(connection, |end, turn| end.dial(tag, turn));
                self.keep_alive();
            }
            Order::Forgo(reserved) => drop(self.with_end(connection, |end, turn| end.send(None, reserved, turn))),
            Order::PushedBack => self.mail.accounts.tally.traffic.connections.pushed_back += 1,
            Order::ShutDown => drop(self.with_end(connection, End::shut_down)),
            Order::SetTimeouts(timeouts) => drop(self.with_end(connection, |end, _| end.set_timeouts(*timeouts))),
            Order::Close => drop(self.with_end(connection, End::close)),
            Order::Reset => {
                let is_dialling = self.with_end(connection, |end, _| end.is_dialling());
                self.mail.accounts.tally.traffic.connections.withdrawn += u64::from(is_dialling == Some(true));
                self.with_end(connection, End::reset);
            }
        }
        // No handler runs in the middle of another's effects.
        if self.layer.upcalls.len() > told_before {
            self.mail.outbox.extend(self.layer.upcalls.drain(told_before..));
        }
    }

    #[inline(always)]
    fn send_on(
        &mut self,
        connection: Connection,
        (message, size): (PayloadId, Measurement),
        op: Option<OpId>,
        reserved: u32,
    ) {
        let (me, now, seq) = (self.sender.me, self.now, self.sender.next_seq());
        let (bytes, kind) = (size.bytes.try_into().unwrap_or(u32::MAX), size.kind as u16);
        let parcel = Parcel { message, is_from_dialler: connection.is_outbound(), op, seq, bytes, kind };
        let event = || Event::of_parcel(me, now, connection, parcel);
        self.links.count_sent(self.sender, event, size, self.mail);
        self.mail.accounts.digest_passage(&event(), size.hash, None);
        if !(self.links.can_presume() && self.send_presuming(connection, parcel, reserved)) {
            self.send_in_general(connection, parcel, reserved);
        }
    }

    /// Sends a message and says so, if it can go at once and its acknowledgement can be presumed.
    #[inline(always)]
    fn send_presuming(&mut self, connection: Connection, parcel: Parcel, reserved: u32) -> bool {
        let Connections { ends, transport, .. } = &mut self.layer.tables[self.sender.slot as usize];
        let Some(end) = ends.get_mut(connection) else { return false };
        let (peer, connection, sent) = (connection.peer(), end.connection, self.now);
        let is_sent = end.send_presuming(
            parcel,
            reserved,
            sent,
            transport,
            #[inline(always)]
            |flight, arrival| {
                let (connection, content) = (connection.other_end(self.sender.me), Content::Data(flight));
                self.links.send_presuming(
                    self.sender,
                    peer,
                    Packet { connection, sent, leg: Leg::Out, content },
                    arrival,
                    self.mail,
                )
            },
        );
        if is_sent && end.needs_acks(transport) {
            self.with_end(connection, End::await_presumed);
        }
        is_sent
    }

    #[inline(never)]
    fn send_in_general(&mut self, connection: Connection, parcel: Parcel, reserved: u32) {
        let event @ Event { from, to, .. } = Event::of_parcel(self.sender.me, self.now, connection, parcel);
        let is_withheld =
            self.links.conditions.withholds((from, to, parcel.kind), || self.links.rng_for(&event, self.sender.life));
        self.links.note_faults_met((from, to, Some(parcel.kind)), self.mail);
        let is_open = self.table().ends.get(connection).is_some_and(|end| !end.has_ended());
        let cargo = (is_open && !is_withheld).then_some(Cargo::Message(parcel));
        if cargo.is_none() {
            self.mail.drop_datagram(from, event, if is_open { DropCause::Loss } else { DropCause::Dead });
        }
        self.with_end(connection, |end, turn| end.send(cargo, reserved, turn));
    }

    /// Makes the end of a connection that the protocol is about to be offered.
    pub fn add_inbound(&mut self, connection: Connection, round_trip: Duration, tag: u32) -> Connection {
        self.keep_alive();
        let end = End::accepted(connection, self.now, round_trip, tag, &self.table().transport);
        self.table().ends.insert(end)
    }

    pub fn answer_dial(&mut self, connection: Connection, is_accepted: bool) {
        if is_accepted {
            return self.send(connection, Content::Dialled(0));
        }
        self.table().ends.remove(connection);
        self.send(connection, Content::Broken(CloseReason::Refused));
    }

    /// The protocol has got to a message of so many bytes. Says whether it still wants it.
    pub fn on_read(&mut self, connection: Connection, bytes: u32) -> bool {
        let read = |end: &mut End, turn: &mut Turn<'_>| {
            end.on_read(bytes, turn);
            !end.is_given_up
        };
        self.with_end(connection, read).unwrap_or(false)
    }

    /// The protocol has got to an event. Says whether it still wants it.
    pub fn on_told(&mut self, connection: Connection, event: ConnectionEvent) -> bool {
        let ends = &mut self.table().ends;
        let is_wanted = ends.get(connection).is_some_and(|end| !end.is_given_up);
        if matches!(event, ConnectionEvent::Closed(_)) {
            ends.remove(connection);
        }
        let counts = &mut self.mail.accounts.tally.traffic.connections;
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
    fn keep_alive(&mut self) {
        if !self.is_real && !std::mem::replace(&mut self.table().is_keeping_alive, true) {
            let (period, me, life) = (self.table().transport.keep_alive / 2, self.sender.me, self.sender.life);
            let event = self.sender.event(self.now, me, None, Body::KeepAlive { life });
            // Peers that start together should not all probe together.
            let after = self.links.rng_for(&event, life).between(Duration::from_nanos(1), period);
            self.mail.outbox.push(Event { at: self.now + after, ..event });
        }
    }

    pub fn probe_silent_ends(&mut self) {
        let (now, transport) = (self.now, self.table().transport);
        self.with_ends(&|end| end.is_silent(now, &transport), End::probe_if_silent);
        self.table().is_keeping_alive = !self.table().is_empty();
        if self.table().is_keeping_alive {
            let (at, me, life) = (self.now + self.table().transport.keep_alive / 2, self.sender.me, self.sender.life);
            self.mail.outbox.push(self.sender.event(at, me, None, Body::KeepAlive { life }));
        }
    }

    pub fn await_presumed_acks(&mut self) {
        self.with_ends(&|end| end.presumed.lack_alarms(), End::await_presumed);
    }

    pub fn part(&mut self, parting: Parting) {
        match parting {
            Parting::Close => {
                let ends = &mut self.table().ends;
                ends.select(End::has_ended).into_iter().for_each(|connection| ends.remove(connection));
                self.with_ends(&|_| true, End::close);
            }
            Parting::Vanish => {
                self.with_ends(&|_| true, End::drop_cargo);
                self.table().ends = Ends::default();
            }
            Parting::Reset => self.with_ends(&|_| true, End::reset),
        }
    }
}
