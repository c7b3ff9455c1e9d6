//! Fetches the memory of the peers that are about to run. None of this changes what happens.

use std::ops::Range;

use super::{BATCH, Core, Slot};
use crate::actor::{prefetch, prefetch_task};
use crate::runtime::event::Body;

/// With fewer peers than this, their memory is in the processor's caches already.
const OUTGROWS_CACHES: usize = 4_096;
/// How many entries ahead of the running peer memory is asked for: first a peer's slot and mail,
/// and once those are here, what they point to.
const FAR: usize = NEAR + 16;
const NEAR: usize = BATCH + 12;

/// How far the handling of a window has come.
pub(super) enum Stage {
    /// The window with this number has been sorted.
    Opened(u64),
    /// The peers of these entries have been woken.
    Woken(Range<usize>),
    /// These entries are about to be handled.
    Reading(Range<u32>),
}

impl Core {
    #[inline(always)]
    pub(super) fn prefetch(&mut self, stage: Stage) {
        match stage {
            _ if self.slots.len() < OUTGROWS_CACHES => {}
            Stage::Opened(window) => self.prefetch_openings(window),
            Stage::Woken(entries) => self.anticipate(entries),
            Stage::Reading(entries) => entries.for_each(|index| {
                self.prefetch_far(index as usize + FAR);
                self.prefetch_near(index as usize + NEAR);
            }),
        }
    }

    /// A short window is over before prefetching can pay off, so the next two are begun as well.
    fn prefetch_openings(&self, window: u64) {
        (0..FAR.min(self.window.len())).for_each(|index| self.prefetch_far(index));
        (0..NEAR.min(self.window.len())).for_each(|index| self.prefetch_near(index));
        self.calendar
            .upcoming(window + 1)
            .filter_map(|event| self.slot_at(event.to.number() as u32))
            .for_each(prefetch);
        self.calendar.upcoming(window + 2).for_each(prefetch);
    }

    fn anticipate(&mut self, entries: Range<usize>) {
        self.anticipated.clear();
        for index in entries {
            if let Some((number, event)) = self.window.upcoming(index)
                && let Body::Message { id, .. } = event.body
                && let Some(slot) = self.slot_of(number)
            {
                self.anticipated.push((slot, id));
            }
        }
        self.env.states.anticipate(&self.anticipated);
    }

    #[inline]
    fn slot_at(&self, number: u32) -> Option<&Slot> {
        self.slots.get(self.slot_of(number)? as usize)
    }

    #[inline]
    fn prefetch_far(&self, index: usize) {
        if let Some((number, event)) = self.window.upcoming(index) {
            prefetch(event);
            self.slot_at(number).into_iter().for_each(prefetch);
        }
    }

    #[inline]
    fn prefetch_near(&self, index: usize) {
        if let Some((number, event)) = self.window.upcoming(index)
            && let Some(Slot { waker: Some(waker), actor, .. }) = self.slot_at(number)
        {
            prefetch_task(waker);
            actor.prefetch_for(event, &self.env);
        }
    }
}
