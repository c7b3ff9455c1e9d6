//! The `realtime` and `udp` runtimes: peers are tasks on tokio's multi-thread scheduler, and time
//! is the wall clock's.
//!
//! The director's thread is the postman. It takes letters off the agenda as they fall due, and
//! puts them in mailboxes. It does not wait for peers to read them, except before a look or a fault.

mod agenda;
mod town;

use std::io;
use std::sync::{Arc, PoisonError};
use std::time::Instant;

use tokio::runtime::{Builder, Runtime};

use super::event::Order;
use super::failure::Cause;
use super::troupe::Troupe;
use super::udp::{Loopback, SocketCounts};
use super::wire::Framing;
use super::{Engine, Failure, Program, World, lock};
use crate::actor::{Duration, PeerId, Time};
use crate::network::Conditions;
use crate::observe::{Note, Scene, Tally, Traffic};
use crate::stats::Distribution;
use agenda::{Agenda, Entry};
use town::Town;

/// Control goes back to the director at least this often.
const TURN: Duration = Duration::from_millis(100);
/// The time between two rounds of the post grows with their size. A wake-up costs more than a
/// letter, so a busy network lags less with fewer and larger rounds.
const PAUSE_A_LETTER: Duration = Duration::from_micros(40);
const SHORTEST_PAUSE: Duration = Duration::from_micros(100);
const LONGEST_PAUSE: Duration = Duration::from_millis(1);
const INSTANT: Duration = Duration::from_nanos(1);

pub(crate) struct Layout {
    pub threads: usize,
    /// How many unread letters a mailbox holds before it drops messages.
    pub mailbox: usize,
    pub has_sockets: bool,
}

pub(crate) struct RealTimeEngine {
    town: Arc<Town>,
    agenda: Agenda,
    spare_tray: Vec<Entry>,
    executor: Option<Runtime>,
    threads: usize,
    most_pending: usize,
    reached: Time,
}

impl RealTimeEngine {
    pub fn new(program: &dyn Program, world: &World, layout: Layout, trace: bool) -> io::Result<Self> {
        let Layout { threads, mailbox, has_sockets } = layout;
        let loopback = has_sockets.then(|| Loopback::new(Framing::new(program.name(), &program.kinds())));
        let executor =
            Builder::new_multi_thread().worker_threads(threads).thread_name("peerlab").enable_io().build()?;
        let town = Town::new(program.troupe(world, trace, Vec::new()), (16 * threads).min(256), mailbox, loopback);
        let most_pending = world.limits.pending_events;
        Ok(Self {
            town: Arc::new(town),
            agenda: Agenda::default(),
            spare_tray: Vec::new(),
            executor: Some(executor),
            threads,
            most_pending,
            reached: Time::ZERO,
        })
    }

    /// How late peers got to their events, in milliseconds.
    pub fn lag(&self) -> Distribution {
        lock(&self.town.desk).lag.in_units_of(1e3)
    }

    pub fn socket_counts(&self) -> Option<SocketCounts> {
        self.town.loopback.as_ref().map(Loopback::counts)
    }

    /// Puts on the agenda what peers have caused.
    fn collect(&mut self) {
        std::mem::swap(&mut lock(&self.town.desk).tray, &mut self.spare_tray);
        self.spare_tray.drain(..).for_each(|entry| self.agenda.file(entry));
    }

    /// Releases the letters that are due before `limit`, and returns their number.
    fn release(&mut self, limit: Time) -> u64 {
        self.collect();
        let _context = self.executor.as_ref().map(Runtime::enter);
        let mut released = 0;
        while let Some(entry) = self.agenda.take_before(limit) {
            self.town.release(entry);
            released += 1;
        }
        released
    }

    /// Sleeps until the next letter is due, but for at least `pause` and at most until `limit`.
    fn sleep(&self, pause: Duration, limit: Time) {
        let (mut desk, now) = (lock(&self.town.desk), self.town.now());
        let next_due = desk.tray.iter().map(|entry| entry.due).fold(self.agenda.next_due(), Time::min);
        let until = next_due.max(now + pause).min(limit);
        desk.alarm = until - pause;
        let span = std::time::Duration::from_nanos((until - now).as_nanos());
        self.town.bell.wait_timeout(desk, span).unwrap_or_else(PoisonError::into_inner).0.alarm = Time::ZERO;
    }

    fn sweep(&self) {
        self.town.loopback.iter().for_each(|loopback| loopback.sweep(&*self.town));
    }

    fn check(&self) -> Result<(), Failure> {
        let desk = lock(&self.town.desk);
        let storm = Failure { at: self.reached, peer: None, cause: Cause::Storm(self.most_pending) };
        desk.failure.clone().or((self.agenda.len() > self.most_pending).then_some(storm)).map_or(Ok(()), Err)
    }
}

impl Engine for RealTimeEngine {
    fn order(&mut self, at: Time, peer: PeerId, order: Order) {
        let letter = lock(&self.town.office).troupe.order(at, peer, order);
        self.agenda.file(Entry::new(letter, None));
    }

    fn set_conditions(&mut self, conditions: &Conditions) {
        for ward in self.town.wards.iter().chain([&self.town.office]) {
            *lock(ward).troupe.books().conditions = conditions.clone();
        }
    }

    fn advance(&mut self, limit: Time) -> Result<Time, Failure> {
        if self.town.began.get().is_none() {
            // Building the starting network is no part of the run, and so is not lag.
            self.release(Time::ZERO + INSTANT);
            self.come_to_rest()?;
            self.town.began.get_or_init(Instant::now);
        }
        let limit = limit.min(self.reached + TURN);
        self.sweep();
        loop {
            self.check()?;
            let now = self.town.now();
            let released = self.release(limit.min(now + INSTANT));
            self.reached = limit.min(now);
            if now >= limit {
                return Ok(limit);
            }
            let pause = (PAUSE_A_LETTER * released).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
            self.sleep(pause - (self.town.now() - now), limit);
        }
    }

    fn come_to_rest(&mut self) -> Result<(), Failure> {
        while !self.town.is_at_rest() {
            std::thread::sleep(std::time::Duration::from_nanos(SHORTEST_PAUSE.as_nanos()));
            self.sweep();
        }
        self.check()
    }

    fn take_notes(&mut self, notes: &mut Vec<Note>) {
        notes.append(&mut lock(&self.town.desk).notes);
    }

    fn inspect(&mut self, look: &mut dyn FnMut(&dyn Scene, &Traffic)) {
        let mut wards: Vec<_> = self.town.wards.iter().chain([&self.town.office]).map(lock).collect();
        let mut traffic = Traffic::default();
        wards.iter_mut().for_each(|ward| traffic.add(&ward.troupe.books().tally.traffic));
        let troupes: Vec<&dyn Troupe> = wards.iter().map(|ward| &*ward.troupe).collect();
        troupes[0].show(&troupes, &mut |scene| look(scene, &traffic));
    }

    fn tally(&mut self) -> Tally {
        let _reported_already = self.come_to_rest();
        self.collect();
        let mut total = Tally { in_flight: self.agenda.datagrams() as u64, ..Tally::default() };
        for mut ward in self.town.wards.iter().chain([&self.town.office]).map(lock) {
            total.add(ward.troupe.books().tally);
            total.in_flight += ward.troupe.held_datagrams() as u64;
        }
        total
    }

    fn threads(&self) -> usize {
        self.threads
    }
}

impl Drop for RealTimeEngine {
    fn drop(&mut self) {
        // Unlike a plain drop, this is allowed inside a caller's own async code.
        if let Some(executor) = self.executor.take() {
            executor.shutdown_background();
        }
    }
}
