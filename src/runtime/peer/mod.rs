//! The actor loop's body: how one peer handles one event, in every runtime.

mod connecting;
mod departing;
mod pairing;
mod storing;
mod timing;
mod waiting;
mod watch_list;
mod watching;

use super::connections::Parting;
use super::environment::Environment;
use super::event::{Body, Event, Instruction};
use super::failure::set_position;
use super::sender::Sender;
use super::states::{Call, Checked, Resident, States};
use crate::actor::{Duration, Effect, OpId, PayloadId, PeerId, Rng, Start, Stream, Time, mix, prefetch};
use crate::observe::{Account, EventKind, NoteKind};
use crate::population::Exit;
use waiting::Delays;
use watch_list::WatchList;

/// An address, and whoever lives there now. The protocol's state is in the same slot of the
/// environment's [`States`].
pub(crate) struct Actor {
    sender: Sender,
    rng: Rng,
    received: u64,
    /// A bit for each of the first invariants: the observer needs only their first breach.
    has_broken: u16,
    presence: Presence,
    has_joined: bool,
    /// Whether the observer knows of keys that it has stored.
    has_stored: bool,
    is_ticking: bool,
    /// Whether its disk outlasts the departure that has begun.
    keeps_disk: bool,
    watched: WatchList,
    delays: Option<Box<Delays>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Presence {
    Gone,
    Live,
    /// Its `on_leave` is running.
    SayingGoodbye,
    /// It has left, but still gets its messages and timers.
    Lingering,
    /// It has gone, and its system is still closing its connections.
    Closing,
}

/// What came of an event that was offered to a peer without its task.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Offered {
    Handled,
    /// It was handled, and shows that its sender and this peer could be [a pair](Actor::pair_with).
    CouldPair,
    NeedsTask,
}

impl Actor {
    /// A slot in which nobody lives.
    pub fn new(slot: u32) -> Self {
        Self {
            sender: Sender::new(slot),
            rng: Rng::new(0),
            received: 0,
            presence: Presence::Gone,
            has_stored: false,
            has_joined: false,
            has_broken: 0,
            is_ticking: false,
            keeps_disk: true,
            watched: WatchList::default(),
            delays: None,
        }
    }

    /// Who lives here, given that this is a slot of `shard`.
    pub fn resident(&self, shard: usize) -> Option<Resident> {
        let (slot, received) = (self.sender.slot, self.received);
        (self.presence == Presence::Live).then_some(Resident {
            peer: self.sender.me,
            shard: shard as u16,
            is_busy: self.delays.as_ref().is_some_and(|delays| delays.is_busy()),
            slot,
            received,
        })
    }

    /// Who lives or lingers here, with what it has sent and received.
    pub fn account(&self, env: &Environment) -> Option<(PeerId, Account)> {
        matches!(self.presence, Presence::Live | Presence::Lingering)
            .then(|| (self.sender.me, env.account(&self.sender, self.received)))
    }

    #[inline(always)]
    pub fn is_at(&self, address: PeerId) -> bool {
        self.sender.me == address
    }

    /// Whether its handlers have asked for things that wait for its processor.
    pub fn has_deferred(&self) -> bool {
        self.delays.as_ref().is_some_and(|delays| delays.has_deferred())
    }

    /// Whether anyone lives or lingers here, or has left anything to send.
    #[inline]
    pub fn is_occupied(&self) -> bool {
        self.presence != Presence::Gone || self.sender.is_uploading()
    }

    /// The events that wait for the peer, and those that wait in the uplink.
    pub fn waiting(&self) -> impl Iterator<Item = &Event> {
        self.delays.iter().flat_map(|delays| delays.held()).chain(self.sender.queued())
    }

    /// Asks the processor for what handling `event` will need besides the actor itself.
    #[inline(always)]
    pub fn prefetch_for(&self, event: &Event, env: &Environment) {
        match event.body {
            Body::Beat(_) | Body::Tick { .. } => return self.watched.prefetch(),
            Body::Uploaded => return self.sender.prefetch_uplink(),
            Body::Packet { id, has_message, .. } => {
                env.packets.prefetch(id);
                env.hosts.get(self.sender.slot as usize).into_iter().for_each(prefetch);
                if !has_message {
                    return;
                }
            }
            _ => {}
        }
        env.states.prefetch(self.sender.slot, event);
        event.op.and_then(|op| env.tally.by_operation.get(op.index())).into_iter().for_each(prefetch);
        if self.presence == Presence::Live && env.config.topology.is_some() {
            let neighbours = env.config.neighbours_of(event.to);
            prefetch(&neighbours[..neighbours.len().min(32)]);
        }
    }

    /// Asks for what that memory points to.
    #[inline(always)]
    pub fn prefetch_further(&self, event: &Event, env: &Environment) {
        match event.body {
            Body::Message { id, .. } => env.states.anticipate(self.sender.slot, id),
            Body::Timer { id, .. } => env.states.anticipate_timer(self.sender.slot, id),
            Body::Tick { .. } => self.prefetch_pairs(env),
            Body::Packet { id, .. } => env.prefetch_end(self.sender.slot, id),
            Body::Uploaded => {
                if let Some(Body::Packet { id, .. }) = self.sender.queued().next().map(|first| first.body) {
                    env.packets.prefetch(id);
                }
            }
            _ => {}
        }
    }

    /// Handles an event that has fallen due. What it causes is left in the outbox.
    #[inline(always)]
    pub fn handle(&mut self, event: &Event, env: &mut Environment) {
        set_position(event.at, Some(event.to));
        let is_plain = self.presence == Presence::Live && self.delays.is_none();
        match event.body {
            Body::Message { id, kind, bytes, .. } if is_plain && env.receives_plainly() => {
                self.received += 1;
                env.count_arrivals(&mut self.sender, kind.into(), 1, bytes as usize);
                self.deliver(event, id, env);
            }
            Body::Timer { id, life } if is_plain && life == self.sender.life => self.fire(event, id, env),
            _ => self.handle_in_general(*event, env),
        }
    }

    #[inline(never)]
    fn handle_in_general(&mut self, event: Event, env: &mut Environment) {
        if self.presence != Presence::Live && !self.is_for_the_departed(&event) {
            env.refuse(event);
        } else if !event.is_datagram() || env.admits(&self.sender, &event) {
            match &mut self.delays {
                Some(delays) if delays.holds(&event) => delays.hold(event, env),
                _ => self.dispatch(event, env),
            }
        }
    }

    /// Does as [`handle`](Self::handle) does, if it is plain that this runs none of the protocol and causes
    /// nothing within the lookahead.
    #[inline(always)]
    pub fn handle_unless_for_protocol(&mut self, event: &Event, env: &mut Environment) -> Offered {
        let is_plain = self.presence == Presence::Live && self.delays.is_none() && env.config.has_plain_beats;
        match event.body {
            Body::Beat(beat) if is_plain && !self.tells_of_restart(event.from, beat) => {
                set_position(event.at, Some(event.to));
                if env.admits(&self.sender, event) {
                    self.count_delivery(event, env);
                    if self.hear(event.at, event.from, beat, env) {
                        return Offered::CouldPair;
                    }
                }
            }
            Body::Tick { life } if is_plain && life == self.sender.life => {
                set_position(event.at, Some(event.to));
                env.pairs.begin(Some(event));
                if self.take_in_heartbeats(event.at, env) {
                    return Offered::NeedsTask;
                }
                self.tick(event.at, env);
            }
            Body::Armed { id, .. } if self.delays.is_none() && self.is_cancelled(event, id, env) => {}
            _ => return Offered::NeedsTask,
        }
        Offered::Handled
    }

    #[inline(always)]
    fn count_delivery(&mut self, message: &Event, env: &mut Environment) {
        self.received += 1;
        env.count_delivery(&mut self.sender, message);
    }

    #[inline(always)]
    fn dispatch(&mut self, event: Event, env: &mut Environment) {
        if event.is_datagram() {
            self.count_delivery(&event, env);
        }
        let Event { at: now, to: me, from, body, .. } = event;
        match body {
            Body::Message { id, .. } => self.deliver(&event, id, env),
            Body::Timer { id, life } if life == self.sender.life => self.fire(&event, id, env),
            Body::Armed { id, life } if life == self.sender.life => self.fire_if_armed(event, id, env),
            Body::Tick { life } if life == self.sender.life => self.tick_in_task(now, env),
            Body::KeepAlive { life } if life == self.sender.life => env.probe_silent_ends(&mut self.sender, now),
            Body::Timer { .. } | Body::Armed { .. } | Body::Tick { .. } | Body::KeepAlive { .. } => env.discard(event),
            Body::Packet { id, is_for_protocol, .. } => self.on_packet(event, id, is_for_protocol, env),
            Body::WorkDone => self.catch_up(now, false, env),
            Body::Uploaded => env.upload(&mut self.sender, now),
            Body::LingerOver { life } => self.end_linger_of(life, now, env),
            Body::Beat(beat) => _ = self.hear(now, from, beat, env),
            Body::Signal(signal, since) => self.on_signal(now, from, signal, since.into(), env),
            Body::PlainStart { life } => {
                let start = Instruction::Start { life, start: Start::default(), drifts: Vec::new(), is_wiped: false };
                self.obey(now, me, start, env);
            }
            Body::Instruction { id, .. } => self.obey(now, me, *env.instructions.take(id), env),
        }
    }

    #[inline(never)]
    fn deliver(&mut self, event: &Event, message: PayloadId, env: &mut Environment) {
        self.call(event.at, event.op, env, |states, call| states.on_message(call, event.from, message));
    }

    #[inline(never)]
    fn fire(&mut self, event: &Event, timer: PayloadId, env: &mut Environment) {
        env.digest(event.at, event.to, 0);
        env.describe_timer(event);
        self.call(event.at, event.op, env, |states, call| states.on_timer(call, timer));
    }

    #[inline(never)]
    fn obey(&mut self, now: Time, me: PeerId, instruction: Instruction, env: &mut Environment) {
        let (kind, request) = match &instruction {
            Instruction::Start { .. } => {
                self.end_earlier_life(now, env);
                (EventKind::Start, None)
            }
            &Instruction::Depart { exit, keeps_disk } => {
                self.keeps_disk &= keeps_disk;
                self.leave_pairs(now, env);
                if exit == Exit::Leave {
                    return self.leave(now, env);
                }
                (EventKind::Crash, None)
            }
            Instruction::Request(request) => (EventKind::Request, Some(request)),
            Instruction::Pause => (EventKind::Pause, None),
            Instruction::Resume => (EventKind::Resume, None),
            Instruction::Reset => (EventKind::Reset, None),
            Instruction::Drift { .. } => (EventKind::Drift, None),
        };
        let op = request.map(|request| request.id);
        env.digest(now, me, kind as u64);
        env.describe(kind, now, me, op, request.map(|request| request as _));
        match instruction {
            Instruction::Start { life, start, drifts, is_wiped } => {
                self.begin_life(now, me, life, &drifts, env);
                if is_wiped {
                    self.wipe(now, env);
                }
                self.start(now, start, env);
            }
            Instruction::Depart { .. } => self.crash(now, env),
            Instruction::Request(request) => self.call(now, op, env, |states, call| states.on_request(call, request)),
            Instruction::Pause => self.delayed(now, env).pauses += 1,
            Instruction::Resume => self.resume(now, env),
            Instruction::Reset => self.part_with_connections(now, Parting::Reset, env),
            Instruction::Drift { rate, undo } => {
                self.delayed(now, env).clock.drift(now, rate, undo);
                env.note(now, me, NoteKind::Drifts { rate, undo });
            }
        }
    }

    fn begin_life(&mut self, now: Time, me: PeerId, life: u32, drifts: &[f64], env: &mut Environment) {
        self.sender.begin_life(me, life);
        self.rng = Rng::stream(env.config.seed, Stream::Peer, mix(me.number(), life.into()));
        env.watchers.begin_life(self.sender.slot, now, env.config.detector);
        env.renew_host(&self.sender);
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

    /// When `span` will have passed on this peer's clock.
    #[inline]
    fn after(&self, now: Time, span: Duration) -> Time {
        now + self.delays.as_ref().map_or(span, |delays| delays.clock.true_span(span))
    }

    /// Runs one of the protocol's handlers, and does what it asks for.
    #[inline(always)]
    fn call(
        &mut self,
        now: Time,
        op: Option<OpId>,
        env: &mut Environment,
        handler: impl FnOnce(&mut dyn States, &mut Call<'_>),
    ) {
        let had_joined = self.has_joined;
        self.run_handler(now, op, env, handler);
        let is_plain = self.has_joined == had_joined && env.checked.is_empty();
        match env.effects[..] {
            [] if is_plain => {}
            // Most handlers pass one message on, and do nothing else.
            [Effect::Send { to, message, op, .. }] if is_plain && self.delays.is_none() => {
                // It owns nothing, so no code is needed to drop it.
                std::mem::forget(env.effects.pop());
                self.send(now, to, message, op, false, env);
            }
            _ => self.carry_out(now, had_joined, env),
        }
    }

    #[inline(never)]
    fn send(
        &mut self,
        now: Time,
        to: PeerId,
        message: PayloadId,
        op: Option<OpId>,
        is_copy: bool,
        env: &mut Environment,
    ) {
        if !is_copy {
            env.states.measure_into(message, &env.config.kinds, &mut env.last_sent);
        }
        let measurement = env.last_sent;
        env.transmit(&mut self.sender, (now, to, op), || Body::message(message, measurement), measurement);
    }

    #[inline(always)]
    fn run_handler(
        &mut self,
        now: Time,
        op: Option<OpId>,
        env: &mut Environment,
        handler: impl FnOnce(&mut dyn States, &mut Call<'_>),
    ) {
        let mut call = Call {
            slot: self.sender.slot,
            classes: &env.config.network.hosts,
            names: &env.config.names,
            hosts: &mut env.hosts,
            me: self.sender.me,
            now: self.delays.as_ref().map_or(now, |delays| delays.clock.read(now)),
            op,
            neighbours: env.config.neighbours_of(self.sender.me),
            rng: &mut self.rng,
            effects: &mut env.effects,
            has_joined: &mut self.has_joined,
            life: self.sender.life,
            resources: &mut env.resources,
            checked: &mut env.checked,
        };
        handler(&mut *env.states, &mut call);
    }

    /// Does what the handler asked for, and tells the observer what it needs to know.
    fn carry_out(&mut self, now: Time, had_joined: bool, env: &mut Environment) {
        let me = self.sender.me;
        let (mut effects, mut has_finished) = (std::mem::take(&mut env.effects), false);
        if let Some(deferred) = self.delays.as_mut().and_then(|delays| delays.deferred()) {
            deferred.append(&mut effects);
        }
        let mut rest = effects.drain(..);
        while let Some(effect) = rest.next() {
            match effect {
                Effect::Send { to, message, op, is_copy } => self.send(now, to, message, op, is_copy, env),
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
                Effect::Reject(op) => {
                    env.digest(now, me, mix(EventKind::Fail as u64, op.index() as u64));
                    env.describe(EventKind::Fail, now, me, Some(op), Some(&format_args!("and rejects it")));
                    env.note(now, me, NoteKind::Rejected(op));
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
                Effect::Spend(time) => {
                    if let Some(deferred) = self.spend(now, time, env) {
                        deferred.extend(
                            rest.by_ref().chain(std::mem::take(&mut has_finished).then_some(Effect::FinishLeaving)),
                        );
                    }
                }
                Effect::Accept(key, hops) => env.note_acceptance(now, me, key, hops),
                Effect::OnConnection(order) => env.obey_order(&mut self.sender, now, order.0, order.1),
                Effect::Arm(arming) => self.arm(now, &arming, env),
                Effect::Cancel(id) => self.cancel(id, env),
                Effect::Write => self.write(env),
                Effect::Sync => self.sync(env),
                Effect::Mark(mark) => env.note_mark(now, me, mark),
            }
        }
        drop(rest);
        env.effects = effects;
        if self.has_joined != had_joined {
            env.note(now, me, NoteKind::Joined);
        }
        if !env.checked.is_empty() {
            self.report_checks(now, env);
        }
        if has_finished && self.presence == Presence::Lingering {
            self.finish_leaving(now, env);
        }
    }

    #[inline(never)]
    fn report_checks(&mut self, now: Time, env: &mut Environment) {
        for (index, checked) in std::mem::take(&mut env.checked) {
            let bit = 1u16.checked_shl(index as u32).unwrap_or(0);
            let note = match checked {
                Checked::False(_) if self.has_broken & bit != 0 => continue,
                Checked::False(words) => {
                    self.has_broken |= bit;
                    NoteKind::Broke(index, words.into())
                }
                // A crash may yet undo the handler, and then it never was so.
                Checked::Holds(_) if let Some(delays) = self.delays.as_mut().filter(|delays| delays.is_busy()) => {
                    delays.statements.push((index, checked));
                    continue;
                }
                Checked::Holds(statement) => NoteKind::Holds(index, Box::new(statement)),
            };
            env.note(now, self.sender.me, note);
        }
    }
}
