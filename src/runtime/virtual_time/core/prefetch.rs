//! Fetches the memory of the peers that are about to run. None of this changes what happens, and without it
//! `percolation` takes 1.7 times as long, and `relay` on 100,000 peers 2.6 times.
//!
//! It goes in three stages, each of which reads what the one before has fetched: a peer's slot; its task,
//! state and mail; and what the protocol says that its message or timer will need. In a long window the stages run
//! some entries ahead of the peer that is served. A short window goes through the first two before it opens, and through
//! the third as it is handed out.

use super::turn::BATCH;
use super::{Core, Slot};
use crate::actor::{prefetch, prefetch_task};
use crate::runtime::event::Event;
use crate::runtime::virtual_time::calendar::CHUNK;
use crate::runtime::virtual_time::window::Mailbox;

/// With less than this, the peers' memory is in the processor's caches already.
const CACHED_BYTES: usize = 1 << 20;
/// So many slots stay in them, even if all else does not.
const CACHED_SLOTS: usize = CACHED_BYTES / size_of::<Slot>();
/// How many entries ahead the stages are.
const FAR: usize = NEAR + 16;
const NEAR: usize = BATCH + 12;
const NEAREST: usize = 12;

pub(super) struct Prefetching {
    fewest_slots: usize,
    /// A state of no size points to nothing.
    has_states: bool,
    /// In a long window: the next entry for the second stage.
    next: Option<usize>,
    /// Whether the third stage is left to [`Core::prefetch_mailbox`].
    is_at_hand_out: bool,
}

impl Prefetching {
    pub fn new(bytes_a_state: usize) -> Self {
        // A state usually points to several times its own size.
        Self {
            fewest_slots: CACHED_BYTES / (256 + 6 * bytes_a_state),
            has_states: bytes_a_state > 0,
            next: None,
            is_at_hand_out: false,
        }
    }
}

impl Core {
    /// Call it once the window with this number has been sorted.
    #[inline]
    pub(super) fn prefetch_openings(&mut self, window: u64) {
        if self.slots.len() >= self.prefetching.fewest_slots {
            self.prefetch_windows(window);
        }
    }

    fn prefetch_windows(&mut self, window: u64) {
        self.prefetching.next = (self.window.len() > 2 * CHUNK).then_some(NEAR);
        if self.prefetching.next.is_some() {
            (0..FAR).for_each(|index| self.prefetch_far(index));
            (0..NEAR).for_each(|index| self.prefetch_near(index));
            (0..NEAREST).for_each(|index| self.prefetch_nearest(index, &(0..0)));
        }
        self.prefetching.is_at_hand_out = self.prefetching.next.is_none() && self.prefetching.has_states;
        if self.slots.len() > CACHED_SLOTS {
            for events in self.calendar.upcoming(window + 2) {
                events.iter().for_each(|event| self.prefetch_slot(event.to.number() as u32));
            }
        }
        for events in self.calendar.upcoming(window + 1) {
            events.iter().for_each(|event| self.prefetch_from_slot(event));
        }
    }

    /// Call it with the first event that a peer's task is woken for.
    #[inline(always)]
    pub(super) fn prefetch_mailbox(&self, slot: usize, first: &Event) {
        if self.prefetching.is_at_hand_out {
            self.slots[slot].actor.anticipate(first, &self.env);
        }
    }

    /// Call it once for each entry that is handled, with the rest of its mailbox.
    #[inline]
    pub(super) fn prefetch_next(&mut self, unread: &Mailbox) {
        if let Some(next) = self.prefetching.next {
            self.prefetch_step(next, unread.clone());
        }
    }

    fn prefetch_step(&mut self, next: usize, unread: Mailbox) {
        self.prefetch_far(next + FAR - NEAR);
        self.prefetch_near(next);
        self.prefetch_nearest(next + NEAREST - NEAR, &unread);
        self.prefetching.next = Some(next + 1);
    }

    #[inline(always)]
    fn prefetch_nearest(&self, index: usize, unread: &Mailbox) {
        // Tasks need not run in the order of their mail, and an event that has been handled has no payload.
        let is_in = |mailbox: &Mailbox| mailbox.contains(&(index as u32));
        if self.prefetching.has_states
            && let Some((_, event)) = self.window.upcoming(index)
            && let Some(slot) = self.slot_at(event)
            && !self.window.is_handed_out(index) | is_in(&slot.mailbox) | is_in(unread)
        {
            slot.actor.anticipate(event, &self.env);
        }
    }

    #[inline(always)]
    fn slot(&self, number: u32) -> Option<&Slot> {
        self.slots.get(self.slot_of(number)? as usize)
    }

    /// The addressee's slot, if it has one.
    #[inline(always)]
    fn slot_at(&self, event: &Event) -> Option<&Slot> {
        self.slot(event.to.number() as u32).filter(|slot| slot.actor.is_at(event.to))
    }

    #[inline]
    fn prefetch_far(&self, index: usize) {
        if let Some((number, event)) = self.window.upcoming(index) {
            prefetch(event);
            self.prefetch_slot(number);
        }
    }

    #[inline(always)]
    fn prefetch_slot(&self, number: u32) {
        if let Some(slot) = self.slot(number) {
            prefetch(slot);
        }
        if let Some(topology) = &self.env.config.topology {
            topology.graph.prefetch(number as usize);
        }
    }

    #[inline]
    fn prefetch_near(&self, index: usize) {
        if let Some((_, event)) = self.window.upcoming(index) {
            self.prefetch_from_slot(event);
        }
    }

    #[inline(always)]
    fn prefetch_from_slot(&self, event: &Event) {
        if let Some(Slot { waker: Some(waker), actor, .. }) = self.slot_at(event) {
            if !event.is_the_detectors() {
                prefetch_task(waker);
            }
            actor.prefetch_for(event, &self.env);
        }
    }
}
