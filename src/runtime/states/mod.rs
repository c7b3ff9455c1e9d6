//! Peers' states, with their messages and timers, behind a trait that hides the protocol's type.
//!
//! [`StatesOf`] is all of the runtimes that is compiled once for each protocol, so keep it small.

mod typed;

use std::any::Any;
use std::fmt::Debug;

use super::event::Event;
#[cfg(feature = "real-time")]
use super::wire::{AnyMessage, WireMessage};
use crate::actor::{Effect, Kinds, Measurement, OpId, PayloadId, PeerId, Request, Rng, Start, Time};
use crate::observe::Snapshot;
pub(super) use typed::StatesOf;

/// What a handler's context is made of, and what is learnt of the peer once the handler returns.
pub(crate) struct Call<'a> {
    pub slot: u32,
    pub me: PeerId,
    /// On the peer's own clock.
    pub now: Time,
    pub op: Option<OpId>,
    pub neighbours: &'a [PeerId],
    pub rng: &'a mut Rng,
    pub effects: &'a mut Vec<Effect>,
    /// Set once the protocol says so.
    pub has_joined: &'a mut bool,
    /// Gets each invariant of one peer that is now false, by its index, with the words.
    pub broken: &'a mut Vec<(usize, String)>,
}

/// A live peer or server, and where its state is.
#[derive(Clone, Copy)]
pub(crate) struct Resident {
    pub peer: PeerId,
    pub shard: u32,
    pub slot: u32,
    pub received: u64,
}

/// Messages on their way from one [`States`] to another.
pub(crate) type MessageBatch = Option<Box<dyn Any + Send>>;

/// The states of some peers, each in a numbered slot, and the pools that they share.
pub(crate) trait States: Any + Send {
    /// An empty one with the same settings, and room for so many slots.
    fn twin(&self, slots: usize) -> Box<dyn States>;

    fn start(&mut self, call: &mut Call<'_>, start: Start);
    fn on_message(&mut self, call: &mut Call<'_>, from: PeerId, message: PayloadId);
    fn on_timer(&mut self, call: &mut Call<'_>, timer: PayloadId);
    fn on_request(&mut self, call: &mut Call<'_>, request: Request);
    fn on_neighbour_down(&mut self, call: &mut Call<'_>, peer: PeerId);
    fn on_leave(&mut self, call: &mut Call<'_>);
    fn remove(&mut self, slot: u32);
    fn add_links(&self, slot: u32, links: &mut Vec<PeerId>);

    fn measure(&self, message: PayloadId, kinds: &Kinds) -> Measurement;
    fn message(&self, id: PayloadId) -> (&dyn Any, &dyn Debug);
    fn timer(&self, id: PayloadId) -> &dyn Debug;
    fn copy_message(&mut self, id: PayloadId) -> PayloadId;
    fn drop_message(&mut self, id: PayloadId);
    fn drop_timer(&mut self, id: PayloadId);
    /// How many messages have been sent, and not yet handled, dropped or packed.
    fn messages(&self) -> usize;
    /// Moves the messages of `events` to the end of `batch`.
    fn pack(&mut self, events: &[Event], batch: &mut MessageBatch);
    /// Empties `batch`, which holds the messages of `events`, and gives those their new ids.
    fn unpack(&mut self, events: &mut [Event], batch: &mut MessageBatch);

    /// Asks the processor for the state in `slot`, and for what `event` carries.
    fn prefetch(&self, slot: u32, event: &Event);
    /// Calls [`Protocol::anticipate`](crate::Protocol::anticipate) for each slot and message.
    fn anticipate(&self, upcoming: &[(u32, PayloadId)]);

    /// Shows `residents`, which are in order of address. `shards` are twins of this one.
    fn show(&self, shards: &[&dyn States], residents: Vec<Resident>, look: &mut dyn FnMut(&dyn Snapshot));

    #[cfg(feature = "real-time")]
    fn take_message(&mut self, id: PayloadId) -> Box<dyn AnyMessage>;
    #[cfg(feature = "real-time")]
    fn put_message(&mut self, message: Box<dyn AnyMessage>) -> PayloadId;
    #[cfg(feature = "real-time")]
    fn take_timer(&mut self, id: PayloadId) -> Box<dyn Any + Send>;
    #[cfg(feature = "real-time")]
    fn put_timer(&mut self, timer: Box<dyn Any + Send>) -> PayloadId;
    /// What `bytes` encode, if it is the protocol's and has nothing after it.
    #[cfg(feature = "real-time")]
    fn decode(&mut self, bytes: &[u8]) -> Option<WireMessage<PayloadId>>;
}

/// Shows the live peers of `shards`, which come in any order.
pub(super) fn show_all(shards: &[&dyn States], residents: Vec<Resident>, look: &mut dyn FnMut(&dyn Snapshot)) {
    shards[0].show(shards, in_order(residents), look);
}

pub(super) fn in_order(mut residents: Vec<Resident>) -> Vec<Resident> {
    // A stable sort merges the shards' lists, which are mostly in order already.
    residents.sort_by_key(|resident| resident.peer);
    residents
}
