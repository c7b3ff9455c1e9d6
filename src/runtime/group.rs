//! Actors for the wall clock, where an event travels between threads together with what it carries.

use std::any::Any;
use std::sync::Arc;

use super::config::RunConfig;
use super::environment::{Environment, show_all};
use super::event::{Body, Event, Instruction};
use super::packet::Packet;
use super::peer::Actor;
use super::states::{AnyMessage, States};
use super::wire::WireMessage;
use crate::actor::{Measurement, PayloadId, PeerId, Time};
use crate::network::DropCause;
use crate::observe::{Account, Snapshot};

/// An event that belongs to no group's pools.
pub(crate) struct Envelope {
    pub event: Event,
    contents: Contents,
}

enum Contents {
    Nothing,
    Message(Box<dyn AnyMessage>),
    Timer(Box<dyn Any + Send>),
    Instruction(Box<Instruction>),
    Packet(Box<SealedPacket>),
}

/// A packet, and the message that it has had in a pool.
pub(crate) struct SealedPacket {
    pub packet: Packet,
    pub message: Option<Box<dyn AnyMessage>>,
}

impl Envelope {
    pub fn packet(&mut self) -> Option<&mut SealedPacket> {
        if let Contents::Packet(packet) = &mut self.contents { Some(packet) } else { None }
    }

    pub fn into_packet(self) -> Option<SealedPacket> {
        if let Contents::Packet(packet) = self.contents { Some(*packet) } else { None }
    }

    /// The [`WireMessage`] of a datagram.
    pub fn encode(&self) -> Vec<u8> {
        match (&self.contents, self.event.body) {
            (Contents::Message(message), _) => message.encode(),
            (_, Body::Beat(beat)) => WireMessage::<()>::Beat(beat).encode(),
            _ => unreachable!("only datagrams are encoded"),
        }
    }
}

/// Some actors, each in a numbered slot, and the environment that they share.
pub(crate) struct ActorGroup {
    pub env: Environment,
    actors: Vec<Actor>,
}

impl ActorGroup {
    pub fn new(config: Arc<RunConfig>, states: Box<dyn States>) -> Self {
        Self { env: Environment::new(config, states), actors: Vec::new() }
    }

    pub fn instruction(&mut self, at: Time, peer: PeerId, instruction: Instruction) -> Box<Envelope> {
        let event = self.env.mail.instruction(at, peer, 0, instruction);
        self.seal(event)
    }

    /// The datagram that `bytes` encode, if it is the protocol's. All but its body is that of `header`.
    pub fn decode(&mut self, header: Event, bytes: &[u8]) -> Option<Box<Envelope>> {
        let body = match self.env.mail.states.decode(bytes)? {
            WireMessage::Message(id) => Body::message(id, self.env.mail.states.measure(id, &self.env.config.kinds)),
            WireMessage::Beat(beat) => Body::Beat(beat),
        };
        Some(self.seal(Event { body, ..header }))
    }

    /// The message that `bytes` encode, if it is the protocol's. It is left in the pool.
    pub fn decode_message(&mut self, bytes: &[u8]) -> Option<(PayloadId, Measurement)> {
        let WireMessage::Message(id) = self.env.mail.states.decode(bytes)? else { return None };
        Some((id, self.env.mail.states.measure(id, &self.env.config.kinds)))
    }

    /// A packet that comes to `peer` from outside.
    pub fn packet(&mut self, peer: PeerId, packet: Packet) -> Box<Envelope> {
        let (at, from, body) = (packet.sent, packet.connection.peer(), self.env.mail.packet(packet));
        self.seal(Event { at, to: peer, from, seq: 0, op: None, body })
    }

    /// Has the actor in `slot` handle an event at `now`, and says whether the slot is still occupied.
    pub fn handle(
        &mut self,
        slot: usize,
        envelope: Envelope,
        now: Time,
        caused: &mut dyn FnMut(Box<Envelope>),
    ) -> bool {
        while self.actors.len() <= slot {
            self.actors.push(Actor::new(self.actors.len() as u32));
        }
        let event = self.open(envelope, now);
        self.actors[slot].handle(&event, &mut self.env);
        let mut outbox = std::mem::take(&mut self.env.mail.outbox);
        outbox.drain(..).for_each(|event| caused(self.seal(event)));
        self.env.mail.outbox = outbox;
        self.actors[slot].is_occupied()
    }

    /// Accounts for a datagram that goes no further.
    pub fn drop_datagram(&mut self, envelope: Envelope, now: Time, cause: DropCause) {
        let event = self.open(envelope, now);
        self.env.mail.drop_datagram(event.to, event, cause);
    }

    /// How many messages wait in uplinks, on connections, or for their peers.
    pub fn held_messages(&self) -> usize {
        self.actors.iter().flat_map(Actor::waiting).filter(|event| event.has_message()).count()
            + self.env.connections.messages()
    }

    pub fn accounts(&self) -> impl Iterator<Item = (PeerId, Account)> {
        self.actors.iter().filter_map(|actor| actor.account(&self.env))
    }

    /// Shows the live peers of the groups of one run.
    pub fn show(groups: &[&Self], visit: &mut dyn FnMut(&dyn Snapshot)) {
        let mut residents = Vec::new();
        for (index, group) in groups.iter().enumerate() {
            residents.extend(group.actors.iter().filter_map(|actor| actor.resident(index)));
        }
        let shards: Vec<_> = groups.iter().map(|group| &group.env).collect();
        show_all(&shards, residents, visit);
    }

    fn seal(&mut self, event: Event) -> Box<Envelope> {
        let contents = match event.body {
            Body::Message { id, .. } => Contents::Message(self.env.mail.states.take_message(id)),
            Body::Timer { id, .. } => Contents::Timer(self.env.mail.states.take_timer(id)),
            Body::Instruction { id, .. } => Contents::Instruction(self.env.mail.instructions.take(id)),
            Body::Packet { id, message, .. } => Contents::Packet(Box::new(SealedPacket {
                packet: self.env.mail.packets.take(id),
                message: message.map(|id| self.env.mail.states.take_message(id)),
            })),
            _ => Contents::Nothing,
        };
        Box::new(Envelope { event, contents })
    }

    fn open(&mut self, Envelope { mut event, contents }: Envelope, now: Time) -> Event {
        match (contents, &mut event.body) {
            (Contents::Message(message), Body::Message { id, .. }) => *id = self.env.mail.states.put_message(message),
            (Contents::Timer(timer), Body::Timer { id, .. }) => *id = self.env.mail.states.put_timer(timer),
            (Contents::Instruction(it), Body::Instruction { id, .. }) => *id = self.env.mail.instructions.insert(it),
            (Contents::Packet(sealed), body) => {
                let message = sealed.message.map(|message| self.env.mail.states.put_message(message));
                *body = self.env.mail.packet(sealed.packet.carrying(message));
            }
            _ => {}
        }
        Event { at: now, ..event }
    }
}
