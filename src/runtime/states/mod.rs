//! Peers' states, with their messages and timers, behind a trait that hides the protocol's type.
//!
//! [`StatesOf`] is all of the runtimes that is compiled once for each protocol, so keep it small.

mod misbehaving;
mod typed;

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use serde::Serialize;

use super::event::Event;
#[cfg(feature = "real-time")]
use super::wire::WireMessage;
use crate::actor::{
    Connection, ConnectionEvent, ConnectionTable, Damage, Duration, Effect, Kinds, Measurement, OpId, PayloadId,
    PeerId, Plot, Request, Resources, Rng, Start, Statement, Time,
};
use crate::network::Hosts;
use crate::observe::{Portrait, Snapshot};
use crate::population::Names;
pub(super) use typed::StatesOf;

/// What a handler's context is made of, and what is learnt of the peer once the handler returns.
pub(crate) struct Call<'a> {
    pub slot: u32,
    /// Read only if the classes' settings differ.
    pub classes: &'a Arc<Hosts>,
    /// Read only if an invariant is false.
    pub names: &'a Names,
    /// Absent unless the protocol uses connections.
    pub connections: Option<&'a mut (dyn ConnectionTable + 'static)>,
    pub me: PeerId,
    pub life: u32,
    /// On the peer's own clock.
    pub now: Time,
    pub op: Option<OpId>,
    pub neighbours: &'a [PeerId],
    pub rng: &'a mut Rng,
    /// Set once the protocol says so.
    pub has_joined: &'a mut bool,
    pub resources: &'a mut Resources,
    pub aftermath: &'a mut Aftermath,
    pub role: Role,
}

/// Whose handlers run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Honest,
    /// The protocol's, at an adversary, of which no invariant need hold.
    Unchecked,
    /// Those of the behaviour that the slot was [enlisted](States::enlist) in.
    Misbehaving,
}

/// What a handler leaves to be done.
#[derive(Default)]
pub(crate) struct Aftermath {
    pub effects: Vec<Effect>,
    /// What the invariants make of the peer, each with its index.
    pub checked: Vec<(usize, Checked)>,
}

/// What an invariant has found in a peer after an event.
pub(crate) enum Checked {
    False(String),
    Holds(Statement<String>),
}

/// A live peer or server, and where its state is.
#[derive(Clone, Copy)]
pub(crate) struct Resident {
    pub peer: PeerId,
    pub shard: u16,
    /// Whether its state is ahead of its time, which a handler has spent.
    pub is_busy: bool,
    pub slot: u32,
    pub received: u64,
}

/// A message of any protocol.
pub(crate) trait AnyMessage: Any + Send {
    /// Its [`WireMessage`].
    #[cfg(feature = "real-time")]
    fn encode(&self) -> Vec<u8>;
}

impl<M: Serialize + Send + 'static> AnyMessage for M {
    #[cfg(feature = "real-time")]
    fn encode(&self) -> Vec<u8> {
        WireMessage::Message(self).encode()
    }
}

/// Messages on their way from one [`States`] to another.
pub(crate) type MessageBatch = Option<Box<dyn Any + Send>>;

/// The states of some peers, each in a numbered slot, and the pools that they share.
pub(crate) trait States: Any + Send {
    /// An empty one with the same settings, and room for so many slots.
    fn sibling(&self, slots: usize) -> Box<dyn States>;

    fn start(&mut self, call: &mut Call<'_>, start: Start);
    fn on_message(&mut self, call: &mut Call<'_>, from: PeerId, message: PayloadId);
    fn on_timer(&mut self, call: &mut Call<'_>, timer: PayloadId);
    fn on_request(&mut self, call: &mut Call<'_>, request: Request);
    fn on_neighbour_down(&mut self, call: &mut Call<'_>, peer: PeerId);
    fn on_contacts(&mut self, call: &mut Call<'_>, contacts: Vec<PeerId>);
    fn accept(&mut self, call: &mut Call<'_>, connection: Connection) -> bool;
    fn on_connection(&mut self, call: &mut Call<'_>, connection: Connection, event: ConnectionEvent);
    fn on_leave(&mut self, call: &mut Call<'_>);
    fn remove(&mut self, slot: u32, peer: PeerId, now: Time);
    fn add_links(&self, slot: u32, links: &mut Vec<PeerId>);
    fn portrait(&self, slot: u32) -> Option<Portrait>;

    /// Gives the life that is about to start in `slot` the protocol's behaviour with this index.
    fn enlist(&mut self, slot: u32, index: usize, keys: &serde_json::Value, plot: Arc<Plot>);
    fn act(&mut self, call: &mut Call<'_>) -> Option<Duration>;
    /// Puts all that the last handler has sent through the slot's behaviour, and says whether that has struck yet.
    fn alter_sends(&mut self, call: &mut Call<'_>) -> bool;
    /// Exchanges the state in `slot` for that of its twin, who has none before it starts.
    fn swap_twins(&mut self, slot: u32);

    fn measure(&self, message: PayloadId, kinds: &Kinds) -> Measurement;
    fn message(&self, id: PayloadId) -> (&dyn Any, &dyn Debug);
    fn timer(&self, id: PayloadId) -> &dyn Debug;
    fn copy_message(&mut self, id: PayloadId) -> PayloadId;
    fn corrupt_message(&mut self, id: PayloadId, seed: u64) -> Option<Damage>;
    fn drop_message(&mut self, id: PayloadId);
    fn drop_timer(&mut self, id: PayloadId);
    /// How many messages have been sent, and not yet handled, dropped or packed.
    fn messages(&self) -> usize;
    /// Moves the messages of `events` to the end of `batch`.
    fn pack(&mut self, events: &[Event], batch: &mut MessageBatch);
    /// Empties `batch`, which holds the messages of `events`, and gives those their new ids.
    fn unpack(&mut self, events: &mut [Event], batch: &mut MessageBatch);

    fn bytes_a_slot(&self) -> usize;
    /// Asks the processor for the state in `slot`, and for what `event` carries.
    fn prefetch(&self, slot: u32, event: &Event);
    /// Calls [`Protocol::anticipate`](crate::Protocol::anticipate), if the slot has a state.
    fn anticipate(&self, slot: u32, message: PayloadId);
    fn anticipate_timer(&self, slot: u32, timer: PayloadId);

    /// `shards` are siblings of this one.
    fn show(&self, shards: &[&dyn States], residents: Residents, visit: &mut dyn FnMut(&dyn Snapshot));

    fn take_message(&mut self, id: PayloadId) -> Box<dyn AnyMessage>;
    fn put_message(&mut self, message: Box<dyn AnyMessage>) -> PayloadId;
    #[cfg(feature = "real-time")]
    fn take_timer(&mut self, id: PayloadId) -> Box<dyn Any + Send>;
    #[cfg(feature = "real-time")]
    fn put_timer(&mut self, timer: Box<dyn Any + Send>) -> PayloadId;
    /// What `bytes` encode, if it is the protocol's and has nothing after it.
    #[cfg(feature = "real-time")]
    fn decode(&mut self, bytes: &[u8]) -> Option<WireMessage<PayloadId>>;
}

/// The live peers of a run.
#[derive(Default)]
pub(crate) struct Residents {
    /// In order of address.
    pub all: Vec<Resident>,
    /// The links whose connections all lead to an earlier life.
    pub half_open: Vec<(PeerId, PeerId)>,
}
