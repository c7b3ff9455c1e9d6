//! The [`States`] of one protocol.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::misbehaving::{Enlisted, alter_sends};
use super::{AnyMessage, Call, Checked, MessageBatch, Resident, Residents, Role, States};
use crate::actor::{
    Check, Connection, ConnectionEvent, Context, Damage, Duration, Invariant, Isolation, Kinds, Measurement, PayloadId,
    Payloads, PeerId, Plot, Protocol, Request, Start, Time, Told, Totals, prefetch,
};
use crate::observe::{Portrait, Snapshot, SnapshotOf};
use crate::runtime::event::{Body, Event};
#[cfg(feature = "real-time")]
use crate::runtime::wire::WireMessage;

const ONE_PROTOCOL: &str = "a run has one protocol";

/// What all peers of a run have in common.
struct Common<P: Protocol> {
    /// By class of hosts.
    settings: Vec<P::Settings>,
    invariants: Vec<Invariant<P>>,
    /// The indexes of the invariants that are checked after every event.
    checked_after_events: Vec<usize>,
    isolation: Option<Isolation>,
}

pub(crate) struct StatesOf<P: Protocol> {
    common: Arc<Common<P>>,
    slots: Vec<Option<P>>,
    departed: Vec<(PeerId, Totals)>,
    payloads: Payloads<P::Message, P::Timer>,
    progress: Progress,
    /// By slot, for the adversaries that have either.
    pub(super) enlisted: FxHashMap<u32, Enlisted<P>>,
    twins: FxHashMap<u32, Option<P>>,
}

/// By slot and invariant: how much of what a peer holds the observer has been told.
type Progress = FxHashMap<(u32, usize), Told>;

impl<P: Protocol> StatesOf<P> {
    pub fn new(settings: Vec<P::Settings>) -> Self {
        let invariants = P::invariants(&settings[0]);
        let checked_after_events =
            (0..invariants.len()).filter(|&index| !matches!(invariants[index].check, Check::OnSnapshots(_))).collect();
        let common =
            Arc::new(Common { isolation: P::isolation(&settings[0]), settings, invariants, checked_after_events });
        Self::empty(common, 0)
    }

    fn empty(common: Arc<Common<P>>, slots: usize) -> Self {
        let (departed, payloads, progress, enlisted, twins) = Default::default();
        Self { common, slots: Vec::with_capacity(slots), departed, payloads, progress, enlisted, twins }
    }

    pub fn of(states: &dyn States) -> &Self {
        (states as &dyn Any).downcast_ref().expect(ONE_PROTOCOL)
    }

    /// Each resident is in one of `shards`.
    pub fn snapshot<'a>(shards: &[&'a Self], Residents { all: residents, half_open }: Residents) -> SnapshotOf<'a, P> {
        let with_state = |Resident { peer, shard, slot, received, .. }| {
            let state = shards[shard as usize].slots[slot as usize].as_ref();
            (peer, state.expect("a live peer has a state"), received)
        };
        let Common { settings, invariants, .. } = &*shards[0].common;
        let departed = shards.iter().map(|shard| &shard.departed[..]).collect();
        let mut busy = Vec::new();
        busy.extend(residents.iter().filter(|it| it.is_busy).map(|it| it.peer));
        SnapshotOf::new(
            settings,
            invariants,
            residents.into_iter().map(with_state).collect(),
            busy,
            departed,
            half_open,
        )
    }

    /// Runs `handler` on the slot that `call` names, and then looks at the peer.
    #[inline(always)]
    pub(super) fn call(&mut self, call: &mut Call<'_>, handler: impl FnOnce(&mut Option<P>, &mut Context<'_, P>)) {
        let Call { slot, me, life, now, op, neighbours, .. } = *call;
        let settings = match self.common.settings.as_slice() {
            [only] => only,
            by_class => &by_class[call.classes.index_of(me)],
        };
        let payloads = &mut self.payloads;
        let connections = call.connections.as_deref_mut();
        let state = &mut self.slots[slot as usize];
        handler(
            state,
            &mut Context {
                me,
                now,
                op,
                settings,
                neighbours,
                rng: call.rng,
                effects: &mut call.aftermath.effects,
                payloads,
                life,
                resources: call.resources,
                connections,
            },
        );
        if let Some(state) = state {
            *call.has_joined = *call.has_joined || state.has_joined();
            if !self.common.checked_after_events.is_empty() && call.role == Role::Honest {
                self.common.check(state, settings, &mut self.progress, call);
            }
        }
    }

    #[inline(always)]
    fn call_live(&mut self, call: &mut Call<'_>, handler: impl FnOnce(&mut P, &mut Context<'_, P>)) {
        self.call(call, |state, cx| handler(state.as_mut().expect("a live peer has a state"), cx));
    }
}

impl<P: Protocol> Common<P> {
    fn check(&self, state: &P, settings: &P::Settings, progress: &mut Progress, call: &mut Call<'_>) {
        Isolation::at_time(self.isolation, call.now, &mut || self.check_each(state, settings, progress, call));
    }

    fn check_each(&self, state: &P, settings: &P::Settings, progress: &mut Progress, call: &mut Call<'_>) {
        for &index in &self.checked_after_events {
            match &self.invariants[index].check {
                Check::OnSnapshots(_) => {}
                Check::AfterEvents(check) => {
                    if let Err(words) = call.names.in_failure_of(&mut || check(state, settings)) {
                        call.aftermath.checked.push((index, Checked::False(words)));
                    }
                }
                Check::Agreement(tell) => {
                    tell(state, progress.entry((call.slot, index)).or_default(), &mut |statement| {
                        call.aftermath.checked.push((index, Checked::Holds(statement.in_words())));
                    })
                }
            }
        }
    }
}

impl<P: Protocol> States for StatesOf<P> {
    fn sibling(&self, slots: usize) -> Box<dyn States> {
        Box::new(Self::empty(Arc::clone(&self.common), slots))
    }

    fn start(&mut self, call: &mut Call<'_>, start: Start) {
        while self.slots.len() <= call.slot as usize {
            self.slots.push(None);
        }
        if call.role != Role::Honest && self.enlisted.contains_key(&call.slot) {
            return self
                .with_behaviour(call, &mut |it, state, cx, plot| *state = Some(it.start(cx, plot, start.clone())));
        }
        self.call(call, |state, cx| *state = Some(P::start(cx, start)));
    }

    fn on_message(&mut self, call: &mut Call<'_>, from: PeerId, message: PayloadId) {
        if call.role == Role::Misbehaving {
            return self.misbehave(call, &mut move |it, state, cx, plot| {
                let message = cx.payloads.messages.take(message);
                it.on_message(state, cx, plot, from, message);
            });
        }
        self.call_live(call, |state, cx| {
            let message = cx.payloads.messages.take(message);
            state.on_message(cx, from, message);
        });
    }

    fn on_timer(&mut self, call: &mut Call<'_>, timer: PayloadId) {
        if call.role == Role::Misbehaving {
            return self.misbehave(call, &mut move |it, state, cx, plot| {
                let timer = cx.payloads.timers.take(timer);
                it.on_timer(state, cx, plot, timer);
            });
        }
        let timer = self.payloads.timers.take(timer);
        self.call_live(call, |state, cx| state.on_timer(cx, timer));
    }

    fn on_request(&mut self, call: &mut Call<'_>, request: Request) {
        self.call_live(call, |state, cx| state.on_request(cx, request));
    }

    fn on_neighbour_down(&mut self, call: &mut Call<'_>, peer: PeerId) {
        self.call_live(call, |state, cx| state.on_neighbour_down(cx, peer));
    }

    fn on_contacts(&mut self, call: &mut Call<'_>, contacts: Vec<PeerId>) {
        self.call_live(call, |state, cx| state.on_contacts(cx, contacts));
    }

    fn accept(&mut self, call: &mut Call<'_>, connection: Connection) -> bool {
        let mut is_accepted = false;
        if P::USES_CONNECTIONS && call.role == Role::Misbehaving {
            self.misbehave(call, &mut |it, state, cx, plot| is_accepted = it.accept(state, cx, plot, connection));
        } else if P::USES_CONNECTIONS {
            self.call_live(call, |state, cx| is_accepted = state.accept(cx, connection));
        }
        is_accepted
    }

    fn on_connection(&mut self, call: &mut Call<'_>, connection: Connection, event: ConnectionEvent) {
        if P::USES_CONNECTIONS && call.role == Role::Misbehaving {
            self.misbehave(call, &mut |it, state, cx, plot| it.on_connection(state, cx, plot, connection, event));
        } else if P::USES_CONNECTIONS {
            self.call_live(call, |state, cx| state.on_connection(cx, connection, event));
        }
    }

    fn on_leave(&mut self, call: &mut Call<'_>) {
        self.call_live(call, P::on_leave);
    }

    fn remove(&mut self, slot: u32, peer: PeerId, now: Time) {
        let state = &mut self.slots[slot as usize];
        self.departed.extend(state.as_ref().and_then(P::totals).map(|totals| (peer, totals)));
        Isolation::at_time(self.common.isolation, now, &mut || {
            *state = None;
            self.twins.remove(&slot);
        });
        self.enlisted.remove(&slot);
        if !self.progress.is_empty() {
            (0..self.common.invariants.len()).for_each(|index| _ = self.progress.remove(&(slot, index)));
        }
    }

    fn add_links(&self, slot: u32, links: &mut Vec<PeerId>) {
        let mut own = Vec::new();
        self.slots[slot as usize].iter().for_each(|state| state.links(&mut own));
        links.append(&mut own);
    }

    fn portrait(&self, slot: u32) -> Option<Portrait> {
        self.slots[slot as usize].as_ref().map(|state| Portrait::of(state, &self.common.settings[0]))
    }

    fn enlist(&mut self, slot: u32, index: usize, keys: &serde_json::Value, plot: Arc<Plot>) {
        let (behaviour, _) = (P::behaviours()[index].read)(keys).expect("they were checked with the scenario");
        self.enlisted.insert(slot, Enlisted { behaviour, plot });
    }

    fn act(&mut self, call: &mut Call<'_>) -> Option<Duration> {
        let mut wait = None;
        self.misbehave(call, &mut |it, state, cx, plot| wait = it.act(state, cx, plot));
        wait
    }

    fn alter_sends(&mut self, call: &mut Call<'_>) -> bool {
        self.misbehave(call, &mut |it, _, cx, plot| alter_sends(it, cx, plot));
        self.enlisted[&call.slot].behaviour.has_struck()
    }

    fn swap_twins(&mut self, slot: u32) {
        std::mem::swap(&mut self.slots[slot as usize], self.twins.entry(slot).or_default());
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

    fn corrupt_message(&mut self, id: PayloadId, seed: u64) -> Option<Damage> {
        Damage::inflict(self.payloads.messages.get_mut(id), seed)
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
            if let Some(&mut id) = { event.body }.pooled_message() {
                batch.push(self.payloads.messages.take(id));
            }
        }
    }

    fn unpack(&mut self, events: &mut [Event], batch: &mut MessageBatch) {
        let batch = messages_in::<P::Message>(batch);
        for event in events.iter_mut().rev() {
            if let Some(id) = event.body.pooled_message() {
                *id = self.payloads.messages.insert(batch.pop().expect("each message was packed"));
            }
        }
    }

    fn bytes_a_slot(&self) -> usize {
        size_of::<P>()
    }

    fn prefetch(&self, slot: u32, event: &Event) {
        self.slots.get(slot as usize).into_iter().for_each(prefetch);
        match event.body {
            Body::Message { id, .. } | Body::Packet { message: Some(id), .. } => self.payloads.messages.prefetch(id),
            Body::Timer { id, .. } => self.payloads.timers.prefetch(id),
            _ => {}
        }
    }

    fn anticipate(&self, slot: u32, message: PayloadId) {
        if let Some(Some(state)) = self.slots.get(slot as usize) {
            state.anticipate(self.payloads.messages.get(message));
        }
    }

    fn anticipate_timer(&self, slot: u32, timer: PayloadId) {
        if let Some(Some(state)) = self.slots.get(slot as usize) {
            state.anticipate_timer(self.payloads.timers.get(timer));
        }
    }

    fn show(&self, shards: &[&dyn States], residents: Residents, visit: &mut dyn FnMut(&dyn Snapshot)) {
        let mut typed = Vec::new();
        for &shard in shards {
            typed.push(Self::of(shard));
        }
        visit(&Self::snapshot(&typed, residents));
    }

    fn take_message(&mut self, id: PayloadId) -> Box<dyn AnyMessage> {
        Box::new(self.payloads.messages.take(id))
    }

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
