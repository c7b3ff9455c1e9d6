//! The actor loop's body: how one peer handles one event, in every runtime.

mod clock;
mod departing;
mod watch_list;
mod watching;

use std::collections::BTreeMap;

use super::environment::{Environment, Sender};
use super::event::{Body, Event, Instruction};
use super::failure::set_position;
use super::states::{Call, Resident, States};
use crate::actor::{Duration, Effect, OpId, PeerId, Rng, Start, Stream, Time, mix, prefetch};
use crate::observe::{EventKind, NoteKind};
use crate::population::Exit;
use clock::Clock;
use watch_list::WatchList;

/// An address, and whoever lives there now. The protocol's state is in the same slot of the
/// environment's [`States`].
pub(crate) struct Actor {
    slot: u32,
    sender: Sender,
    rng: Rng,
    born: Time,
    received: u64,
    /// A bit for each invariant: the observer wants its first breach, not one for each later event.
    has_broken: u32,
    presence: Presence,
    has_joined: bool,
    /// Whether the observer knows of keys that it has stored.
    has_stored: bool,
    is_ticking: bool,
    watched: WatchList,
    /// Under the ideal detector: who watches this peer, and since when.
    #[allow(clippy::box_collection, reason = "it keeps every actor two words smaller")]
    watchers: Option<Box<BTreeMap<PeerId, Time>>>,
    faults: Option<Box<FaultState>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Presence {
    Gone,
    Live,
    /// Its `on_leave` is running.
    SayingGoodbye,
    /// It has left, but still gets its messages and timers.
    Lingering,
}

/// What faults have done to a peer. Few have any, so it is kept apart.
#[derive(Default)]
struct FaultState {
    pauses: u32,
    held: Vec<Event>,
    clock: Clock,
}

impl Actor {
    /// A slot in which nobody lives.
    pub fn new(slot: u32) -> Self {
        Self {
            slot,
            sender: Sender::new(PeerId::new(0), 0),
            rng: Rng::new(0),
            born: Time::ZERO,
            received: 0,
            presence: Presence::Gone,
            has_stored: false,
            has_joined: false,
            has_broken: 0,
            is_ticking: false,
            watched: WatchList::default(),
            watchers: None,
            faults: None,
        }
    }

    /// Who lives here, given that this is a slot of `shard`.
    pub fn resident(&self, shard: usize) -> Option<Resident> {
        let Self { slot, received, .. } = *self;
        (self.presence == Presence::Live).then_some(Resident {
            peer: self.sender.me,
            shard: shard as u32,
            slot,
            received,
        })
    }

    /// Whether anyone lives or lingers here, or has left messages in the uplink.
    #[inline]
    pub fn is_occupied(&self) -> bool {
        self.presence != Presence::Gone || self.sender.is_uploading()
    }

    /// The events that a pause is holding, and those that wait in the uplink.
    pub fn waiting(&self) -> impl Iterator<Item = &Event> {
        self.faults.iter().flat_map(|faults| &faults.held).chain(self.sender.queued())
    }

    /// Asks the processor for what handling `event` will need besides the actor itself.
    #[inline]
    pub fn prefetch_for(&self, event: &Event, env: &Environment) {
        if matches!(event.body, Body::Beat(_) | Body::Tick { .. }) {
            return self.watched.prefetch();
        }
        env.states.prefetch(self.slot, event);
        if self.presence == Presence::Live {
            let neighbours = env.config.neighbours_of(event.to);
            prefetch(&neighbours[..neighbours.len().min(16)]);
        }
    }

    /// Handles an event that has fallen due. What it causes is left in the outbox.
    #[inline]
    pub fn handle(&mut self, event: Event, env: &mut Environment) {
        set_position(event.at, Some(event.to));
        if self.presence != Presence::Live && !self.is_for_the_departed(&event) {
            env.refuse(event);
        } else if !event.is_datagram() || env.admits(&event) {
            match &mut self.faults {
                Some(faults) if faults.pauses > 0 && event.waits_for_pause() => faults.held.push(event),
                _ => self.dispatch(event, env),
            }
        }
    }

    #[inline(always)]
    fn dispatch(&mut self, event: Event, env: &mut Environment) {
        if event.is_datagram() {
            self.received += 1;
            env.count_delivery(&event);
        }
        let Event { at: now, to: me, from, op, body, .. } = event;
        match body {
            Body::Message { id, .. } => self.call(now, op, env, |states, call| states.on_message(call, from, id)),
            Body::Timer { id, life } if life == self.sender.life => {
                env.digest(now, me, 0);
                env.describe_timer(&event);
                self.call(now, op, env, |states, call| states.on_timer(call, id));
            }
            Body::Tick { life } if life == self.sender.life => self.tick(now, env),
            Body::Timer { .. } | Body::Tick { .. } => env.discard(event),
            Body::Uploaded => env.upload(&mut self.sender, now),
            Body::LingerOver { life } => self.end_linger_of(life, now, env),
            Body::Beat(beat) => self.hear(now, from, beat, env),
            Body::Signal(signal, since) => self.on_signal(now, from, signal, since.into(), env),
            Body::PlainStart { life } => {
                self.obey(now, me, Instruction::Start { life, start: Start::default(), drifts: Vec::new() }, env);
            }
            Body::Instruction { id, .. } => self.obey(now, me, *env.instructions.take(id), env),
        }
    }

    #[inline(never)]
    fn obey(&mut self, now: Time, me: PeerId, instruction: Instruction, env: &mut Environment) {
        let (kind, request) = match &instruction {
            Instruction::Start { .. } => {
                self.cut_linger_short(now, env);
                (EventKind::Start, None)
            }
            Instruction::Depart(Exit::Leave) => return self.leave(now, env),
            Instruction::Depart(Exit::Crash) => (EventKind::Crash, None),
            Instruction::Request(request) => (EventKind::Request, Some(request)),
            Instruction::Pause => (EventKind::Pause, None),
            Instruction::Resume => (EventKind::Resume, None),
            Instruction::Drift { .. } => (EventKind::Drift, None),
        };
        let op = request.map(|request| request.id);
        env.digest(now, me, kind as u64);
        env.describe(kind, now, me, op, request.map(|request| request as _));
        match instruction {
            Instruction::Start { life, start, drifts } => {
                self.begin_life(now, me, life, &drifts, env);
                self.start(now, start, env);
            }
            Instruction::Depart(_) => self.crash(now, env),
            Instruction::Request(request) => self.call(now, op, env, |states, call| states.on_request(call, request)),
            Instruction::Pause => self.faults.get_or_insert_default().pauses += 1,
            Instruction::Resume => self.resume(now, env),
            Instruction::Drift { rate, undo } => self.faults.get_or_insert_default().clock.drift(now, rate, undo),
        }
    }

    fn begin_life(&mut self, now: Time, me: PeerId, life: u32, drifts: &[f64], env: &mut Environment) {
        self.sender.begin_life(me, life);
        (self.rng, self.born) = (Rng::stream(env.config.seed, Stream::Peer, mix(me.number(), life.into())), now);
        for &rate in drifts {
            self.obey(now, me, Instruction::Drift { rate, undo: false }, env);
        }
    }

    fn start(&mut self, now: Time, start: Start, env: &mut Environment) {
        self.run_handler(now, None, env, |states, call| states.start(call, start));
        self.presence = Presence::Live;
        env.note(now, self.sender.me, NoteKind::Started { has_joined: self.has_joined });
        self.carry_out(now, self.has_joined, env);
    }

    fn resume(&mut self, now: Time, env: &mut Environment) {
        let faults = self.faults.get_or_insert_default();
        faults.pauses = faults.pauses.saturating_sub(1);
        if faults.pauses == 0 {
            for held in std::mem::take(&mut faults.held) {
                match held.body {
                    Body::Tick { life } if life == self.sender.life => self.tick_after_pause(now, env),
                    _ => self.dispatch(Event { at: now, ..held }, env),
                }
            }
        }
    }

    /// When `span` will have passed on this peer's clock.
    #[inline]
    fn after(&self, now: Time, span: Duration) -> Time {
        now + self.faults.as_ref().map_or(span, |faults| faults.clock.true_span(span))
    }

    /// Runs one of the protocol's handlers, and does what it asks for.
    #[inline]
    fn call(
        &mut self,
        now: Time,
        op: Option<OpId>,
        env: &mut Environment,
        handler: impl FnOnce(&mut dyn States, &mut Call<'_>),
    ) {
        let had_joined = self.has_joined;
        self.run_handler(now, op, env, handler);
        self.carry_out(now, had_joined, env);
    }

    #[inline]
    fn run_handler(
        &mut self,
        now: Time,
        op: Option<OpId>,
        env: &mut Environment,
        handler: impl FnOnce(&mut dyn States, &mut Call<'_>),
    ) {
        let mut call = Call {
            slot: self.slot,
            me: self.sender.me,
            now: self.faults.as_ref().map_or(now, |faults| faults.clock.read(now)),
            op,
            neighbours: env.config.neighbours_of(self.sender.me),
            rng: &mut self.rng,
            effects: &mut env.effects,
            has_joined: &mut self.has_joined,
            broken: &mut env.broken,
        };
        handler(&mut *env.states, &mut call);
    }

    /// Does what the handler asked for, and tells the observer what it needs to know.
    fn carry_out(&mut self, now: Time, had_joined: bool, env: &mut Environment) {
        let me = self.sender.me;
        let (mut effects, mut has_finished) = (std::mem::take(&mut env.effects), false);
        for effect in effects.drain(..) {
            match effect {
                Effect::Send { to, message: id, op } => {
                    let measurement = env.states.measure(id, &env.config.kinds);
                    let event = self.sender.event(now, to, op, Body::Message { id, kind: measurement.kind });
                    env.transmit(&mut self.sender, event, measurement);
                }
                Effect::Timer { after, timer: id, op } => {
                    let (at, life) = (self.after(now, after), self.sender.life);
                    env.outbox.push(self.sender.event(at, me, op, Body::Timer { id, life }));
                }
                Effect::Watch(peer) => self.watch(now, peer, env),
                Effect::Unwatch(peer) => self.unwatch(now, peer, env),
                Effect::Finish(op, answer) => {
                    let kind = if answer.is_some() { EventKind::Finish } else { EventKind::Fail };
                    env.digest(now, me, mix(kind as u64, op.index() as u64));
                    env.describe(kind, now, me, Some(op), answer.as_ref().map(|answer| answer as _));
                    env.note(now, me, NoteKind::Finished(op, answer));
                }
                Effect::Claim(key) => env.note(now, me, NoteKind::Claimed(key)),
                Effect::Release(key) => env.note(now, me, NoteKind::Released(key)),
                Effect::Count(counter, amount) => *env.tally.traffic.counters.entry(counter).or_default() += amount,
                Effect::Store(key) => {
                    self.has_stored = true;
                    env.note(now, me, NoteKind::Stored(key));
                }
                Effect::Discard(key) => env.note(now, me, NoteKind::Discarded(key)),
                Effect::Disturb => env.note(now, me, NoteKind::Disturbed),
                Effect::Linger(limit) => self.linger(now, limit, env),
                Effect::FinishLeaving => has_finished = true,
            }
        }
        env.effects = effects;
        if self.has_joined != had_joined {
            env.note(now, me, NoteKind::Joined);
        }
        while let Some((index, words)) = env.broken.pop() {
            let bit = 1u32.checked_shl(index as u32).unwrap_or(0);
            if self.has_broken & bit == 0 {
                self.has_broken |= bit;
                env.note(now, me, NoteKind::Broke(index, words.into()));
            }
        }
        if has_finished && self.presence == Presence::Lingering {
            self.finish_leaving(now, env);
        }
    }
}
