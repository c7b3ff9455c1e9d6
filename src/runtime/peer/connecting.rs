//! A peer's part in its connections: its system takes the packets, and its protocol what comes of them.

use super::{Actor, Presence};
use crate::actor::{Connection, ConnectionEvent, Duration, Order, PayloadId, Time};
use crate::network::DropCause;
use crate::observe::EventKind;
use crate::runtime::adversary::Cue;
use crate::runtime::connections::Parting;
use crate::runtime::environment::Environment;
use crate::runtime::event::{Body, Event};
use crate::runtime::packet::{Content, Packet, Parcel};

impl Actor {
    #[inline(never)]
    pub(super) fn on_packet(&mut self, event: &Event, id: PayloadId, is_for_protocol: bool, env: &mut Environment) {
        if is_for_protocol {
            self.tell_protocol(event.at, id, env);
        } else if !self.delays.as_ref().is_some_and(|delays| delays.holds_any())
            && let Some((connection, parcel)) = env.stack(&mut self.sender, event.at).receive_expected(id)
        {
            self.on_parcel(event.at, connection, parcel, true, env);
        } else {
            env.stack(&mut self.sender, event.at).receive(*event, id);
        }
        if !env.connections.upcalls.is_empty() || self.presence == Presence::Closing {
            self.pass_upcalls(env);
        }
    }

    #[inline(never)]
    pub(super) fn order(&mut self, now: Time, connection: Connection, order: Order, env: &mut Environment) {
        env.stack(&mut self.sender, now).obey(connection, order);
    }

    /// Closes, resets or drops all of the peer's connections, if its protocol uses any.
    pub(super) fn part_with_connections(&mut self, now: Time, parting: Parting, env: &mut Environment) {
        if env.config.network.transport.is_some() {
            env.stack(&mut self.sender, now).part(parting);
            if self.presence == Presence::Gone {
                self.presence = Presence::Closing;
            }
            self.pass_upcalls(env);
        }
    }

    /// From here on, the acknowledgements that it has presumed come as events. Their alarms are left in the outbox.
    pub fn await_presumed_acks(&mut self, now: Time, env: &mut Environment) {
        if self.presence != Presence::Gone {
            env.stack(&mut self.sender, now).await_presumed_acks();
        }
    }

    fn pass_upcalls(&mut self, env: &mut Environment) {
        while let Some(upcall) = env.connections.upcalls.pop_front() {
            match (&mut self.delays, upcall.body) {
                (Some(delays), _) if delays.holds(&upcall) => delays.hold(upcall, env),
                (_, Body::Packet { id, .. }) => self.tell_protocol(upcall.at, id, env),
                _ => unreachable!("upcalls are packets"),
            }
        }
        if self.presence == Presence::Closing && env.connections.tables[self.sender.slot as usize].is_empty() {
            self.presence = Presence::Gone;
        }
    }

    #[inline(never)]
    fn tell_protocol(&mut self, now: Time, id: PayloadId, env: &mut Environment) {
        let Packet { connection, content, .. } = env.mail.packets.take(id);
        match content {
            Content::Offer(round_trip, tag) => self.on_offer(now, connection, round_trip, tag, env),
            Content::Message(parcel) => {
                let is_wanted = env.stack(&mut self.sender, now).on_read(connection, parcel.bytes);
                self.on_parcel(now, connection, parcel, is_wanted, env);
            }
            Content::Part(bytes) => _ = env.stack(&mut self.sender, now).on_read(connection, bytes),
            Content::Event(event) if env.stack(&mut self.sender, now).on_told(connection, event) => {
                let (me, peer) = (self.sender.me, connection.peer());
                env.mail.accounts.digest(now, me, peer.number().rotate_left(8) ^ EventKind::Connection as u64);
                if env.config.describes_events {
                    let (way, name) = (if connection.is_outbound() { "to" } else { "from" }, env.config.names.of(peer));
                    env.mail.accounts.describe(
                        EventKind::Connection,
                        now,
                        me,
                        None,
                        Some(&format_args!("{way} {name} as {event:?}")),
                    );
                }
                self.cue(env, || Cue::Connection(connection, matches!(event, ConnectionEvent::Closed(_))));
                self.call(now, None, env, |states, call| states.on_connection(call, connection, event));
            }
            _ => {}
        }
    }

    fn on_offer(&mut self, now: Time, connection: Connection, round_trip: Duration, tag: u32, env: &mut Environment) {
        if !matches!(self.presence, Presence::Live | Presence::Lingering) {
            return env.stack(&mut self.sender, now).answer_dial(connection, false);
        }
        let connection = env.stack(&mut self.sender, now).add_inbound(connection, round_trip, tag);
        let (had_joined, mut is_accepted) = (self.has_joined, false);
        self.cue(env, || Cue::Offer(connection));
        self.run_handler(now, None, env, |states, call| is_accepted = states.accept(call, connection));
        env.stack(&mut self.sender, now).answer_dial(connection, is_accepted);
        if is_accepted {
            env.stack(&mut self.sender, now).tell(connection, Content::Event(ConnectionEvent::Opened));
        }
        self.carry_out(now, had_joined, env);
    }

    #[inline(always)]
    fn on_parcel(&mut self, now: Time, connection: Connection, parcel: Parcel, is_wanted: bool, env: &mut Environment) {
        let message = Event::of_parcel(self.sender.me, now, connection, parcel);
        if !is_wanted {
            env.mail.drop_datagram(message.to, message, DropCause::Dead);
        } else if env.links.control.as_mut().is_some_and(|control| control.drops(&message, &*env.mail.states)) {
            env.mail.drop_datagram(message.to, message, DropCause::Loss);
        } else if let Body::Message { id, .. } = message.body {
            self.count_delivery(&message, env);
            env.stack(&mut self.sender, now).table().current = Some(connection);
            self.cue(env, || Cue::Message(id, message.from, message.seq, Some(connection)));
            self.call(now, message.op, env, |states, call| states.on_message(call, message.from, id));
            env.stack(&mut self.sender, now).table().current = None;
        }
    }
}
