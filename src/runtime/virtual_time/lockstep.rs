//! Takes the shards through a stretch of time, a step at a time. No step is longer than the lookahead.
//!
//! A shard can take a step once all others have taken the one before. Any thread can take it, and no thread
//! has to hand it out, so even steps of a few microseconds are worth sharing.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, Mutex};

use super::core::{Core, RunLimit, Transfer};
use super::layout::Layout;
use super::shard::Shard;
use crate::actor::Time;
use crate::runtime::lock;

/// Keeps what one thread writes out of the lines of the cache that others wait on.
#[derive(Default)]
#[repr(align(128))]
struct Apart<T>(T);

struct Lane {
    /// In nanoseconds. All that the shard had due before this has happened, and what that caused has been posted.
    reached: Apart<AtomicU64>,
    /// It is held during a step.
    record: Mutex<Record>,
    /// By receiver. Steps use the two by turns, so that one is filled while the other is emptied.
    posted: [Box<[Apart<Mutex<Transfer>>]>; 2],
}

#[derive(Default)]
struct Record {
    steps: usize,
    events: usize,
    panic: Option<Box<dyn Any + Send>>,
}

pub(super) struct Lockstep {
    layout: Layout,
    shards: Arc<[Shard]>,
    lanes: Box<[Lane]>,
    /// Where the stretch ends, in nanoseconds. A shard can end it with the step under way.
    end: Apart<AtomicU64>,
}

impl Lockstep {
    pub fn new(layout: Layout, shards: Arc<[Shard]>) -> Self {
        let boxes = || shards.iter().map(|_| Apart::default()).collect();
        let lane = |_| Lane { reached: Apart::default(), record: Mutex::default(), posted: [boxes(), boxes()] };
        Self { layout, lanes: shards.iter().map(lane).collect(), shards, end: Apart::default() }
    }

    pub fn shards(&self) -> usize {
        self.lanes.len()
    }

    /// No shard has anything due before `start`. The last stretch must have been [finished](Self::finish) by then.
    pub fn begin(&self, start: Time, end: Time) {
        self.lanes.iter().for_each(|lane| lane.reached.0.store(start.nanos(), Relaxed));
        self.end.0.store(end.nanos(), Release);
    }

    fn slowest(&self) -> u64 {
        self.lanes.iter().map(|lane| lane.reached.0.load(Acquire)).min().unwrap_or(u64::MAX)
    }

    pub fn is_over(&self) -> bool {
        self.slowest() >= self.end.0.load(Acquire)
    }

    /// The end of the step that a shard can take now.
    fn next_step(&self, shard: usize) -> Option<Time> {
        // The end is read first, as `begin` writes it last, and again after the others, which may have moved it.
        let (end, from) = (self.end.0.load(Acquire), self.lanes[shard].reached.0.load(Acquire));
        let is_ready = from < end && self.slowest() >= from && from < self.end.0.load(Acquire);
        is_ready.then(|| self.layout.end_of_steps(Time::from_nanos(from), 1).min(Time::from_nanos(end)))
    }

    /// Takes a shard's next step and says so, unless it must wait, or another thread is taking it.
    pub fn try_step(&self, shard: usize) -> bool {
        let lane = &self.lanes[shard];
        let Some(mut record) = self.next_step(shard).and_then(|_| lane.record.try_lock().ok()) else { return false };
        let Some(to) = self.next_step(shard) else { return false };
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| self.step(shard, record.steps, to)));
        if !matches!(outcome, Ok((_, true))) {
            self.end.0.fetch_min(to.nanos(), Relaxed);
        }
        match outcome {
            Ok((events, _)) => record.events += events,
            Err(panic) => record.panic = Some(panic),
        }
        record.steps += 1;
        lane.reached.0.store(to.nanos(), Release);
        true
    }

    /// Gives the number of events, and whether the next step can follow without a look by the engine.
    fn step(&self, shard: usize, steps_before: usize, to: Time) -> (usize, bool) {
        let (mut core, limit) = (self.shards[shard].core(), RunLimit { time: to, events: usize::MAX });
        self.collect(shard, steps_before, &mut core);
        let is_due = core.first_window().is_some_and(|first| self.layout.start_of(first) < to);
        let earlier_notes = core.env.mail.accounts.notes.len();
        let events = if is_due { self.shards[shard].run(&mut core, limit).events } else { 0 };
        // The observer works alone, and need then only merge them.
        core.env.mail.accounts.notes[earlier_notes..].sort_by_key(|note| note.at);
        let goes_on = core.failure.is_none() && !core.is_crowded();
        for (sent, post) in core.outgoing.iter_mut().zip(&self.lanes[shard].posted[steps_before % 2]) {
            if !sent.events.is_empty() {
                std::mem::swap(sent, &mut lock(&post.0));
            }
        }
        (events, goes_on)
    }

    /// Gives a shard that has taken so many `steps` what the others posted in their last.
    fn collect(&self, shard: usize, steps: usize, core: &mut Core) {
        for (from, lane) in self.lanes.iter().enumerate().filter(|&(from, _)| from != shard) {
            let mut posted = lock(&lane.posted[(steps + 1) % 2][shard].0);
            if !posted.events.is_empty() {
                core.receive(from);
                std::mem::swap(&mut core.incoming[from], &mut posted);
            }
        }
    }

    /// Call it once the stretch [is over](Self::is_over). Gives the time reached, and the number of events.
    pub fn finish(&self) -> (Time, usize) {
        let mut events = 0;
        for (shard, lane) in self.lanes.iter().enumerate() {
            let mut record = lock(&lane.record);
            if let Some(panic) = record.panic.take() {
                panic::resume_unwind(panic);
            }
            events += std::mem::take(&mut record.events);
            self.collect(shard, record.steps, &mut self.shards[shard].core());
        }
        (Time::from_nanos(self.end.0.load(Relaxed)), events)
    }
}
