//! The peers of one shard, their mailboxes and their calendar.

mod ahead;

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::Arc;
use std::task::{Poll, Waker};

use rustc_hash::FxHashMap;

use super::calendar::Calendar;
use super::layout::Layout;
use super::window::{Mailbox, Window};
use crate::actor::{PeerId, Protocol, Time};
use crate::observe::Tally;
use crate::runtime::Failure;
use crate::runtime::event::Event;
use crate::runtime::failure::{Cause, guard};
use crate::runtime::peer::Actor;

use crate::runtime::station::{Rules, Station};

/// So many peers are woken at a time: few enough that their tasks and state are still in the
/// nearest cache when they run.
const BATCH: usize = 32;
/// With fewer peers than this, their memory is in the processor's caches already.
const OUTGROWS_CACHES: usize = 4_096;
/// The most of its own timers that one peer may fire within one window.
const MOST_TIMERS: usize = 1_000_000;

#[repr(C)]
struct Slot<P: Protocol> {
    mailbox: Mailbox,
    /// Present while the peer's task is waiting for mail.
    waker: Option<Waker>,
    actor: Actor<P>,
}

impl<P: Protocol> Default for Slot<P> {
    fn default() -> Self {
        Self { mailbox: 0..0, waker: None, actor: Actor::default() }
    }
}

/// A timer that falls inside the window in which it was set. The earliest is the greatest.
struct Soon<P: Protocol>(Event<P>);

/// Events on their way from one shard to another.
pub(super) struct Parcel<P: Protocol> {
    pub events: Vec<Event<P>>,
    pub earliest: Time,
}

impl<P: Protocol> Default for Parcel<P> {
    fn default() -> Self {
        Self { events: Vec::new(), earliest: Time::NEVER }
    }
}

pub(super) struct Core<P: Protocol> {
    pub station: Station<P>,
    pub failure: Option<Failure>,
    /// By shard: what is to go there, and what has come from there but is not yet in the calendar.
    pub outgoing: Vec<Parcel<P>>,
    pub incoming: Vec<Parcel<P>>,
    layout: Layout,
    shard: usize,
    most_pending: usize,
    calendar: Calendar<Event<P>>,
    window: Window<P>,
    window_end: Time,
    soon: BinaryHeap<Soon<P>>,
    /// The first peers have fixed slots. Later ones borrow a slot while they live, so that memory
    /// follows the live peers and not all who ever joined.
    slots: Vec<Slot<P>>,
    borrowed: FxHashMap<u32, u32>,
    returned: Vec<u32>,
    /// How many tasks have mail that they have not yet read.
    awake: usize,
}

impl<P: Protocol> Core<P> {
    pub fn new(rules: Arc<Rules<P>>, layout: Layout, shard: usize, most_pending: usize) -> Self {
        let parcels = || (0..layout.shards()).map(|_| Parcel::default()).collect();
        let mut station = Station::new(rules);
        station.allow_batches();
        // When all peers start at once, growing to this would leave as much again behind. The
        // other shards' notes are added to the first one's.
        station.notes.reserve(if shard == 0 { layout.shards() } else { 1 } * layout.fixed_slots());
        Self {
            station,
            failure: None,
            outgoing: parcels(),
            incoming: parcels(),
            layout,
            shard,
            most_pending,
            calendar: Calendar::new(),
            window: Window::new(),
            window_end: Time::ZERO,
            soon: BinaryHeap::new(),
            slots: (0..layout.fixed_slots()).map(|_| Slot::default()).collect(),
            borrowed: FxHashMap::default(),
            returned: Vec::new(),
            awake: 0,
        }
    }

    /// Files an event for a peer of this shard.
    #[inline]
    pub fn schedule(&mut self, event: Event<P>) {
        self.calendar.push(self.layout.window_of(event.at), event);
    }

    pub fn first_window(&self) -> Option<u64> {
        let arriving = self.incoming.iter().map(|parcel| parcel.earliest).min().filter(|&at| at != Time::NEVER);
        arriving.map(|at| self.layout.window_of(at)).into_iter().chain(self.calendar.first_window()).min()
    }

    pub fn pending(&self) -> usize {
        self.calendar.len()
            + self.incoming.iter().chain(&self.outgoing).map(|parcel| parcel.events.len()).sum::<usize>()
    }

    pub fn slots(&self) -> usize {
        self.slots.len()
    }

    pub fn live(&self) -> impl Iterator<Item = (PeerId, &P, u64)> {
        self.slots.iter().filter_map(|slot| slot.actor.live())
    }

    pub fn tally(&self) -> Tally {
        let parcels = self.incoming.iter().chain(&self.outgoing).flat_map(|parcel| &parcel.events);
        let unread = self.window.chunks.iter().flatten().flatten();
        let waiting = self.calendar.items().chain(parcels).chain(unread).filter(|event| event.is_datagram()).count();
        let held: usize = self.slots.iter().map(|slot| slot.actor.held_datagrams()).sum();
        Tally { in_flight: (waiting + held) as u64, ..self.station.tally.clone() }
    }

    /// Sorts into mailboxes the events of the next window that are due before `limit`. Returns the
    /// time up to which they run, and their number.
    pub fn open_next(&mut self, limit: Time) -> (Time, usize) {
        let layout = self.layout;
        for parcel in self.incoming.iter_mut().filter(|parcel| parcel.earliest != Time::NEVER) {
            parcel.earliest = Time::NEVER;
            let count = parcel.events.len();
            parcel.events.drain(..).for_each(|event| self.calendar.push(layout.window_of(event.at), event));
            if parcel.events.capacity() > 4 * count.max(1024) {
                parcel.events = Vec::with_capacity(2 * count);
            }
        }
        let Some(window) = self.calendar.first_window().filter(|&window| layout.start_of(window) < limit) else {
            return (limit, 0);
        };
        self.calendar.recycle(&mut self.window.chunks);
        self.calendar.take(window, &mut self.window.chunks, |event| layout.window_of(event.at));
        self.window_end = layout.start_of(window + 1);
        if limit < self.window_end {
            self.window_end = limit;
            let later = self.window.chunks.iter_mut().flatten().filter_map(|event| event.take_if(|it| it.at >= limit));
            later.for_each(|event| self.calendar.push(window, event));
        }
        self.window.sort();
        if self.slots.len() >= OUTGROWS_CACHES {
            self.prefetch_openings(window);
        }
        (self.window_end, self.window.len())
    }

    #[inline]
    fn slot_of(&self, number: u32) -> Option<u32> {
        self.layout.fixed_slot(number).or_else(|| self.borrowed.get(&number).copied())
    }

    /// Fills the next batch of mailboxes and wakes their peers, calling `spawn` for a peer that has
    /// no task yet. Returns false once the window is over.
    pub fn hand_out(&mut self, mut spawn: impl FnMut(u32)) -> bool {
        self.post();
        let first = self.window.handed();
        while self.awake < BATCH
            && self.failure.is_none()
            && let Some((number, mailbox)) = self.window.next_mailbox()
        {
            let found = self.slot_of(number);
            if let Some(slot) = found.map(|index| &mut self.slots[index as usize])
                && let Some(waker) = &slot.waker
            {
                slot.mailbox = mailbox;
                waker.wake_by_ref();
                self.awake += 1;
            } else if mailbox.clone().any(|index| self.window.peek(index).is_some_and(Event::is_start)) {
                let index = found.unwrap_or_else(|| self.borrow_slot(number));
                self.slots[index as usize].mailbox = mailbox;
                spawn(index);
                self.awake += 1;
            } else {
                self.refuse(mailbox);
            }
        }
        if self.slots.len() >= OUTGROWS_CACHES {
            (first..self.window.handed()).for_each(|index| self.anticipate(index));
        }
        self.awake > 0
    }

    fn borrow_slot(&mut self, number: u32) -> u32 {
        let index = self.returned.pop().unwrap_or_else(|| {
            self.slots.push(Slot::default());
            self.slots.len() as u32 - 1
        });
        self.borrowed.insert(number, index);
        index
    }

    #[cold]
    fn refuse(&mut self, mailbox: Mailbox) {
        self.window.arrange(&mailbox);
        for index in mailbox {
            if let Some(event) = self.window.take(index) {
                self.station.refuse(event);
            }
        }
        self.post();
    }

    /// The body of a peer's task: reads its mail, and is ready once the peer has gone.
    #[inline]
    pub fn serve(&mut self, index: u32, waker: &Waker) -> Poll<()> {
        let mailbox = std::mem::take(&mut self.slots[index as usize].mailbox);
        if mailbox.is_empty() {
            return Poll::Pending;
        }
        self.awake -= 1;
        if self.slots.len() >= OUTGROWS_CACHES {
            mailbox.clone().for_each(|index| self.prefetch_beyond(index as usize));
        }
        let me = self.window.addressee(&mailbox);
        if let Err(failure) = guard(|| self.read(index as usize, mailbox)).and_then(|read| read) {
            self.soon.clear();
            self.failure.get_or_insert(failure);
        }
        let slot = &mut self.slots[index as usize];
        if slot.actor.is_up() {
            slot.waker.get_or_insert_with(|| waker.clone());
            return Poll::Pending;
        }
        slot.waker = None;
        self.returned.extend(self.borrowed.remove(&me));
        Poll::Ready(())
    }

    #[inline]
    fn read(&mut self, slot: usize, mut mailbox: Mailbox) -> Result<(), Failure> {
        self.window.arrange(&mailbox);
        let mut timers = 0;
        loop {
            let next_mail = || self.window.peek(mailbox.clone().next()?).map(Event::rank);
            let event = match self.soon.peek() {
                Some(Soon(timer)) if next_mail().is_none_or(|mail| timer.rank() < mail) => {
                    timers += 1;
                    self.soon.pop().map(|Soon(timer)| timer)
                }
                _ => mailbox.next().and_then(|index| self.window.take(index)),
            };
            let Some(event) = event else { return Ok(()) };
            let (at, peer) = (event.at, Some(event.to));
            if timers > MOST_TIMERS {
                return Err(Failure { at, peer, cause: Cause::TimerLoop(MOST_TIMERS) });
            } else if self.calendar.len() + self.station.unposted() > self.most_pending {
                return Err(Failure { at, peer, cause: Cause::Storm(self.most_pending) });
            }
            let earlier = self.station.outbox.len();
            self.slots[slot].actor.handle(event, &mut self.station);
            // Only a peer's own timer can fall inside the window: that is what the lookahead means.
            for index in (earlier..self.station.outbox.len()).rev() {
                if self.station.outbox[index].at < self.window_end {
                    self.soon.push(Soon(self.station.outbox.swap_remove(index)));
                }
            }
        }
    }

    /// Schedules what the last batch caused. Doing that in one go lets its waits for memory overlap.
    fn post(&mut self) {
        self.station.flush();
        for event in self.station.outbox.drain(..) {
            let shard = self.layout.shard_of(event.to);
            if shard == self.shard {
                self.calendar.push(self.layout.window_of(event.at), event);
            } else {
                let parcel = &mut self.outgoing[shard];
                parcel.earliest = parcel.earliest.min(event.at);
                parcel.events.push(event);
            }
        }
    }
}

impl<P: Protocol> Ord for Soon<P> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.rank().cmp(&self.0.rank())
    }
}

impl<P: Protocol> PartialOrd for Soon<P> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<P: Protocol> PartialEq for Soon<P> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<P: Protocol> Eq for Soon<P> {}
