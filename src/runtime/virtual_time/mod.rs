//! The `virtual` runtime: exact replay, with idle time skipped.
//!
//! No peer can affect another in less than the least latency. Time is cut into windows no longer
//! than that, and within a window peers can run in any order, or on several threads, with the same
//! result.

mod by_hand;
mod calendar;
mod core;
mod layout;
mod lockstep;
mod own_thread;
mod shard;
mod window;
mod workers;

use std::sync::Arc;

use self::core::{Core, RunLimit};
use super::config::{RunConfig, Tracing};
use super::environment::{Environment, show_all};
use super::event::Instruction;
use super::failure::Cause;
use super::{Engine, Failure, Program, World};
use crate::actor::{Duration, PeerId, Time};
use crate::network::Conditions;
use crate::observe::{Account, Note, Sightings, Snapshot, Tally, Timing, Traffic};
use crate::population::Directory;
use layout::Layout;
pub(crate) use layout::Threads;
use lockstep::Lockstep;
use own_thread::OwnThread;
use shard::{CoreGuard, Shard};
use workers::Workers;

/// Control goes back to the driver after about this many events.
const EVENTS_A_TURN: usize = 50_000;
/// Within a stretch of so many steps, idle time is not skipped.
const MOST_STEPS: usize = 64;

pub(crate) struct VirtualEngine {
    layout: Layout,
    workers: Workers,
    own_thread: Option<OwnThread>,
    shards: Arc<[Shard]>,
    most_pending: usize,
    directory: Arc<Directory>,
    instructions: u32,
    /// A running mean.
    events_a_step: usize,
    /// All that was due before this has happened.
    reached: Time,
}

impl VirtualEngine {
    pub fn new(program: &dyn Program, world: &World, threads: Threads, tracing: Tracing) -> Self {
        let mut config = RunConfig::new(program.own_kinds(), world, tracing);
        config.has_plain_acks = world.network.only_delays();
        let (config, states) = (Arc::new(config), program.states());
        // Peers that share a thread's state affect each other at once. In windows of one instant, their order
        // does not depend on where the observer's observations cut the time.
        let isolation = program.isolation();
        let (lookahead, threads) =
            isolation.map_or((config.longest_window(), threads), |_| (Duration::from_nanos(1), Threads::AtMost(1)));
        let (layout, most_pending) = (
            Layout::new(lookahead, world.population.peers, world.network.transport.is_some(), threads),
            world.limits.pending_events,
        );
        let shard = |index| {
            let env = Environment::new(Arc::clone(&config), states.sibling(layout.fixed_slots()));
            Shard::new(Core::new(env, layout, index, most_pending), isolation.is_some())
        };
        let shards: Arc<[Shard]> = (0..layout.shards()).map(shard).collect();
        let workers = Workers::new(Lockstep::new(layout, Arc::clone(&shards)));
        let own_thread = isolation.map(|isolation| OwnThread::new(&shards, isolation, world.facts.seed));
        Self {
            layout,
            workers,
            own_thread,
            shards,
            most_pending,
            directory: Arc::clone(&config.directory),
            instructions: 0,
            events_a_step: world.population.peers,
            reached: Time::ZERO,
        }
    }

    /// Where the first window that holds something begins or goes on, if that is before `limit`.
    fn next_start(&self, limit: Time) -> Option<Time> {
        let first = self.shards.iter().filter_map(|shard| shard.core().first_window()).min()?;
        Some(self.layout.start_of(first).max(self.reached)).filter(|&at| at < limit)
    }

    /// Runs all shards for about a turn's events, or for one step while those are sparse. Returns the time reached,
    /// and the number of events.
    fn run_stretch(&mut self, limit: Time) -> (Time, usize) {
        let Some(start) = self.next_start(limit) else { return (limit, 0) };
        let is_dense = self.events_a_step >= self.layout.events_for_threads;
        let steps = if is_dense { (EVENTS_A_TURN / self.events_a_step.max(1)).clamp(1, MOST_STEPS) } else { 1 };
        let (reached, events) = self.workers.run(start, self.layout.end_of_steps(start, steps).min(limit), is_dense);
        self.events_a_step = self.events_a_step.midpoint(events / self.layout.steps_in(reached - start));
        (reached, events)
    }

    /// Hosted code keeps readings of the system's clocks, so whatever looks at it must get the same clocks.
    fn at_its_time(&self, work: &mut dyn FnMut()) {
        match &self.own_thread {
            Some(thread) => thread.with_its_clocks(work),
            None => work(),
        }
    }

    /// All shards, with their accounts up to date.
    fn cores(&self) -> Vec<CoreGuard<'_>> {
        let mut cores: Vec<_> = self.shards.iter().map(Shard::core).collect();
        cores.iter_mut().for_each(|core| core.take_in_heartbeats(self.reached));
        cores
    }

    fn check(&mut self, now: Time) -> Result<Time, Failure> {
        self.reached = now;
        let failures = self.shards.iter().filter_map(|shard| shard.core().failure.clone());
        Failure::earliest(failures).map_or(Ok(now), Err)
    }

    /// The limit on waiting events applies as a step begins. What waits then does not depend on the threads, nor on
    /// where the driver has stopped.
    fn check_load(&self, limit: Time) -> Result<(), Failure> {
        let cores = || self.shards.iter().map(Shard::core);
        if cores().map(|core| core.pending()).sum::<usize>() > self.most_pending
            && let Some(at) = self.next_start(limit)
            && let step = self.layout.step_of(self.layout.window_of(at))
            && cores().all(|core| self.layout.step_of(core.last_window()) < step)
        {
            return Err(Failure { at, peer: None, cause: Cause::Storm(self.most_pending) });
        }
        Ok(())
    }
}

impl Engine for VirtualEngine {
    fn instruct(&mut self, at: Time, peer: PeerId, instruction: Instruction) {
        self.instructions = self.instructions.wrapping_add(1);
        let mut core = self.shards[self.layout.shard_of(peer)].core();
        let event = core.env.mail.instruction(at, peer, self.instructions, instruction);
        core.schedule(event);
    }

    fn set_conditions(&mut self, conditions: &Conditions) {
        for mut core in self.shards.iter().map(Shard::core) {
            if conditions.has_partition() {
                core.dissolve_pairs(self.reached);
            }
            if !conditions.is_calm() {
                core.await_presumed_acks(self.reached);
            }
            core.env.set_conditions(conditions);
        }
    }

    fn advance(&mut self, limit: Time) -> Result<Time, Failure> {
        self.check_load(limit)?;
        if let Some(thread) = &mut self.own_thread {
            let reached = thread.advance(limit);
            return self.check(reached);
        } else if let [alone] = &self.shards[..] {
            let reached = alone.run(&mut alone.core(), RunLimit { time: limit, events: EVENTS_A_TURN }).reached;
            return self.check(reached);
        }
        let mut events = 0;
        loop {
            let (reached, more) = self.run_stretch(limit);
            self.check(reached)?;
            events += more;
            if reached >= limit || events >= EVENTS_A_TURN {
                return Ok(reached);
            }
            self.check_load(limit)?;
        }
    }

    fn take_notes(&mut self, notes: &mut Vec<Note>) {
        /// Room beyond this is given back, unless it has just been needed.
        const MOST_SPARE_NOTES: usize = 8_192;
        for shard in self.shards.iter() {
            let taken = &mut shard.core().env.mail.accounts.notes;
            let needed = 2 * taken.len();
            if notes.is_empty() {
                std::mem::swap(notes, taken)
            } else {
                notes.append(taken)
            }
            taken.shrink_to(needed.max(MOST_SPARE_NOTES));
        }
    }

    fn inspect(&mut self, visit: &mut dyn FnMut(&dyn Snapshot, &Traffic)) {
        let cores = self.cores();
        let mut traffic = Traffic::default();
        cores.iter().for_each(|core| traffic.add(&core.env.mail.accounts.tally.traffic));
        let mut residents = Vec::with_capacity(cores.iter().map(|core| core.slots()).sum());
        cores.iter().for_each(|core| residents.extend(core.residents()));
        let shards: Vec<_> = cores.iter().map(|core| &core.env).collect();
        show_all(&shards, residents, &mut |snapshot| self.at_its_time(&mut || visit(snapshot, &traffic)));
    }

    fn take_sightings(&mut self) -> Sightings {
        let patterns = self.shards.iter().filter_map(|shard| shard.core().env.mail.accounts.patterns.take());
        patterns.flat_map(|it| it.into_sightings()).collect()
    }

    fn tally(&mut self) -> Tally {
        let mut total = Tally::default();
        self.cores().iter().for_each(|core| total.add(&core.tally()));
        total
    }

    fn accounts(&mut self, visit: &mut dyn FnMut(PeerId, Account)) {
        let cores = self.cores();
        let mut later: Vec<u32> = cores.iter().flat_map(|core| core.later_peers()).collect();
        later.sort();
        for number in self.layout.first_peers().chain(later) {
            let core = &cores[self.layout.shard_of(PeerId::new(number.into()))];
            core.account(number).into_iter().for_each(|(peer, account)| visit(peer, account));
        }
    }

    fn directory(&self) -> Arc<Directory> {
        Arc::clone(&self.directory)
    }

    fn timing(&self) -> Timing {
        Timing { threads: self.shards.len(), ..Timing::default() }
    }
}
