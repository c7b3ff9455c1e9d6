//! A shard's turn: window after window, mail is handed out, and the peers' tasks read it.
//!
//! No task does nothing but hand out mail. Whichever peer is the last of a batch wakes the next batch.

use std::cmp::Ordering;
use std::task::{Poll, Waker};

use super::{Core, Slot};
use crate::actor::Time;
use crate::runtime::event::{Event, Rank};
use crate::runtime::failure::{Cause, Failure, guard};
use crate::runtime::peer::Offered;
use crate::runtime::virtual_time::window::Mailbox;

/// Peers are woken for about so many events at a time: few enough that their tasks and state are still in
/// the nearest cache when they run.
pub(super) const BATCH: usize = 32;
/// A window with no more events runs by itself.
const FEWEST_TO_JOIN: usize = 64;
/// A batch also ends once events that need no task have caused so many others.
const MOST_UNSCHEDULED: usize = 128;
/// The most timers that one peer may both set and fire within one window. Joined windows count apart, since the load and the
/// threads decide which are joined.
const MOST_TIMERS: usize = 1_000_000;

/// Some windows for a shard to run.
#[derive(Clone, Copy, Default)]
pub(in crate::runtime::virtual_time) struct RunLimit {
    /// Nothing at or after this time happens.
    pub time: Time,
    /// No further window is begun after this many events.
    pub events: usize,
}

/// What came of a [`RunLimit`].
#[derive(Clone, Copy, Default)]
pub(in crate::runtime::virtual_time) struct Progress {
    pub reached: Time,
    pub events: usize,
}

#[derive(Default)]
pub(super) struct Turn {
    limit: RunLimit,
    progress: Progress,
    /// Is woken at the end.
    caller: Option<Waker>,
}

/// A timer or an unpaired heartbeat that falls inside the window under way. The earliest is the greatest.
pub(super) struct Soon {
    rank: Rank,
    timer: Event,
    set_at: Time,
}

/// Starts the task of the peer in a slot.
type Spawn = fn(u32);

impl Core {
    pub fn begin_turn(&mut self, limit: RunLimit) {
        self.turn = Turn { limit, ..Turn::default() };
    }

    /// Is ready at the end of the turn.
    pub fn poll_turn(&mut self, waker: &Waker, spawn: Spawn) -> Poll<Progress> {
        self.turn.caller = None;
        self.proceed(spawn);
        if self.awake == 0 {
            return Poll::Ready(self.turn.progress);
        }
        self.turn.caller = Some(waker.clone());
        Poll::Pending
    }

    /// Once all mail has been read, goes on until some peer is awake or the turn is over.
    #[inline(always)]
    fn proceed(&mut self, spawn: Spawn) {
        if self.awake == 0 {
            self.end_batch(spawn);
        }
    }

    #[inline(never)]
    fn end_batch(&mut self, spawn: Spawn) {
        if let Err(failure) = guard(|| self.wake_next_batch(spawn)) {
            self.fail(failure, 0..0);
        }
        if self.awake == 0 {
            self.turn.caller.take().into_iter().for_each(Waker::wake);
        }
    }

    fn wake_next_batch(&mut self, spawn: Spawn) {
        while self.awake == 0 {
            if !self.env.mail.outbox.is_empty() {
                self.schedule_outbox();
            }
            if self.failure.is_some() {
                self.skip_later_mail();
            }
            if self.window.is_over() && (self.failure.is_some() || !self.open_next()) {
                return;
            }
            self.hand_out(spawn);
        }
    }

    /// After a failure, only those peers need run that could fail sooner. The earliest failure is the same
    /// however time is cut into windows.
    #[cold]
    fn skip_later_mail(&mut self) {
        let failed = self.failure.as_ref().map_or(Time::NEVER, |failure| failure.at);
        while let Some(mailbox) = self.window.next_mailbox_if(|mail| mail.at >= failed) {
            self.unread.extend(mailbox.map(|index| *self.window.event(index)));
        }
    }

    /// Sorts into mailboxes the events of the next window, if the turn has another.
    #[inline]
    fn open_next(&mut self) -> bool {
        let (layout, Turn { limit, progress, .. }) = (self.layout, &self.turn);
        if progress.events >= limit.events || progress.reached >= limit.time {
            return false;
        }
        let limit = limit.time;
        if layout.shards() > 1 {
            (0..self.incoming.len()).for_each(|from| self.receive(from));
        } else if self.calendar.len() > self.most_pending && progress.events > 0 {
            return false;
        }
        let Some(mut window) = self.calendar.first_window().filter(|&window| layout.start_of(window) < limit) else {
            self.turn.progress.reached = limit;
            return false;
        };
        self.window.clear();
        self.calendar.take(window, &mut self.window.events, |event| layout.window_of(event.at));
        if layout.joined > 1 && self.window.events.len() > FEWEST_TO_JOIN {
            window = self.join_windows(window, limit);
        }
        self.window_end = layout.start_of(window + 1);
        if limit < self.window_end {
            self.window_end = limit;
            self.window
                .events
                .extract_if(.., |event| event.at >= limit)
                .for_each(|later| self.calendar.push(window, &later));
        }
        self.window.sort();
        self.prefetch_openings(window);
        self.turn.progress =
            Progress { reached: self.window_end, events: self.turn.progress.events + self.window.len() };
        true
    }

    /// Adds to the window that has been taken those that the lookahead allows, and gives the last. Each peer's memory is
    /// then fetched once for more of its events.
    fn join_windows(&mut self, first: u64, limit: Time) -> u64 {
        let (layout, mut last) = (self.layout, first);
        let is_within = |&next: &u64| layout.step_of(next) == layout.step_of(first) && layout.start_of(next) < limit;
        while let Some(next) = self.calendar.first_window().filter(is_within) {
            self.calendar.take(next, &mut self.window.events, |event| layout.window_of(event.at));
            last = next;
        }
        last
    }

    /// Fills the next batch of mailboxes and wakes their peers.
    #[inline]
    fn hand_out(&mut self, spawn: Spawn) {
        let mut for_tasks = 0;
        while for_tasks < BATCH
            && self.env.mail.outbox.len() < MOST_UNSCHEDULED
            && let Some((number, mut mailbox)) = self.window.next_mailbox()
        {
            let found = self.slot_of(number);
            if let Some(index) = found.filter(|&index| self.slots[index as usize].waker.is_some()) {
                self.read_without_task(index as usize, &mut mailbox);
                if !mailbox.is_empty() {
                    for_tasks += mailbox.len();
                    let slot = &mut self.slots[index as usize];
                    slot.mailbox = mailbox;
                    slot.waker.iter().for_each(Waker::wake_by_ref);
                    self.awake += 1;
                }
            } else if mailbox.clone().any(|index| self.window.event(index).is_start()) {
                self.window.arrange(&mailbox);
                for_tasks += mailbox.len();
                let index = found.unwrap_or_else(|| self.borrow_slot(number));
                self.slots[index as usize].mailbox = mailbox;
                spawn(index);
                self.awake += 1;
            } else {
                self.refuse(mailbox);
            }
        }
    }

    /// Puts `mailbox` in order, and handles its first events for as long as they run none of the protocol.
    #[inline]
    fn read_without_task(&mut self, slot: usize, mailbox: &mut Mailbox) {
        self.window.arrange(mailbox);
        while mailbox.start < mailbox.end {
            let event = self.window.event(mailbox.start);
            match self.slots[slot].actor.handle_unless_for_protocol(event, &mut self.env) {
                Offered::NeedsTask => return self.prefetch_mailbox(slot, event),
                Offered::CouldPair => self.pair(slot, event.from),
                Offered::Handled => {}
            }
            mailbox.start += 1;
            self.prefetch_next(mailbox);
        }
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
        for index in mailbox {
            self.env.refuse(*self.window.event(index));
            self.prefetch_next(&(0..0));
        }
    }

    /// The body of a peer's task: reads its mail, and is ready once the peer has gone.
    #[inline]
    pub fn serve(&mut self, index: u32, waker: &Waker, spawn: Spawn) -> Poll<()> {
        let mut mailbox = std::mem::take(&mut self.slots[index as usize].mailbox);
        if mailbox.is_empty() {
            return Poll::Pending;
        }
        self.awake -= 1;
        let first = mailbox.start;
        if let Err(failure) = guard(|| self.read(index as usize, &mut mailbox)).and_then(|read| read) {
            self.fail(failure, mailbox);
        }
        let slot = &mut self.slots[index as usize];
        let is_occupied = slot.actor.is_occupied();
        if is_occupied {
            slot.waker.get_or_insert_with(|| waker.clone());
        } else {
            slot.waker = None;
            self.returned.extend(self.borrowed.remove(&self.window.addressee(first)));
        }
        self.proceed(spawn);
        if is_occupied { Poll::Pending } else { Poll::Ready(()) }
    }

    #[cold]
    fn fail(&mut self, failure: Failure, unread: Mailbox) {
        self.unread.extend(unread.map(|index| *self.window.event(index)));
        // The rest of the batch still runs, and must not carry out what this peer had asked for.
        self.soon.clear();
        self.env.aftermath.effects.clear();
        self.env.aftermath.checked.clear();
        self.failure = Failure::earliest(self.failure.take().into_iter().chain([failure]));
    }

    /// Leaves in `mailbox` what it has not begun to handle.
    #[inline]
    fn read(&mut self, slot: usize, mailbox: &mut Mailbox) -> Result<(), Failure> {
        self.read_one(slot, mailbox)?;
        if mailbox.start == mailbox.end && self.soon.is_empty() { Ok(()) } else { self.read_rest(slot, mailbox) }
    }

    #[inline(always)]
    fn read_one(&mut self, slot: usize, mailbox: &mut Mailbox) -> Result<(), Failure> {
        let index = mailbox.start;
        if self.is_storm() {
            return Err(failure_at(self.window.event(index), Cause::Storm(self.most_pending)));
        }
        mailbox.start += 1;
        self.prefetch_next(mailbox);
        let (event, earlier) = (self.window.event(index), self.env.mail.outbox.len());
        self.env.links.pairs.begin(Some(event));
        self.slots[slot].actor.handle(event, &mut self.env);
        self.keep_soon(earlier, event.at);
        Ok(())
    }

    fn read_rest(&mut self, slot: usize, mailbox: &mut Mailbox) -> Result<(), Failure> {
        let (mut window, mut timers) = (0, 0);
        loop {
            let mail = mailbox.clone().next().map(|index| self.window.event(index));
            match self.soon.peek() {
                Some(&Soon { rank, timer, set_at }) if mail.is_none_or(|mail| rank < mail.rank(self.window.salt)) => {
                    let own = self.layout.window_of(timer.at);
                    timers = if std::mem::replace(&mut window, own) == own { timers } else { 0 };
                    timers += usize::from(self.layout.start_of(own) <= set_at);
                    if timers > MOST_TIMERS {
                        return Err(failure_at(&timer, Cause::TimerLoop(MOST_TIMERS)));
                    }
                    self.fire_soon(slot, &timer)?;
                }
                _ if mail.is_some() => self.read_one(slot, mailbox)?,
                _ => return Ok(()),
            }
        }
    }

    fn fire_soon(&mut self, slot: usize, timer: &Event) -> Result<(), Failure> {
        if self.is_storm() {
            return Err(failure_at(timer, Cause::Storm(self.most_pending)));
        }
        self.soon.pop();
        // A timer without a delay can rank before the event that set it.
        if !self.env.links.pairs.is_past(timer, self.window.salt) {
            self.env.links.pairs.begin(Some(timer));
        }
        let earlier = self.env.mail.outbox.len();
        self.slots[slot].actor.handle(timer, &mut self.env);
        self.keep_soon(earlier, timer.at);
        Ok(())
    }

    /// The engine applies the limit between steps. This stops what would fill the memory within one.
    #[inline]
    fn is_storm(&self) -> bool {
        (self.calendar.len() + self.env.mail.outbox.len()) / 2 > self.most_pending
    }

    /// Takes out of the outbox, after its `earlier` events, those that fall inside the window. They are for the peer
    /// itself: that is what the lookahead means.
    #[inline(always)]
    fn keep_soon(&mut self, earlier: usize, now: Time) {
        if self.env.mail.outbox[earlier..].iter().any(|event| event.at < self.window_end) {
            self.move_to_soon(earlier, now);
        }
    }

    #[cold]
    fn move_to_soon(&mut self, earlier: usize, set_at: Time) {
        for timer in self.env.mail.outbox.extract_if(earlier.., |event| event.at < self.window_end) {
            self.soon.push(Soon { rank: timer.rank(self.window.salt), timer, set_at });
        }
    }
}

#[cold]
fn failure_at(event: &Event, cause: Cause) -> Failure {
    Failure { at: event.at, peer: Some(event.to), cause }
}

impl Ord for Soon {
    fn cmp(&self, other: &Self) -> Ordering {
        other.rank.cmp(&self.rank)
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
