//! The actor loop's body: how one peer handles one event, in every runtime.

mod bootstrapping;
mod connecting;
mod departing;
mod following;
mod misbehaving;
mod pairing;
mod storing;
mod timing;
mod twins;
mod waiting;
mod watch_list;
mod watching;

use super::adversary::Cue;
use super::connections::Parting;
use super::environment::Environment;
use super::event::{Body, Event, Instruction};
use super::failure::set_position;
use super::lock;
use super::sender::Sender;
use super::states::{Call, Checked, Resident, Role, States};
use crate::actor::{Duration, Effect, OpId, PayloadId, PeerId, Rng, Start, Stream, Time, mix, prefetch};
use crate::observe::{Account, EventKind, NoteKind, Stimulus};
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
    is_adversary: bool,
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
            is_adversary: false,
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
            .then(|| (self.sender.me, env.mail.accounts.of(&self.sender, self.received)))
    }

    #[inline]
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
        self.presence != Presence::Gone || self.sender.uplink.is_some()
    }

    /// The events that wait for the peer, and those that wait in the uplink.
    pub fn waiting(&self) -> impl Iterator<Item = &Event> {
        self.delays.iter().flat_map(|delays| delays.held()).chain(self.sender.queued())
    }

    /// Asks the processor for what the protocol's handler will need besides the actor itself.
    #[inline(always)]
    pub fn prefetch_for(&self, event: &Event, env: &Environment) {
        if event.is_the_detectors() {
            return self.watched.prefetch();
        }
        env.mail.states.prefetch(self.sender.slot, event);
        if let Body::Packet { id, .. } = event.body {
            env.mail.packets.prefetch(id);
            env.connections.tables.get(self.sender.slot as usize).into_iter().for_each(prefetch);
            self.delays.as_deref().into_iter().for_each(prefetch);
        }
        event.op.and_then(|op| env.mail.accounts.tally.by_operation.get(op.index())).into_iter().for_each(prefetch);
        if self.presence == Presence::Live && env.config.topology.is_some() {
            let neighbours = env.config.neighbours_of(event.to);
            prefetch(&neighbours[..neighbours.len().min(32)]);
        }
    }

    /// Lets the protocol ask for what that memory points to.
    #[inline(always)]
    pub fn anticipate(&self, event: &Event, env: &Environment) {
        match event.body {
            Body::Message { id, .. } => env.mail.states.anticipate(self.sender.slot, id),
            Body::Timer { id, .. } => env.mail.states.anticipate_timer(self.sender.slot, id),
            Body::Packet { id, message, .. } => {
                env.connections.prefetch_for(self.sender.slot, env.mail.packets.get(id));
                message.into_iter().for_each(|message| env.mail.states.anticipate(self.sender.slot, message));
            }
            _ => {}
        }
    }

    /// Handles an event that has fallen due. What it causes is left in the outbox.
    #[inline(always)]
    pub fn handle(&mut self, event: &Event, env: &mut Environment) {
        set_position(event.at, Some(event.to));
        let is_plain = self.presence == Presence::Live && self.delays.is_none();
        // This short cut for the commonest events, with the one in `call`, makes `relay` a sixth faster.
        match event.body {
            Body::Message { id, .. } if is_plain && env.links.admits_all() => {
                self.count_delivery(event, env);
                self.deliver(event, id, env);
            }
            Body::Timer { id, life } if is_plain && life == self.sender.life => self.fire(event, id, env),
            Body::Packet { id, is_for_protocol: false, .. } if self.presence == Presence::Live => {
                self.on_packet(event, id, false, env)
            }
            _ => self.handle_in_general(*event, env),
        }
    }

    #[inline(never)]
    fn handle_in_general(&mut self, event: Event, env: &mut Environment) {
        if self.presence != Presence::Live && !self.is_for_the_departed(&event) {
            env.refuse(event);
        } else if !event.is_datagram() || env.links.admits(&self.sender, &event, &mut env.mail) {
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
                if env.links.admits(&self.sender, event, &mut env.mail) {
                    self.count_delivery(event, env);
                    if self.hear(event.at, event.from, beat, env) {
                        return Offered::CouldPair;
                    }
                }
            }
            Body::Tick { life } if is_plain && life == self.sender.life => {
                set_position(event.at, Some(event.to));
                env.links.pairs.begin(Some(event));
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
        env.announce(|| following::stimulus_of(message));
        env.mail.accounts.count_delivery(&mut self.sender, message);
    }

    #[inline]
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
            Body::KeepAlive { life } if life == self.sender.life => {
                env.stack(&mut self.sender, now).probe_silent_ends()
            }
            Body::Contacts { life } if life == self.sender.life => self.give_contacts(now, event.seq, env),
            Body::Act { life } if life == self.sender.life => self.act(now, env),
            Body::Timer { .. }
            | Body::Act { .. }
            | Body::Armed { .. }
            | Body::Tick { .. }
            | Body::KeepAlive { .. }
            | Body::Contacts { .. } => env.discard(event),
            Body::Packet { id, is_for_protocol, .. } => self.on_packet(&event, id, is_for_protocol, env),
            Body::WorkDone => self.catch_up(now, false, env),
            Body::Uploaded => env.links.upload(&mut self.sender, now, &mut env.mail),
            Body::LingerOver { life } => self.end_linger_of(life, now, env),
            Body::Beat(beat) => _ = self.hear(now, from, beat, env),
            Body::Signal(signal, since) => self.on_signal(now, from, signal, since.into(), env),
            Body::PlainStart { life } => {
                let start = Instruction::Start { life, start: Start::default(), drifts: Vec::new(), is_wiped: false };
                self.obey(now, me, start, env);
            }
            Body::Instruction { id, .. } => self.obey(now, me, *env.mail.instructions.take(id), env),
        }
    }

    fn deliver(&mut self, event: &Event, message: PayloadId, env: &mut Environment) {
        self.cue(env, || Cue::Message(message, event.from, event.seq, None));
        self.call(event.at, event.op, env, |states, call| states.on_message(call, event.from, message));
    }

    fn fire(&mut self, event: &Event, timer: PayloadId, env: &mut Environment) {
        env.mail.accounts.digest(event.at, event.to, 0);
        env.announce(|| Stimulus::Timer { seq: event.seq });
        if env.config.describes_events {
            env.mail.accounts.describe(
                EventKind::Timer,
                event.at,
                event.to,
                event.op,
                Some(env.mail.states.timer(timer)),
            );
        }
        self.call(event.at, event.op, env, |states, call| states.on_timer(call, timer));
    }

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
        env.mail.accounts.digest(now, me, kind as u64);
        env.mail.accounts.describe(kind, now, me, op, request.map(|request| request as _));
        match instruction {
            Instruction::Start { life, start, drifts, is_wiped } => {
                self.begin_life(now, me, life, &drifts, env);
                if is_wiped {
                    self.wipe(now, env);
                }
                self.start(now, start, env);
            }
            Instruction::Depart { .. } => self.crash(now, env),
            Instruction::Request(request) => {
                env.announce(|| Stimulus::Request { op: request.id, key: request.key });
                self.call(now, op, env, |states, call| states.on_request(call, request));
            }
            Instruction::Pause => self.delayed(now, env).pause(now),
            Instruction::Resume => self.resume(now, env),
            Instruction::Reset => self.part_with_connections(now, Parting::Reset, env),
            Instruction::Drift { rate, undo } => {
                self.delayed(now, env).clock.drift(now, rate, undo);
                env.mail.accounts.note(now, me, NoteKind::Drifts { rate, undo });
            }
        }
    }

    fn begin_life(&mut self, now: Time, me: PeerId, life: u32, drifts: &[f64], env: &mut Environment) {
        self.sender.begin_life(me, life);
        self.rng = Rng::stream(env.config.seed, Stream::Peer, mix(me.number(), life.into()));
        env.watchers.begin_life(self.sender.slot, now, env.config.detector);
        env.links.hosts.renew(&self.sender);
        if env.config.network.transport.is_some() {
            lock(&env.config.vacant_hosts).remove(&me);
        }
        env.connections.renew(self.sender.slot as usize, life);
        for &rate in drifts {
            self.obey(now, me, Instruction::Drift { rate, undo: false }, env);
        }
    }

    fn start(&mut self, now: Time, start: Start, env: &mut Environment) {
        self.enlist(now, &start, env);
        env.announce(|| Stimulus::Start { life: start.life });
        self.run_handler(now, None, env, |states, call| states.start(call, start));
        self.presence = Presence::Live;
        env.mail.accounts.note(now, self.sender.me, NoteKind::Started { has_joined: self.has_joined });
        self.carry_out(now, self.has_joined, env);
        if self.is_adversary {
            self.await_turn(now, env);
        }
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
        let is_plain = self.has_joined == had_joined && env.aftermath.checked.is_empty();
        match env.aftermath.effects[..] {
            [] if is_plain => {}
            // Most handlers pass one message on, and do nothing else.
            [Effect::Send { to, message, op }] if is_plain && self.delays.is_none() => {
                // It owns nothing, and dropping it would take a call to find that out.
                std::mem::forget(env.aftermath.effects.pop());
                self.send(now, to, message, op, env);
            }
            _ => self.carry_out(now, had_joined, env),
        }
    }

    #[inline(never)]
    fn send(&mut self, now: Time, to: PeerId, message: PayloadId, op: Option<OpId>, env: &mut Environment) {
        let measurement = env.mail.states.measure(message, &env.config.kinds);
        let (from, seq) = (self.sender.me, self.sender.next_seq());
        let datagram = || Event { at: now, to, from, seq, op, body: Body::message(message, measurement) };
        env.links.transmit(&mut self.sender, datagram, measurement, &mut env.mail);
    }

    #[inline(always)]
    fn run_handler(
        &mut self,
        now: Time,
        op: Option<OpId>,
        env: &mut Environment,
        handler: impl FnOnce(&mut dyn States, &mut Call<'_>),
    ) {
        if self.is_adversary {
            let mut handler = Some(handler);
            let once =
                &mut |states: &mut dyn States, call: &mut Call<'_>| _ = handler.take().map(|it| it(states, call));
            self.run_as_adversary(now, op, env, once);
        } else {
            self.run_protocol(now, op, Role::Honest, env, handler);
        }
        if env.stimulus.is_some() {
            self.report_handler(now, env);
        }
    }

    #[inline(always)]
    fn run_protocol(
        &mut self,
        now: Time,
        op: Option<OpId>,
        role: Role,
        env: &mut Environment,
        handler: impl FnOnce(&mut dyn States, &mut Call<'_>),
    ) {
        let mut call = Call {
            role,
            slot: self.sender.slot,
            classes: &env.config.network.hosts,
            names: &env.config.names,
            connections: env.connections.for_handler(self.sender.slot, now),
            me: self.sender.me,
            now: self.delays.as_ref().map_or(now, |delays| delays.clock.read(now)),
            op,
            neighbours: env.config.neighbours_of(self.sender.me),
            rng: &mut self.rng,
            has_joined: &mut self.has_joined,
            life: self.sender.life,
            resources: &mut env.resources,
            aftermath: &mut env.aftermath,
        };
        handler(&mut *env.mail.states, &mut call);
    }

    /// Does what the handler asked for, and tells the observer what it needs to know.
    fn carry_out(&mut self, now: Time, had_joined: bool, env: &mut Environment) {
        let me = self.sender.me;
        let (mut effects, mut has_finished) = (std::mem::take(&mut env.aftermath.effects), false);
        if let Some(deferred) = self.delays.as_mut().and_then(|delays| delays.deferred()) {
            deferred.append(&mut effects);
        }
        let mut rest = effects.drain(..);
        while let Some(effect) = rest.next() {
            match effect {
                Effect::Send { to, message, op } => self.send(now, to, message, op, env),
                Effect::Timer { after, timer: id, op } => {
                    let (at, life) = (self.after(now, after), self.sender.life);
                    env.mail.outbox.push(self.sender.event(at, me, op, Body::Timer { id, life }));
                }
                Effect::Watch(peer) => self.watch(now, peer, env),
                Effect::Unwatch(peer) => self.unwatch(now, peer, env),
                Effect::AskForContacts => self.ask_for_contacts(now, env),
                Effect::Finish(op, answer) => {
                    let kind = if answer.is_some() { EventKind::Finish } else { EventKind::Fail };
                    env.mail.accounts.digest(now, me, mix(kind as u64, op.index() as u64));
                    env.mail.accounts.describe(kind, now, me, Some(op), answer.as_ref().map(|answer| answer as _));
                    env.mail.accounts.note(now, me, NoteKind::Finished(op, answer));
                }
                Effect::Reject(op) => {
                    env.mail.accounts.digest(now, me, mix(EventKind::Fail as u64, op.index() as u64));
                    env.mail.accounts.describe(
                        EventKind::Fail,
                        now,
                        me,
                        Some(op),
                        Some(&format_args!("and rejects it")),
                    );
                    env.mail.accounts.note(now, me, NoteKind::Rejected(op));
                }
                Effect::Claim(key) => env.mail.accounts.note(now, me, NoteKind::Claimed(key)),
                Effect::Release(key) => env.mail.accounts.note(now, me, NoteKind::Released(key)),
                Effect::Count(counter, amount) => {
                    *env.mail.accounts.tally.traffic.counters.entry(counter).or_default() += amount
                }
                Effect::Store(key) => {
                    self.has_stored = true;
                    env.mail.accounts.note(now, me, NoteKind::Stored(key));
                }
                Effect::Discard(key) => env.mail.accounts.note(now, me, NoteKind::Discarded(key)),
                Effect::Disturb => env.mail.accounts.note(now, me, NoteKind::Disturbed),
                Effect::Linger(limit) => self.linger(now, limit, env),
                Effect::FinishLeaving => has_finished = true,
                Effect::Spend(time) => {
                    if let Some(deferred) = self.spend(now, time, env) {
                        deferred.extend(
                            rest.by_ref().chain(std::mem::take(&mut has_finished).then_some(Effect::FinishLeaving)),
                        );
                    }
                }
                Effect::Accept(key, hops) => env.mail.accounts.note_acceptance(now, me, key, hops),
                Effect::OnConnection(connection, order) => self.order(now, connection, order, env),
                Effect::Arm(arming) => self.arm(now, &arming, env),
                Effect::Cancel(id) => self.cancel(id, env),
                Effect::Write => self.write(env),
                Effect::Sync(names) => self.sync(names.as_deref(), env),
                Effect::SignAsTwin(is_second) => self.sender.make_next_seq_odd(is_second),
                Effect::Mark(mark) => env.mail.accounts.note_mark(now, me, mark),
            }
        }
        drop(rest);
        env.aftermath.effects = effects;
        if self.has_joined != had_joined {
            env.mail.accounts.note(now, me, NoteKind::Joined);
        }
        if !env.aftermath.checked.is_empty() {
            self.report_checks(now, env);
        }
        if has_finished && self.presence == Presence::Lingering {
            self.finish_leaving(now, env);
        }
    }

    fn report_checks(&mut self, now: Time, env: &mut Environment) {
        for (index, checked) in std::mem::take(&mut env.aftermath.checked) {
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
            env.mail.accounts.note(now, self.sender.me, note);
        }
    }
}
