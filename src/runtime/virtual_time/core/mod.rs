//! The peers of one shard, their mailboxes and their calendar.

mod prefetch;

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::task::{Poll, Waker};

use rustc_hash::FxHashMap;

use super::calendar::Calendar;
use super::layout::Layout;
use super::window::{Mailbox, Window};
use crate::actor::{PayloadId, Time};
use crate::observe::Tally;
use crate::runtime::Failure;
use crate::runtime::environment::Environment;
use crate::runtime::event::{Body, Event, Rank};
use crate::runtime::failure::{Cause, guard};
use crate::runtime::peer::Actor;
use crate::runtime::states::{MessageBatch, Resident};
use prefetch::Stage;

/// So many peers are woken at a time: few enough that their tasks and state are still in the
/// nearest cache when they run.
const BATCH: usize = 32;
/// The most of its own timers that one peer may fire within one window.
const MOST_TIMERS: usize = 1_000_000;

struct Slot {
    mailbox: Mailbox,
    /// Present while the peer's task is waiting for mail.
    waker: Option<Waker>,
    actor: Actor,
}

impl Slot {
    fn new(index: usize) -> Self {
        Self { mailbox: 0..0, waker: None, actor: Actor::new(index as u32) }
    }
}

/// A timer that falls inside the window in which it was set. The earliest is the greatest.
struct Soon(Rank, Event);

/// Events on their way from one shard to another.
pub(super) struct Transfer {
    pub events: Vec<Event>,
    /// The messages of the first `packed` events.
    messages: MessageBatch,
    packed: usize,
    earliest: Time,
}

impl Default for Transfer {
    fn default() -> Self {
        Self { events: Vec::new(), messages: None, packed: 0, earliest: Time::NEVER }
    }
}

pub(super) struct Core {
    pub env: Environment,
    pub failure: Option<Failure>,
    /// By shard: what is to go there, and what has come from there but is not yet in the calendar.
    pub outgoing: Vec<Transfer>,
    pub incoming: Vec<Transfer>,
    layout: Layout,
    shard: usize,
    most_pending: usize,
    calendar: Calendar,
    window: Window,
    window_end: Time,
    soon: BinaryHeap<Soon>,
    /// What a failure kept a peer from reading.
    unread: Vec<Event>,
    /// The first peers have fixed slots. Later ones borrow a slot while they live, so that memory
    /// follows the live peers and not all who ever joined.
    slots: Vec<Slot>,
    borrowed: FxHashMap<u32, u32>,
    returned: Vec<u32>,
    /// How many tasks have mail that they have not yet read.
    awake: usize,
    anticipated: Vec<(u32, PayloadId)>,
}

impl Core {
    pub fn new(mut env: Environment, layout: Layout, shard: usize, most_pending: usize) -> Self {
        let transfers = || (0..layout.shards()).map(|_| Transfer::default()).collect();
        env.allow_batches();
        // When all peers start at once, growing to this would leave as much again behind. The
        // other shards' notes are added to the first one's.
        env.notes.reserve(if shard == 0 { layout.shards() } else { 1 } * layout.fixed_slots());
        Self {
            window: Window::new(env.config.network_salt),
            env,
            failure: None,
            outgoing: transfers(),
            incoming: transfers(),
            layout,
            shard,
            most_pending,
            calendar: Calendar::new(),
            window_end: Time::ZERO,
            soon: BinaryHeap::new(),
            unread: Vec::new(),
            slots: (0..layout.fixed_slots()).map(Slot::new).collect(),
            borrowed: FxHashMap::default(),
            returned: Vec::new(),
            awake: 0,
            anticipated: Vec::new(),
        }
    }

    /// Files an event for a peer of this shard.
    #[inline]
    pub fn schedule(&mut self, event: Event) {
        self.calendar.push(self.layout.window_of(event.at), event);
    }

    pub fn first_window(&self) -> Option<u64> {
        let arriving = self.incoming.iter().map(|transfer| transfer.earliest).min().filter(|&at| at != Time::NEVER);
        arriving.map(|at| self.layout.window_of(at)).into_iter().chain(self.calendar.first_window()).min()
    }

    pub fn pending(&self) -> usize {
        self.calendar.len() + self.incoming.iter().chain(&self.outgoing).map(|it| it.events.len()).sum::<usize>()
    }

    pub fn slots(&self) -> usize {
        self.slots.len()
    }

    pub fn residents(&self) -> impl Iterator<Item = Resident> {
        self.slots.iter().filter_map(|slot| slot.actor.resident(self.shard))
    }

    pub fn tally(&self) -> Tally {
        let (mut in_flight, mut pooled) = (0, 0);
        let mut count = |event: &Event| {
            in_flight += u64::from(event.is_datagram());
            pooled += usize::from(matches!(event.body, Body::Message { .. }));
        };
        self.calendar.events().chain(self.window.remaining()).chain(&self.unread).for_each(&mut count);
        self.slots.iter().flat_map(|slot| slot.actor.waiting()).for_each(&mut count);
        self.env.link_control.iter().flat_map(|links| links.held()).for_each(&mut count);
        debug_assert!(self.failure.is_some() || pooled == self.env.states.messages(), "a message was never freed");
        let transferred = self.incoming.iter().chain(&self.outgoing).flat_map(|transfer| &transfer.events);
        in_flight += transferred.filter(|event| event.is_datagram()).count() as u64;
        Tally { in_flight, ..self.env.tally.clone() }
    }

    /// Files what has come from the shard `from`.
    pub fn receive(&mut self, from: usize) {
        let (transfer, layout) = (&mut self.incoming[from], self.layout);
        let count = transfer.events.len();
        if count == 0 {
            return;
        }
        self.env.states.unpack(&mut transfer.events, &mut transfer.messages);
        transfer.events.drain(..).for_each(|event| self.calendar.push(layout.window_of(event.at), event));
        (transfer.packed, transfer.earliest) = (0, Time::NEVER);
        if transfer.events.capacity() > 4 * count.max(1024) {
            *transfer = Transfer { events: Vec::with_capacity(2 * count), ..Transfer::default() };
        }
    }

    /// Sorts into mailboxes the events of the next window that are due before `limit`. Returns the
    /// time up to which they run, and their number.
    pub fn open_next(&mut self, limit: Time) -> (Time, usize) {
        let layout = self.layout;
        (0..self.incoming.len()).for_each(|from| self.receive(from));
        let Some(window) = self.calendar.first_window().filter(|&window| layout.start_of(window) < limit) else {
            return (limit, 0);
        };
        self.calendar.recycle(&mut self.window.chunks);
        self.calendar.take(window, &mut self.window.chunks, |event| layout.window_of(event.at));
        self.window_end = layout.start_of(window + 1);
        if limit < self.window_end {
            self.window_end = limit;
            for chunk in &mut self.window.chunks {
                chunk.extract_if(.., |event| event.at >= limit).for_each(|later| self.calendar.push(window, later));
            }
        }
        self.window.sort();
        self.prefetch(Stage::Opened(window));
        (self.window_end, self.window.len())
    }

    #[inline]
    fn slot_of(&self, number: u32) -> Option<u32> {
        self.layout.fixed_slot(number).or_else(|| self.borrowed.get(&number).copied())
    }

    /// Fills the next batch of mailboxes and wakes their peers, calling `spawn` for a peer that has
    /// no task yet. Returns false once the window is over.
    pub fn hand_out(&mut self, mut spawn: impl FnMut(u32)) -> bool {
        self.schedule_outbox();
        // Refused mail is gone by the end of the batch, so only what follows it is looked at again.
        let mut first = self.window.handed();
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
            } else if mailbox.clone().any(|index| self.window.event(index).is_start()) {
                let index = found.unwrap_or_else(|| self.borrow_slot(number));
                self.slots[index as usize].mailbox = mailbox;
                spawn(index);
                self.awake += 1;
            } else {
                self.prefetch(Stage::Woken(first..mailbox.start as usize));
                first = mailbox.end as usize;
                self.refuse(mailbox);
            }
        }
        self.prefetch(Stage::Woken(first..self.window.handed()));
        self.awake > 0
    }

    fn borrow_slot(&mut self, number: u32) -> u32 {
        let index = self.returned.pop().unwrap_or_else(|| {
            self.slots.push(Slot::new(self.slots.len()));
            self.slots.len() as u32 - 1
        });
        self.borrowed.insert(number, index);
        index
    }

    #[cold]
    fn refuse(&mut self, mailbox: Mailbox) {
        self.window.arrange(&mailbox);
        mailbox.for_each(|index| self.env.refuse(*self.window.event(index)));
        self.schedule_outbox();
    }

    /// The body of a peer's task: reads its mail, and is ready once the peer has gone.
    #[inline]
    pub fn serve(&mut self, index: u32, waker: &Waker) -> Poll<()> {
        let mut mailbox = std::mem::take(&mut self.slots[index as usize].mailbox);
        if mailbox.is_empty() {
            return Poll::Pending;
        }
        self.awake -= 1;
        self.prefetch(Stage::Reading(mailbox.clone()));
        let me = self.window.addressee(&mailbox);
        if let Err(failure) = guard(|| self.read(index as usize, &mut mailbox)).and_then(|read| read) {
            self.fail(failure, mailbox);
        }
        let slot = &mut self.slots[index as usize];
        if slot.actor.is_occupied() {
            slot.waker.get_or_insert_with(|| waker.clone());
            return Poll::Pending;
        }
        slot.waker = None;
        self.returned.extend(self.borrowed.remove(&me));
        Poll::Ready(())
    }

    #[cold]
    fn fail(&mut self, failure: Failure, unread: Mailbox) {
        self.unread.extend(unread.map(|index| *self.window.event(index)));
        // The rest of the batch still runs, and must not carry out what this peer had asked for.
        self.soon.clear();
        self.env.effects.clear();
        self.env.broken.clear();
        self.failure.get_or_insert(failure);
    }

    /// Leaves in `mailbox` what it has not begun to handle.
    #[inline]
    fn read(&mut self, slot: usize, mailbox: &mut Mailbox) -> Result<(), Failure> {
        self.window.arrange(mailbox);
        let mut timers = 0;
        loop {
            let mail = mailbox.clone().next().map(|index| self.window.event(index));
            let timer =
                self.soon.peek().filter(|Soon(rank, _)| mail.is_none_or(|mail| *rank < mail.rank(self.window.salt)));
            let Some(&event) = timer.map(|Soon(_, timer)| timer).or(mail) else { return Ok(()) };
            let (at, peer, is_timer) = (event.at, Some(event.to), timer.is_some());
            timers += usize::from(is_timer);
            if timers > MOST_TIMERS {
                return Err(Failure { at, peer, cause: Cause::TimerLoop(MOST_TIMERS) });
            } else if self.calendar.len() + self.env.unscheduled() > self.most_pending {
                return Err(Failure { at, peer, cause: Cause::Storm(self.most_pending) });
            } else if is_timer {
                self.soon.pop();
            } else {
                mailbox.start += 1;
            }
            let earlier = self.env.outbox.len();
            self.slots[slot].actor.handle(event, &mut self.env);
            // Only a peer's own timer can fall inside the window: that is what the lookahead means.
            for index in (earlier..self.env.outbox.len()).rev() {
                if self.env.outbox[index].at < self.window_end {
                    let timer = self.env.outbox.swap_remove(index);
                    self.soon.push(Soon(timer.rank(self.window.salt), timer));
                }
            }
        }
    }

    /// Schedules what the last batch caused. Doing that in one go lets its waits for memory overlap.
    fn schedule_outbox(&mut self) {
        self.env.flush();
        for event in self.env.outbox.drain(..) {
            let shard = self.layout.shard_of(event.to);
            if shard == self.shard {
                self.calendar.push(self.layout.window_of(event.at), event);
            } else {
                let transfer = &mut self.outgoing[shard];
                transfer.earliest = transfer.earliest.min(event.at);
                transfer.events.push(event);
            }
        }
        for transfer in self.outgoing.iter_mut().filter(|transfer| transfer.packed < transfer.events.len()) {
            self.env.states.pack(&transfer.events[transfer.packed..], &mut transfer.messages);
            transfer.packed = transfer.events.len();
        }
    }
}

impl Ord for Soon {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.cmp(&self.0)
    }
}

impl PartialOrd for Soon {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Soon {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Soon {}
