//! The `virtual` runtime: exact replay, with idle time skipped.
//!
//! No peer can affect another in less than the least latency. Time is cut into windows no longer
//! than that, and within a window peers can run in any order, or on several threads, with the same
//! result.

mod calendar;
mod core;
mod layout;
mod rig;
mod shard;
mod window;
mod workers;

use std::sync::Arc;

use self::core::Core;
use super::event::{Event, Order};
use super::failure::Cause;
use super::station::Rules;
use super::{Engine, Failure, World};
use crate::actor::{PeerId, Protocol, Time};
use crate::network::Conditions;
use crate::observe::{Note, Scene, Snapshot, Tally, Traffic};
use layout::Layout;
pub(crate) use layout::Threads;
pub(crate) use rig::Rig;
use shard::{Shard, Stint};
use workers::Workers;

/// Control goes back to the director after about this many events.
const EVENTS_A_TURN: usize = 50_000;

pub(crate) struct VirtualEngine<P: Protocol> {
    rules: Arc<Rules<P>>,
    layout: Layout,
    workers: Workers,
    shards: Arc<[Shard<P>]>,
    most_pending: usize,
    orders: u32,
    events_in_last_window: usize,
}

impl<P: Protocol> VirtualEngine<P> {
    pub fn new(rules: Arc<Rules<P>>, world: &World, threads: Threads) -> Self {
        let (layout, most_pending) =
            (Layout::new(rules.lookahead, world.population.peers, threads), world.limits.pending_events);
        let shard = |index| Shard::new(Core::new(Arc::clone(&rules), layout, index, most_pending));
        let shards: Arc<[Shard<P>]> = (0..layout.shards()).map(shard).collect();
        let shared = Arc::clone(&shards);
        let workers = Workers::new(shards.len() - 1, Arc::new(move |index, stint| shared[index].run(stint)));
        Self { rules, layout, workers, shards, most_pending, orders: 0, events_in_last_window: usize::MAX }
    }

    /// Runs the next window on every shard that has a part in it. Returns the time reached.
    fn run_window(&mut self, limit: Time) -> Time {
        let first = self.shards.iter().filter_map(|shard| shard.core().first_window()).min();
        let Some(window) = first.filter(|&window| self.layout.start_of(window) < limit) else {
            self.events_in_last_window = 0;
            return limit;
        };
        let stint = Stint { limit: limit.min(self.layout.start_of(window + 1)), events: usize::MAX };
        self.events_in_last_window = if self.events_in_last_window >= self.layout.events_for_threads {
            self.workers.run(self.shards.len(), stint)
        } else {
            let busy = self.shards.iter().filter(|shard| shard.core().first_window() == Some(window));
            busy.map(|shard| shard.run(stint).events).sum()
        };
        self.exchange_parcels();
        stint.limit
    }

    fn exchange_parcels(&self) {
        for (from, sender) in self.shards.iter().enumerate() {
            for (to, sent) in sender.core().outgoing.iter_mut().enumerate().filter(|(_, it)| !it.events.is_empty()) {
                let waiting = &mut self.shards[to].core().incoming[from];
                waiting.earliest = waiting.earliest.min(std::mem::replace(&mut sent.earliest, Time::NEVER));
                if waiting.events.is_empty() {
                    std::mem::swap(&mut waiting.events, &mut sent.events);
                } else {
                    waiting.events.append(&mut sent.events);
                }
            }
        }
    }

    fn check(&self, now: Time) -> Result<Time, Failure> {
        let (mut pending, mut failures) = (0, Vec::new());
        for shard in self.shards.iter() {
            let core = shard.core();
            pending += core.pending();
            failures.extend(core.failure.clone());
        }
        match failures.into_iter().min_by_key(|failure| failure.peer) {
            Some(failure) => Err(failure),
            None if pending > self.most_pending => {
                Err(Failure { at: now, peer: None, cause: Cause::Storm(self.most_pending) })
            }
            None => Ok(now),
        }
    }
}

impl<P: Protocol> Engine for VirtualEngine<P> {
    fn order(&mut self, at: Time, peer: PeerId, order: Order) {
        self.orders = self.orders.wrapping_add(1);
        self.shards[self.layout.shard_of(peer)].core().schedule(Event::order(at, peer, self.orders, order));
    }

    fn set_conditions(&mut self, conditions: &Conditions) {
        self.shards.iter().for_each(|shard| shard.core().station.conditions = conditions.clone());
    }

    fn advance(&mut self, limit: Time) -> Result<Time, Failure> {
        if let [alone] = &self.shards[..] {
            return self.check(alone.run(Stint { limit, events: EVENTS_A_TURN }).reached);
        }
        let mut events = 0;
        loop {
            let reached = self.run_window(limit);
            self.check(reached)?;
            events += self.events_in_last_window;
            if reached >= limit || events >= EVENTS_A_TURN {
                return Ok(reached);
            }
        }
    }

    fn take_notes(&mut self, notes: &mut Vec<Note>) {
        /// Room beyond this is left from a burst of starts, and is given back.
        const MOST_SPARE_NOTES: usize = 8_192;
        for shard in self.shards.iter() {
            let taken = &mut shard.core().station.notes;
            if notes.is_empty() {
                std::mem::swap(notes, taken)
            } else {
                notes.append(taken)
            }
            taken.shrink_to(MOST_SPARE_NOTES);
        }
    }

    fn inspect(&mut self, look: &mut dyn FnMut(&dyn Scene, &Traffic)) {
        let cores: Vec<_> = self.shards.iter().map(Shard::core).collect();
        let mut traffic = Traffic::default();
        cores.iter().for_each(|core| traffic.add(&core.station.tally.traffic));
        let mut live = Vec::with_capacity(cores.iter().map(|core| core.slots()).sum());
        cores.iter().for_each(|core| live.extend(core.live()));
        look(&Snapshot::new(&self.rules.settings, &self.rules.invariants, live), &traffic);
    }

    fn tally(&mut self) -> Tally {
        let mut total = Tally::default();
        self.shards.iter().for_each(|shard| total.add(&shard.core().tally()));
        total
    }

    fn threads(&self) -> usize {
        self.shards.len()
    }
}
