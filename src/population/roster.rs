//! Decides who starts and who departs, and when.
//!
//! A peer is up when its session is under way and no fault holds it down.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::ops::Deref;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::Directory;
use super::churn::{Churn, Renewal, Source};
use super::times::spread;
use crate::actor::{Duration, PeerId, Rng, Stream, Time};

/// The checked `[population]` and `[churn]` tables.
#[derive(Clone)]
pub(crate) struct Population {
    pub peers: usize,
    pub join_over: Duration,
    pub contacts: usize,
    /// Where the settings of a class of hosts ask for a number of their own.
    pub contacts_by_class: Vec<Option<usize>>,
    /// The contacts of the first peers are random others among them, started or not.
    pub founders_know_each_other: bool,
    /// The addresses are those of a given graph, so a newcomer takes one that is vacant.
    pub fixed_places: bool,
    pub churn: Option<Churn>,
    pub joins: Vec<Joins>,
    /// The adversaries whom no newcomer would replace. Churn spares them, or an attack would fade away.
    pub lasting: Arc<FxHashSet<PeerId>>,
}

/// Peers with the numbers from `first` on, who start evenly spread over a span.
#[derive(Clone, Copy)]
pub(crate) struct Joins {
    pub first: u64,
    pub count: usize,
    pub from: Time,
    pub until: Time,
}

impl Population {
    /// The first peers and those that classes add.
    pub fn with_joins(&self) -> usize {
        self.peers + self.joins.iter().map(|joins| joins.count).sum::<usize>()
    }

    /// How many contacts a peer of this class of hosts is given.
    pub fn contacts_of(&self, class: usize) -> usize {
        self.contacts_by_class.get(class).copied().flatten().unwrap_or(self.contacts)
    }
}

/// How a peer departs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Exit {
    Leave,
    Crash,
}

pub(crate) enum Change {
    Start(PeerId),
    /// The flag says whether the same peer may start again.
    Depart(PeerId, Exit, bool),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Step {
    /// The next of the first peers, or the next session of a trace.
    Founder(usize),
    /// The next of the [`Joins`] with this index.
    Joiner(u16, usize),
    BeginChurn,
    PoissonArrival,
    Newcomer,
    Start(PeerId),
    /// Ends the hold of a fault, unless a longer one has come since.
    Release(PeerId),
    /// Ends the life with this number. A trace's sessions end whichever life is under way.
    EndSession(PeerId, Option<u32>),
}

/// What faults do to keep a peer from starting.
struct Hold {
    until: Time,
    /// Whether it would be up without them.
    is_in_session: bool,
}

/// What a crash or leave has done to a peer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outage {
    /// It was live, and departs.
    Departs,
    /// It was down, and will start later than it would have, or never.
    StaysDown,
    Nothing,
}

/// The joins and departures since the run's first instant, other than those of crashes, leaves and their restarts.
#[derive(Clone, Copy, Default)]
pub(crate) struct Turnover {
    pub count: u64,
    pub last: Option<Time>,
}

/// Who is live, as far ahead as the run has been planned.
pub(crate) struct Roster {
    population: Population,
    due: BinaryHeap<Reverse<(Time, u64, Step)>>,
    scheduled: u64,
    live: Arc<Directory>,
    /// Each live peer's place in `live`.
    places: FxHashMap<PeerId, u32>,
    /// How often each address has been used, for those that can be used again. Counting by address
    /// keeps one peer's random numbers apart from what befalls the others.
    lives: FxHashMap<PeerId, u32>,
    next_number: u64,
    vacant: Vec<PeerId>,
    held_down: FxHashMap<PeerId, Hold>,
    /// How many of the first peers, or of a trace's sessions, have had their turn to start.
    founders: usize,
    /// Peers that churn has taken offline, and will bring back.
    rejoining: FxHashSet<PeerId>,
    /// Those that it would have brought back, had it gone on.
    away: BTreeSet<PeerId>,
    turnover: Turnover,
    spared: FxHashSet<PeerId>,
    arrivals_rng: Rng,
    sessions_rng: Rng,
}

impl Roster {
    pub fn new(population: Population, live: Arc<Directory>, seed: u64) -> Self {
        live.write().reserve_exact(population.peers);
        let mut roster = Self {
            next_number: population.with_joins() as u64,
            live,
            places: FxHashMap::with_capacity_and_hasher(population.peers, Default::default()),
            population,
            due: BinaryHeap::new(),
            scheduled: 0,

            lives: FxHashMap::default(),
            vacant: Vec::new(),
            held_down: FxHashMap::default(),
            founders: 0,
            rejoining: FxHashSet::default(),
            away: BTreeSet::new(),
            turnover: Turnover::default(),
            spared: FxHashSet::default(),
            arrivals_rng: Rng::stream(seed, Stream::Churn, 0),
            sessions_rng: Rng::stream(seed, Stream::Churn, 1),
        };
        if let Some(Churn { from, source: Source::Model { .. }, .. }) = roster.population.churn {
            roster.schedule(from, Step::BeginChurn);
        }
        roster.schedule_founder(0);
        (0..roster.population.joins.len()).for_each(|group| roster.schedule_joiner(group as u16, 0));
        roster
    }

    pub fn live(&self) -> impl Deref<Target = Vec<PeerId>> {
        self.live.read()
    }

    pub fn is_live(&self, peer: PeerId) -> bool {
        // Until peers leave, they are listed by their numbers, and the list is the smaller.
        self.live().get(peer.number() as usize) == Some(&peer) || self.places.contains_key(&peer)
    }

    /// Whether it is one of the first peers, and has just had its turn to start.
    pub fn is_founding(&self, peer: PeerId) -> bool {
        peer.number() + 1 == self.founders as u64 && self.life(peer) == 0
    }

    /// How many times the address has been given up before.
    pub fn life(&self, peer: PeerId) -> u32 {
        self.lives.get(&peer).copied().unwrap_or(0)
    }

    pub fn end_life(&mut self, peer: PeerId) {
        *self.lives.entry(peer).or_default() += 1;
    }

    pub fn next_due(&self) -> Time {
        self.due.peek().map_or(Time::NEVER, |Reverse((at, ..))| *at)
    }

    /// Carries out the step that is due next. Not every step changes who is live.
    pub fn step(&mut self) -> Option<Change> {
        let Reverse((now, _, step)) = self.due.pop()?;
        let change = self.carry_out(step, now)?;
        if now > Time::ZERO && !matches!(step, Step::Release(_)) {
            self.turnover = Turnover { count: self.turnover.count + 1, last: Some(now) };
        }
        Some(change)
    }

    pub fn turnover(&self) -> Turnover {
        self.turnover
    }

    /// At the end of a run: starts every peer that a fault or churn has taken down only for a while.
    pub fn recall(&mut self, now: Time) {
        let mut held: Vec<PeerId> = Vec::new();
        for (&peer, hold) in self.held_down.iter_mut().filter(|(_, hold)| hold.until != Time::NEVER) {
            hold.until = now;
            held.push(peer);
        }
        held.sort_unstable();
        held.into_iter().for_each(|peer| self.schedule(now, Step::Release(peer)));
        // Churn that stopped before the end has left its absent peers absent for good.
        let Some(churn) = self.population.churn.as_ref().filter(|churn| churn.until >= now) else { return };
        let later = churn.trace().into_iter().flat_map(|trace| trace.sessions.iter().skip(self.founders));
        let returning = later.map(|session| PeerId::new(session.peer.into())).filter(|&peer| self.life(peer) > 0);
        let away: BTreeSet<PeerId> = returning.chain(self.away.iter().copied()).collect();
        away.into_iter().for_each(|peer| self.schedule(now, Step::Start(peer)));
    }

    fn carry_out(&mut self, step: Step, now: Time) -> Option<Change> {
        match step {
            Step::Founder(index) => self.start_founder(index, now),
            Step::Joiner(group, index) => {
                self.schedule_joiner(group, index + 1);
                self.start(PeerId::new(self.population.joins[usize::from(group)].first + index as u64), now, false)
            }
            Step::BeginChurn => {
                let live = self.live().clone();
                for peer in live {
                    self.schedule_departure(peer, now, true);
                }
                self.schedule_poisson_arrival(now);
                None
            }
            Step::PoissonArrival => {
                self.schedule_poisson_arrival(now);
                self.admit_newcomer(now)
            }
            Step::Newcomer => self.admit_newcomer(now),
            Step::Start(peer) => {
                self.rejoining.remove(&peer);
                self.start(peer, now, false)
            }
            Step::Release(peer) => {
                let is_over = self.held_down.get(&peer)?.until <= now;
                let hold = is_over.then(|| self.held_down.remove(&peer))??;
                hold.is_in_session.then(|| self.start(peer, now, false))?
            }
            Step::EndSession(peer, life) => self.end_session(peer, life, now),
        }
    }

    /// Holds a peer down until `restart_at`, or for good. Of several holds, the longest counts.
    pub fn hold_down(&mut self, peer: PeerId, restart_at: Option<Time>) -> Outage {
        let was_live = self.forget(peer, restart_at.is_some());
        let (until, before) = (restart_at.unwrap_or(Time::NEVER), self.held_down.get(&peer).map(|hold| hold.until));
        let returns_by_itself = self.returns_by_itself(peer, was_live);
        if restart_at.is_none() {
            self.away.remove(&peer);
        }
        if !was_live && before.map_or(!returns_by_itself, |before| before >= until) {
            return Outage::Nothing;
        }
        if restart_at.is_some() || returns_by_itself || before.is_some() {
            self.held_down.entry(peer).or_insert(Hold { until, is_in_session: was_live }).until = until;
        }
        match restart_at {
            Some(Time::NEVER) => {}
            Some(at) => self.schedule(at, Step::Release(peer)),
            None => self.vacant.extend(self.population.fixed_places.then_some(peer)),
        }
        if was_live { Outage::Departs } else { Outage::StaysDown }
    }

    /// Whether the scenario would start a peer that is now down, or that has just been taken down.
    fn returns_by_itself(&self, peer: PeerId, was_live: bool) -> bool {
        match self.population.churn.as_ref().map(|churn| &churn.source) {
            Some(Source::Trace(_)) => self.is_founder(peer),
            _ if was_live => false,
            _ if self.is_founder(peer) && peer.number() >= self.founders as u64 => true,
            _ => self.rejoining.contains(&peer),
        }
    }

    /// Starts a peer that is down, whatever holds it.
    pub fn restart(&mut self, peer: PeerId, at: Time) {
        self.held_down.remove(&peer);
        self.schedule(at, Step::Start(peer));
    }

    /// How many addresses have been given out.
    pub fn addresses(&self) -> u64 {
        self.next_number
    }

    pub fn new_address(&mut self) -> PeerId {
        self.next_number += 1;
        PeerId::new(self.next_number - 1)
    }

    /// Adds a crowd of newcomers, spread over a span.
    pub fn add_crowd(&mut self, count: usize, from: Time, until: Time) {
        for index in 0..count {
            self.schedule(spread(from, until, index, count), Step::Newcomer);
        }
    }

    /// From now on, the sessions of these peers are renewed instead of ended.
    pub fn spare(&mut self, peers: Vec<PeerId>) {
        self.spared = peers.into_iter().collect();
    }

    fn replays_trace(&self) -> bool {
        self.population.churn.as_ref().is_some_and(|churn| churn.trace().is_some())
    }

    fn is_founder(&self, peer: PeerId) -> bool {
        peer.number() < self.population.peers as u64
    }

    fn schedule(&mut self, at: Time, step: Step) {
        self.scheduled += 1;
        self.due.push(Reverse((at, self.scheduled, step)));
    }

    fn schedule_in_churn(&mut self, at: Time, step: Step) {
        if self.population.churn.as_ref().is_some_and(|churn| at < churn.until) {
            self.schedule(at, step);
        }
    }

    fn schedule_founder(&mut self, index: usize) {
        let Population { peers, join_over, ref churn, .. } = self.population;
        match churn.as_ref().and_then(Churn::trace).map(|trace| trace.sessions.get(index)) {
            Some(Some(session)) => self.schedule_in_churn(session.start, Step::Founder(index)),
            None if index < peers => {
                self.schedule(spread(Time::ZERO, Time::ZERO + join_over, index, peers), Step::Founder(index));
            }
            _ => {}
        }
    }

    /// It comes after the first peers that start at the same instant.
    fn schedule_joiner(&mut self, group: u16, index: usize) {
        let Joins { count, from, until, .. } = self.population.joins[usize::from(group)];
        if index < count {
            self.due.push(Reverse((spread(from, until, index, count), u64::MAX, Step::Joiner(group, index))));
        }
    }

    fn start_founder(&mut self, index: usize, now: Time) -> Option<Change> {
        let mut peer = PeerId::new(index as u64);
        if let Some(trace) = self.population.churn.as_ref().and_then(Churn::trace) {
            let (number, end) = (trace.sessions[index].peer, trace.sessions[index].end);
            peer = PeerId::new(number.into());
            self.schedule_in_churn(end, Step::EndSession(peer, None));
        }
        self.founders = index + 1;
        self.schedule_founder(index + 1);
        self.start(peer, now, true)
    }

    fn schedule_poisson_arrival(&mut self, now: Time) {
        if let Some(Churn { source: Source::Model { session, renewal: Renewal::Poisson }, .. }) = self.population.churn
        {
            let gap = session.mean().mul_f64(self.arrivals_rng.exponential() / self.population.peers as f64);
            self.schedule_in_churn(now + gap.max(Duration::from_nanos(1)), Step::PoissonArrival);
        }
    }

    fn admit_newcomer(&mut self, now: Time) -> Option<Change> {
        let peer = if self.population.fixed_places {
            let place = self.arrivals_rng.index(self.vacant.len());
            let peer = (place < self.vacant.len()).then(|| self.vacant.swap_remove(place))?;
            // The newcomer is another peer than the one that a fault took for good.
            self.held_down.remove(&peer);
            peer
        } else {
            self.new_address()
        };
        self.start(peer, now, false)
    }

    fn start(&mut self, peer: PeerId, now: Time, mid_session: bool) -> Option<Change> {
        if let Some(hold) = self.held_down.get_mut(&peer) {
            hold.is_in_session = true;
            return None;
        } else if self.is_live(peer) {
            return None;
        }
        self.places.insert(peer, self.places.len() as u32);
        self.live.write().push(peer);
        self.schedule_departure(peer, now, mid_session);
        Some(Change::Start(peer))
    }

    fn schedule_departure(&mut self, peer: PeerId, now: Time, mid_session: bool) {
        if let Some(Churn { from, source: Source::Model { session, .. }, .. }) = self.population.churn
            && now >= from
            && !self.population.lasting.contains(&peer)
        {
            let rng = &mut self.sessions_rng;
            let length = if mid_session { session.draw_remainder(rng) } else { session.draw(rng) };
            self.schedule_in_churn(now + length, Step::EndSession(peer, Some(self.life(peer))));
        }
    }

    fn end_session(&mut self, peer: PeerId, life: Option<u32>, now: Time) -> Option<Change> {
        if let Some(hold) = self.held_down.get_mut(&peer).filter(|_| life.is_none()) {
            hold.is_in_session = false;
        }
        if !self.is_live(peer) || life.is_some_and(|life| life != self.life(peer)) {
            return None;
        } else if self.spared.contains(&peer) {
            self.schedule_departure(peer, now, false);
            return None;
        }
        let source = self.population.churn.as_ref().map(|churn| &churn.source);
        let may_return = matches!(source, Some(Source::Model { renewal: Renewal::Rejoin(_), .. } | Source::Trace(_)));
        self.forget(peer, may_return);
        let churn = self.population.churn.as_ref()?;
        let exit = if self.sessions_rng.chance(churn.graceful) { Exit::Leave } else { Exit::Crash };
        match churn.source {
            Source::Model { renewal: Renewal::Rejoin(offline), .. } => {
                let back = now + offline.draw(&mut self.sessions_rng);
                if back < churn.until {
                    self.rejoining.insert(peer);
                } else {
                    self.away.insert(peer);
                }
                self.schedule_in_churn(back, Step::Start(peer));
            }
            Source::Model { renewal, .. } => {
                self.vacant.extend(self.population.fixed_places.then_some(peer));
                if matches!(renewal, Renewal::Replace) {
                    self.schedule(now, Step::Newcomer);
                }
            }
            Source::Trace(_) => {}
        }
        Some(Change::Depart(peer, exit, may_return))
    }

    fn forget(&mut self, peer: PeerId, may_return: bool) -> bool {
        let Some(place) = self.places.remove(&peer) else { return false };
        if may_return || self.population.fixed_places || self.replays_trace() {
            self.end_life(peer);
        } else {
            self.lives.remove(&peer);
        }
        let mut live = self.live.write();
        live.swap_remove(place as usize);
        if let Some(moved) = live.get(place as usize).and_then(|moved| self.places.get_mut(moved)) {
            *moved = place;
        }
        true
    }
}
