//! The actor loop's body: how one peer handles one event, in every runtime.

mod clock;
mod watch_list;
mod watching;

use std::collections::BTreeMap;

use super::event::{Event, Order, What};
use super::failure::set_position;

use super::station::{Sender, Station};
use crate::actor::{Check, Context, Duration, Effect, OpId, PeerId, Protocol, Rng, Start, Stream, Time, mix, prefetch};
use crate::network::DropCause;
use crate::observe::{Fact, Happening};
use crate::population::Exit;
use clock::Clock;
use watch_list::WatchList;

/// An address, and whoever lives there now.
///
/// The state comes last, so that a heartbeat, which does not need it, need not fetch it.
#[repr(C)]
pub(crate) struct Actor<P: Protocol> {
    sender: Sender,
    rng: Rng,
    born: Time,
    received: u64,
    /// A bit for each invariant: the observer wants its first breach, not one for each later event.
    has_broken: u32,
    is_up: bool,
    has_joined: bool,
    is_ticking: bool,
    watched: WatchList,
    /// Under the ideal detector: who watches this peer, and since when.
    #[allow(clippy::box_collection, reason = "it keeps every actor two words smaller")]
    watchers: Option<Box<BTreeMap<PeerId, Time>>>,
    afflictions: Option<Box<Afflictions<P>>>,
    state: Option<P>,
}

/// What faults have done to a peer. Few have any, so it is kept apart.
struct Afflictions<P: Protocol> {
    pauses: u32,
    held: Vec<Event<P>>,
    clock: Clock,
}

impl<P: Protocol> Default for Actor<P> {
    fn default() -> Self {
        Self {
            state: None,
            sender: Sender::new(PeerId::new(0), 0),
            rng: Rng::new(0),
            born: Time::ZERO,
            received: 0,
            is_up: false,
            has_joined: false,
            has_broken: 0,
            is_ticking: false,
            watched: WatchList::default(),
            watchers: None,
            afflictions: None,
        }
    }
}

impl<P: Protocol> Actor<P> {
    /// The address, state and number of received messages of a peer that is up.
    pub fn live(&self) -> Option<(PeerId, &P, u64)> {
        self.state.as_ref().map(|state| (self.sender.me, state, self.received))
    }

    #[inline]
    pub fn is_up(&self) -> bool {
        self.is_up
    }

    /// How many datagrams a pause is holding.
    pub fn held_datagrams(&self) -> usize {
        self.afflictions.as_ref().map_or(0, |it| it.held.iter().filter(|event| event.is_datagram()).count())
    }

    /// Asks the processor for what handling `event` will need besides the actor's own books.
    #[inline]
    pub fn prefetch_for(&self, event: &Event<P>, station: &Station<P>) {
        if matches!(event.what, What::Beat(_) | What::Tick(_)) {
            return self.watched.prefetch();
        }
        prefetch(&self.state);
        if let Some(topology) = &station.rules.topology
            && !event.to.is_server()
            && self.is_up
        {
            let neighbours = topology.graph.neighbours(event.to.number() as usize);
            prefetch(&neighbours[..neighbours.len().min(16)]);
        }
    }

    /// Lets the protocol read what handling `event` will need.
    #[inline]
    pub fn anticipate(&self, event: &Event<P>) {
        if let What::Message(message) = &event.what
            && let Some(state) = &self.state
        {
            state.anticipate(message);
        }
    }

    /// Handles an event that has fallen due. What it causes is left in the station's outbox.
    #[inline]
    pub fn handle(&mut self, event: Event<P>, station: &mut Station<P>) {
        set_position(event.at, Some(event.to));
        if !self.is_up && !event.is_start() {
            station.refuse(event);
        } else if event.is_datagram() && station.conditions.is_cut(event.from, event.to) {
            station.drop_datagram(event.to, &event, DropCause::Partition);
        } else if station.tamper.as_mut().is_some_and(|tamper| tamper.catches(&event)) {
            station.keep_back(event);
        } else if let Some(afflictions) = &mut self.afflictions
            && afflictions.pauses > 0
            && event.waits_for_pause()
        {
            afflictions.held.push(event);
        } else {
            self.dispatch(event, station);
        }
    }

    fn dispatch(&mut self, event: Event<P>, station: &mut Station<P>) {
        if event.is_datagram() {
            self.received += 1;
            station.count_delivery(&event);
        }
        let Event { at: now, to: me, from, op, what, .. } = event;
        match what {
            What::Message(message) => self.call(now, op, station, |state, cx| state.on_message(cx, from, message)),
            What::Timer(timer, life) if life == self.sender.life => {
                station.digest(now, me, 0);
                station.narrate(Happening::Timer, now, me, op, Some(&timer));
                self.call(now, op, station, |state, cx| state.on_timer(cx, timer));
            }
            What::Tick(life) if life == self.sender.life => self.tick(now, station),
            What::Timer(..) | What::Tick(_) => {}
            What::Beat(beat) => self.hear(now, from, beat, station),
            What::Signal(signal, since) => self.on_signal(now, from, signal, since, station),
            What::PlainStart(life) => self.obey(now, me, Order::Start { life, start: Start::default() }, station),
            What::Order(order) => self.obey(now, me, *order, station),
        }
    }

    #[inline(never)]
    fn obey(&mut self, now: Time, me: PeerId, order: Order, station: &mut Station<P>) {
        let (happening, request) = match &order {
            Order::Start { .. } => (Happening::Start, None),
            Order::Depart(Exit::Leave) => (Happening::Leave, None),
            Order::Depart(Exit::Crash) => (Happening::Crash, None),
            Order::Request(request) => (Happening::Request, Some(request)),
            Order::Pause => (Happening::Pause, None),
            Order::Resume => (Happening::Resume, None),
            Order::Drift { .. } => (Happening::Drift, None),
        };
        let op = request.map(|request| request.id);
        station.digest(now, me, happening as u64);
        station.narrate(happening, now, me, op, request.map(|request| request as _));
        match order {
            Order::Start { life, start } => self.start(now, Sender::new(me, life), start, station),
            Order::Depart(exit) => self.depart(now, exit, station),
            Order::Request(request) => self.call(now, op, station, |state, cx| state.on_request(cx, request)),
            Order::Pause => self.afflictions().pauses += 1,
            Order::Resume => self.resume(now, station),
            Order::Drift { rate, undo } => self.afflictions().clock.drift(now, rate, undo),
        }
    }

    fn start(&mut self, now: Time, sender: Sender, start: Start, station: &mut Station<P>) {
        let rng = Rng::stream(station.rules.seed, Stream::Peer, mix(sender.me.number(), sender.life.into()));

        *self = Self { sender, rng, born: now, ..Self::default() };
        let (_, mut cx) = self.context(now, None, station);
        let state = P::start(&mut cx, start);
        let has_joined = self.state.insert(state).has_joined();
        (self.is_up, self.has_joined) = (true, has_joined);
        station.note(now, self.sender.me, Fact::Started { has_joined });
        self.carry_out(now, station);
    }

    fn depart(&mut self, now: Time, exit: Exit, station: &mut Station<P>) {
        if exit == Exit::Leave {
            self.call(now, None, station, P::on_leave);
        }
        self.alert_watchers(now, station);
        station.note(now, self.sender.me, Fact::Departed { exit, received: self.received });
        for held in std::mem::take(self).afflictions.into_iter().flat_map(|it| it.held).filter(Event::is_datagram) {
            station.drop_datagram(held.to, &Event { at: now, ..held }, DropCause::Dead);
        }
    }

    fn resume(&mut self, now: Time, station: &mut Station<P>) {
        let afflictions = self.afflictions();
        afflictions.pauses = afflictions.pauses.saturating_sub(1);
        if afflictions.pauses == 0 {
            for held in std::mem::take(&mut afflictions.held) {
                self.dispatch(Event { at: now, ..held }, station);
            }
        }
    }

    fn afflictions(&mut self) -> &mut Afflictions<P> {
        self.afflictions
            .get_or_insert_with(|| Box::new(Afflictions { pauses: 0, held: Vec::new(), clock: Clock::default() }))
    }

    /// When `span` will have passed on this peer's clock.
    #[inline]
    fn after(&self, now: Time, span: Duration) -> Time {
        now + self.afflictions.as_ref().map_or(span, |it| it.clock.true_span(span))
    }

    #[inline]
    fn context<'a>(
        &'a mut self,
        now: Time,
        op: Option<OpId>,
        station: &'a mut Station<P>,
    ) -> (Option<&'a mut P>, Context<'a, P>) {
        let (me, rules) = (self.sender.me, &*station.rules);
        let cx = Context {
            me,
            now: self.afflictions.as_ref().map_or(now, |it| it.clock.read(now)),
            op,
            settings: &rules.settings,
            neighbours: match &rules.topology {
                Some(topology) if !me.is_server() => topology.graph.neighbours(me.number() as usize),
                _ => &rules.neighbours,
            },
            rng: &mut self.rng,
            effects: &mut station.effects,
        };
        (self.state.as_mut(), cx)
    }

    /// Runs one of the protocol's handlers.
    #[inline]
    fn call(
        &mut self,
        now: Time,
        op: Option<OpId>,
        station: &mut Station<P>,
        handler: impl FnOnce(&mut P, &mut Context<'_, P>),
    ) {
        if let (Some(state), mut cx) = self.context(now, op, station) {
            handler(state, &mut cx);
            self.carry_out(now, station);
        }
    }

    /// Does what the handler asked for, and tells the observer what it needs to know.
    fn carry_out(&mut self, now: Time, station: &mut Station<P>) {
        let me = self.sender.me;
        let mut effects = std::mem::take(&mut station.effects);
        for effect in effects.drain(..) {
            match effect {
                Effect::Send { to, message, op } => {
                    let event = self.sender.event(now, to, op, What::Message(message));
                    station.transmit(&mut self.sender, event);
                }
                Effect::Timer { after, timer, op } => {
                    let (at, life) = (self.after(now, after), self.sender.life);
                    station.outbox.push(self.sender.event(at, me, op, What::Timer(timer, life)));
                }
                Effect::Watch(peer) => self.watch(now, peer, station),
                Effect::Unwatch(peer) => self.unwatch(now, peer, station),
                Effect::Finish(op, answer) => {
                    let happening = if answer.is_some() { Happening::Finish } else { Happening::Fail };
                    station.digest(now, me, mix(happening as u64, op.index() as u64));
                    station.narrate(happening, now, me, Some(op), answer.as_ref().map(|answer| answer as _));
                    station.note(now, me, Fact::Finished(op, answer));
                }
                Effect::Claim(key) => station.note(now, me, Fact::Claimed(key)),
                Effect::Release(key) => station.note(now, me, Fact::Released(key)),
                Effect::Count(counter, amount) => *station.tally.traffic.counters.entry(counter).or_default() += amount,
            }
        }
        station.effects = effects;
        let Some(state) = &self.state else { return };
        if !self.has_joined && state.has_joined() {
            self.has_joined = true;
            station.note(now, me, Fact::Joined);
        }
        for index in 0..station.rules.invariants.len() {
            let bit = 1u32.checked_shl(index as u32).unwrap_or(0);
            if let Check::AfterEvents(check) = &station.rules.invariants[index].check
                && self.has_broken & bit == 0
                && let Err(words) = check(state, &station.rules.settings)
            {
                self.has_broken |= bit;
                station.note(now, me, Fact::Broke(index, words.into()));
            }
        }
    }
}
