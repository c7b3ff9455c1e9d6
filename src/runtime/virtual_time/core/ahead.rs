//! Fetches the memory of the peers that are about to run. None of this changes what happens.

use super::{BATCH, Core, Slot};
use crate::actor::{Protocol, prefetch, prefetch_start, prefetch_task};

/// How many entries ahead of the running peer memory is asked for: first a peer's slot and mail,
/// and once those are here, what they point to.
const FAR: usize = NEAR + 16;
const NEAR: usize = BATCH + 12;

impl<P: Protocol> Core<P> {
    /// Gets ahead of a window that has just been opened. A short window is over before that can
    /// pay off, so the next two are begun as well.
    pub(super) fn prefetch_openings(&self, window: u64) {
        (0..FAR.min(self.window.len())).for_each(|index| self.prefetch_far(index));
        (0..NEAR.min(self.window.len())).for_each(|index| self.prefetch_near(index));
        self.calendar.glimpse(window + 1).flatten().for_each(|event| self.prefetch_slot(event.to.number() as u32));
        self.calendar.glimpse(window + 2).for_each(prefetch);
    }

    /// Stays ahead of the entry that is being handled.
    #[inline]
    pub(super) fn prefetch_beyond(&self, index: usize) {
        self.prefetch_far(index + FAR);
        self.prefetch_near(index + NEAR);
    }

    #[inline]
    pub(super) fn anticipate(&self, index: usize) {
        if let Some((number, Some(event))) = self.window.upcoming(index)
            && let Some(slot) = self.slot_at(number)
        {
            slot.actor.anticipate(event);
        }
    }

    #[inline]
    fn slot_at(&self, number: u32) -> Option<&Slot<P>> {
        self.slots.get(self.slot_of(number)? as usize)
    }

    #[inline]
    fn prefetch_slot(&self, number: u32) {
        if let Some(slot) = self.slot_at(number) {
            prefetch_start(slot, size_of::<Slot<P>>() - size_of::<Option<P>>());
        }
    }

    #[inline]
    fn prefetch_far(&self, index: usize) {
        if let Some((number, event)) = self.window.upcoming(index) {
            prefetch(event);
            self.prefetch_slot(number);
        }
    }

    #[inline]
    fn prefetch_near(&self, index: usize) {
        if let Some((number, Some(event))) = self.window.upcoming(index)
            && let Some(Slot { waker: Some(waker), actor, .. }) = self.slot_at(number)
        {
            prefetch_task(waker);
            actor.prefetch_for(event, &self.station);
        }
    }
}
