//! The [`States`] of one protocol.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use super::{Call, MessageBatch, Resident, States};
use crate::actor::{
    Check, Context, Invariant, Kinds, Measurement, PayloadId, Payloads, PeerId, Protocol, Request, Start, prefetch,
};
use crate::observe::{Snapshot, SnapshotOf};
use crate::runtime::event::{Body, Event};
#[cfg(feature = "real-time")]
use crate::runtime::wire::{AnyMessage, WireMessage};

const ONE_PROTOCOL: &str = "a run has one protocol";

/// What all peers of a run have in common.
struct Common<P: Protocol> {
    settings: P::Settings,
    invariants: Vec<Invariant<P>>,
    has_checks_after_events: bool,
}

pub(crate) struct StatesOf<P: Protocol> {
    common: Arc<Common<P>>,
    slots: Vec<Option<P>>,
    payloads: Payloads<P::Message, P::Timer>,
}

impl<P: Protocol> StatesOf<P> {
    pub fn new(settings: P::Settings) -> Self {
        let invariants = P::invariants(&settings);
        let has_checks_after_events = invariants.iter().any(|it| matches!(it.check, Check::AfterEvents(_)));
        let common = Arc::new(Common { settings, invariants, has_checks_after_events });
        Self { common, slots: Vec::new(), payloads: Payloads::default() }
    }

    pub fn of(states: &dyn States) -> &Self {
        (states as &dyn Any).downcast_ref().expect(ONE_PROTOCOL)
    }

    /// `residents` are in order of address, and each is in one of `shards`.
    pub fn snapshot<'a>(shards: &[&'a Self], residents: Vec<Resident>) -> SnapshotOf<'a, P> {
        let with_state = |Resident { peer, shard, slot, received }| {
            let state = shards[shard as usize].slots[slot as usize].as_ref();
            (peer, state.expect("a live peer has a state"), received)
        };
        let Common { settings, invariants, .. } = &*shards[0].common;
        SnapshotOf::new(settings, invariants, residents.into_iter().map(with_state).collect())
    }

    /// Runs `handler` on the slot that `call` names, and then looks at the peer.
    #[inline]
    fn call(&mut self, call: &mut Call<'_>, handler: impl FnOnce(&mut Option<P>, &mut Context<'_, P>)) {
        let Call { slot, me, now, op, neighbours, .. } = *call;
        let (settings, payloads) = (&self.common.settings, &mut self.payloads);
        let state = &mut self.slots[slot as usize];
        handler(
            state,
            &mut Context { me, now, op, settings, neighbours, rng: call.rng, effects: call.effects, payloads },
        );
        if let Some(state) = state {
            *call.has_joined = *call.has_joined || state.has_joined();
            if self.common.has_checks_after_events {
                self.common.check(state, call.broken);
            }
        }
    }

    #[inline]
    fn call_live(&mut self, call: &mut Call<'_>, handler: impl FnOnce(&mut P, &mut Context<'_, P>)) {
        self.call(call, |state, cx| handler(state.as_mut().expect("a live peer has a state"), cx));
    }
}

impl<P: Protocol> Common<P> {
    #[inline(never)]
    fn check(&self, state: &P, broken: &mut Vec<(usize, String)>) {
        for (index, invariant) in self.invariants.iter().enumerate() {
            if let Check::AfterEvents(check) = &invariant.check
                && let Err(words) = check(state, &self.settings)
            {
                broken.push((index, words));
            }
        }
    }
}

impl<P: Protocol> States for StatesOf<P> {
    fn twin(&self, slots: usize) -> Box<dyn States> {
        let common = Arc::clone(&self.common);
        Box::new(Self { common, slots: Vec::with_capacity(slots), payloads: Payloads::default() })
    }

    fn start(&mut self, call: &mut Call<'_>, start: Start) {
        while self.slots.len() <= call.slot as usize {
            self.slots.push(None);
        }
        self.call(call, |state, cx| *state = Some(P::start(cx, start)));
    }

    fn on_message(&mut self, call: &mut Call<'_>, from: PeerId, message: PayloadId) {
        let message = self.payloads.messages.take(message);
        self.call_live(call, |state, cx| state.on_message(cx, from, message));
    }

    fn on_timer(&mut self, call: &mut Call<'_>, timer: PayloadId) {
        let timer = self.payloads.timers.take(timer);
        self.call_live(call, |state, cx| state.on_timer(cx, timer));
    }

    fn on_request(&mut self, call: &mut Call<'_>, request: Request) {
        self.call_live(call, |state, cx| state.on_request(cx, request));
    }

    fn on_neighbour_down(&mut self, call: &mut Call<'_>, peer: PeerId) {
        self.call_live(call, |state, cx| state.on_neighbour_down(cx, peer));
    }

    fn on_leave(&mut self, call: &mut Call<'_>) {
        self.call_live(call, P::on_leave);
    }

    fn remove(&mut self, slot: u32) {
        self.slots[slot as usize] = None;
    }

    fn add_links(&self, slot: u32, links: &mut Vec<PeerId>) {
        let mut own = Vec::new();
        self.slots[slot as usize].iter().for_each(|state| state.links(&mut own));
        links.append(&mut own);
    }

    fn measure(&self, message: PayloadId, kinds: &Kinds) -> Measurement {
        kinds.measure(self.payloads.messages.get(message))
    }

    fn message(&self, id: PayloadId) -> (&dyn Any, &dyn Debug) {
        let message = self.payloads.messages.get(id);
        (message, message)
    }

    fn timer(&self, id: PayloadId) -> &dyn Debug {
        self.payloads.timers.get(id)
    }

    fn copy_message(&mut self, id: PayloadId) -> PayloadId {
        self.payloads.messages.insert(self.payloads.messages.get(id).clone())
    }

    fn drop_message(&mut self, id: PayloadId) {
        self.payloads.messages.take(id);
    }

    fn drop_timer(&mut self, id: PayloadId) {
        self.payloads.timers.take(id);
    }

    fn messages(&self) -> usize {
        self.payloads.messages.len()
    }

    fn pack(&mut self, events: &[Event], batch: &mut MessageBatch) {
        let batch = messages_in::<P::Message>(batch);
        for event in events {
            if let Body::Message { id, .. } = event.body {
                batch.push(self.payloads.messages.take(id));
            }
        }
    }

    fn unpack(&mut self, events: &mut [Event], batch: &mut MessageBatch) {
        let batch = messages_in::<P::Message>(batch);
        for event in events.iter_mut().rev() {
            if let Body::Message { id, .. } = &mut event.body {
                *id = self.payloads.messages.insert(batch.pop().expect("each message was packed"));
            }
        }
    }

    fn prefetch(&self, slot: u32, event: &Event) {
        self.slots.get(slot as usize).into_iter().for_each(prefetch);
        match event.body {
            Body::Message { id, .. } => self.payloads.messages.prefetch(id),
            Body::Timer { id, .. } => self.payloads.timers.prefetch(id),
            _ => {}
        }
    }

    fn anticipate(&self, upcoming: &[(u32, PayloadId)]) {
        for &(slot, message) in upcoming {
            if let Some(Some(state)) = self.slots.get(slot as usize) {
                state.anticipate(self.payloads.messages.get(message));
            }
        }
    }

    fn show(&self, shards: &[&dyn States], residents: Vec<Resident>, look: &mut dyn FnMut(&dyn Snapshot)) {
        let mut typed = Vec::new();
        for &shard in shards {
            typed.push(Self::of(shard));
        }
        look(&Self::snapshot(&typed, residents));
    }

    #[cfg(feature = "real-time")]
    fn take_message(&mut self, id: PayloadId) -> Box<dyn AnyMessage> {
        Box::new(self.payloads.messages.take(id))
    }

    #[cfg(feature = "real-time")]
    fn put_message(&mut self, message: Box<dyn AnyMessage>) -> PayloadId {
        self.payloads.messages.insert(*(message as Box<dyn Any>).downcast().expect(ONE_PROTOCOL))
    }

    #[cfg(feature = "real-time")]
    fn take_timer(&mut self, id: PayloadId) -> Box<dyn Any + Send> {
        Box::new(self.payloads.timers.take(id))
    }

    #[cfg(feature = "real-time")]
    fn put_timer(&mut self, timer: Box<dyn Any + Send>) -> PayloadId {
        self.payloads.timers.insert(*timer.downcast().expect(ONE_PROTOCOL))
    }

    #[cfg(feature = "real-time")]
    fn decode(&mut self, bytes: &[u8]) -> Option<WireMessage<PayloadId>> {
        Some(match WireMessage::decode(bytes)? {
            WireMessage::Message(message) => WireMessage::Message(self.payloads.messages.insert(message)),
            WireMessage::Beat(beat) => WireMessage::Beat(beat),
        })
    }
}

fn messages_in<M: Send + 'static>(batch: &mut MessageBatch) -> &mut Vec<M> {
    batch.get_or_insert_with(|| Box::new(Vec::<M>::new())).downcast_mut().expect(ONE_PROTOCOL)
}
