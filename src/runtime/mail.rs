//! What is on its way in one shard: the events yet to be scheduled, what events carry, and the accounts of it all.

use super::accounts::Accounts;
use super::event::{Body, Event, Instruction};
use super::packet::{Packet, Parcel};
use super::states::States;
use crate::actor::{Connection, Effect, PayloadId, PeerId, Pool, Time};
use crate::network::DropCause;

pub(crate) struct Mail {
    /// What the last events caused, for the runtime to schedule.
    pub outbox: Vec<Event>,
    /// It has the pools of messages and timers, since only it knows their types.
    pub states: Box<dyn States>,
    pub instructions: Pool<Box<Instruction>>,
    pub packets: Pool<Packet>,
    pub accounts: Accounts,
}

impl Mail {
    pub(super) fn new(states: Box<dyn States>, accounts: Accounts) -> Self {
        Self { outbox: Vec::new(), states, instructions: Pool::default(), packets: Pool::default(), accounts }
    }

    pub fn instruction(&mut self, at: Time, to: PeerId, seq: u32, instruction: Instruction) -> Event {
        Event::instruction(at, to, seq, instruction, &mut self.instructions)
    }

    /// Puts a packet in the pool.
    #[inline(always)]
    pub(super) fn packet(&mut self, packet: Packet) -> Body {
        Body::packet(self.packets.insert(packet), packet.content)
    }

    /// Accounts for a datagram, or a message of a connection, that goes no further than `place`.
    pub(super) fn drop_datagram(&mut self, place: PeerId, datagram: Event, cause: DropCause) {
        self.accounts.count_drop(place, &datagram, cause);
        if let Body::Message { id, .. } = datagram.body {
            self.states.drop_message(id);
        }
    }

    pub(super) fn drop_parcel(&mut self, me: PeerId, at: Time, connection: Connection, parcel: Parcel) {
        let event = Event::of_parcel(me, at, connection, parcel);
        self.drop_datagram(me, event, DropCause::Dead);
    }

    /// Drops a packet that has not left its sender.
    pub(super) fn drop_unsent_packet(&mut self, event: Event, id: PayloadId) {
        let Packet { connection, content, .. } = self.packets.take(id);
        if let Some(parcel) = content.into_parcel() {
            self.drop_parcel(event.from, event.at, connection.other_end(event.to), parcel);
        }
    }

    /// Frees what an effect carries that will never be carried out.
    pub(super) fn discard_effect(&mut self, mut effect: Effect) {
        if let Some(&mut message) = effect.message() {
            self.states.drop_message(message);
        } else if let Some(&mut timer) = effect.timer() {
            self.states.drop_timer(timer);
        }
    }
}
