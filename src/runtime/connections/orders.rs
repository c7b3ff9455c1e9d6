//! What a peer and its protocol do with their connections.

use super::end::End;
use super::ends::Ends;
use super::stack::Stack;
use super::turn::Turn;
use crate::actor::{CloseReason, Connection, ConnectionEvent, Duration, Measurement, OpId, Order, PayloadId};
use crate::network::DropCause;
use crate::runtime::event::{Body, Event};
use crate::runtime::packet::{Cargo, Content, Parcel};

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
    pub fn obey(&mut self, connection: Connection, order: Order) {
        let told_before = self.layer.upcalls.len();
        match order {
            // A fault may have reset it while the handler was spending time.
            Order::Dial(_) if self.with_end(connection, |end, _| end.has_ended()) != Some(false) => {}
            Order::Dial(tag) => {
                self.mail.accounts.tally.traffic.connections.dialled += 1;
                self.with_end(connection, |end, turn| end.dial(tag, turn));
                self.keep_alive();
            }
            Order::Send { message, op, reserved, measured } => {
                let measurement =
                    measured.unwrap_or_else(|| self.mail.states.measure(message, &self.links.config.kinds));
                self.send_on(connection, (message, measurement), op, reserved);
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

    fn send_on(
        &mut self,
        connection: Connection,
        (id, measurement): (PayloadId, Measurement),
        op: Option<OpId>,
        reserved: u32,
    ) {
        let me = self.sender.me;
        let event = self.sender.event(self.now, connection.peer(), op, Body::message(id, measurement));
        self.links.count_sent(self.sender, &event, measurement, self.mail);
        self.mail.accounts.digest_passage(&event, measurement.hash, None);
        let link = (event.from, event.to, measurement.kind as u16);
        let is_withheld = self.links.conditions.withholds(link, || self.links.rng_for(&event, self.sender.life));
        self.links.note_faults_met((link.0, link.1, Some(link.2)), self.mail);
        let is_open = self.table().ends.get(connection).is_some_and(|end| !end.has_ended());
        let cargo = if is_open && !is_withheld {
            let (message, bytes) = (id, measurement.bytes.try_into().unwrap_or(u32::MAX));
            Some(Cargo::Message(Parcel {
                message,
                is_from_dialler: connection.is_outbound(),
                op,
                seq: event.seq,
                bytes,
                kind: measurement.kind as u16,
            }))
        } else {
            self.mail.drop_datagram(me, event, if is_open { DropCause::Loss } else { DropCause::Dead });
            None
        };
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
