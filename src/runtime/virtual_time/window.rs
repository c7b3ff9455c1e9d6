//! The events of the window under way, sorted into mailboxes.

use std::ops::Range;

use super::calendar::{CHUNK, Chunk};
use crate::runtime::event::{Event, Rank};

/// A peer's mail: a stretch of the window's sorted entries. No event is copied to deliver it.
pub(super) type Mailbox = Range<u32>;

pub(super) struct Window {
    /// For [`Event::rank`].
    pub salt: u64,
    pub chunks: Vec<Chunk>,
    /// For each event, its addressee in the high half and its place among the chunks in the low.
    entries: Vec<u64>,
    ranked: Vec<(Rank, u64)>,
    /// The entries before this have been handed out.
    handed: usize,
}

impl Window {
    pub fn new(salt: u64) -> Self {
        Self { salt, chunks: Vec::new(), entries: Vec::new(), ranked: Vec::new(), handed: 0 }
    }

    /// Sorts the events in the chunks by addressee, so that handing them out walks memory forward.
    #[inline]
    pub fn sort(&mut self) {
        self.entries.clear();
        self.handed = 0;
        for (index, chunk) in self.chunks.iter().enumerate() {
            self.entries.extend(chunk.iter().enumerate().map(|(place, event)| entry(event, index * CHUNK + place)));
        }
        self.entries.sort_unstable();
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether all of it has been handed out.
    pub fn is_over(&self) -> bool {
        self.handed == self.entries.len()
    }

    #[inline]
    pub fn is_handed_out(&self, index: usize) -> bool {
        index < self.handed
    }

    /// The next addressee's number and mail.
    #[inline]
    pub fn next_mailbox(&mut self) -> Option<(u32, Mailbox)> {
        let (start, addressee) = (self.handed, self.entries.get(self.handed)? >> 32);
        self.handed += self.entries[start..].iter().take_while(|&entry| entry >> 32 == addressee).count();
        Some((addressee as u32, start as u32..self.handed as u32))
    }

    #[inline]
    pub fn addressee(&self, index: u32) -> u32 {
        (self.entries[index as usize] >> 32) as u32
    }

    /// The addressee and event of an entry, for looking ahead.
    #[inline]
    pub fn upcoming(&self, index: usize) -> Option<(u32, &Event)> {
        let entry = *self.entries.get(index)?;
        let (chunk, item) = place(entry);
        Some(((entry >> 32) as u32, &self.chunks[chunk][item]))
    }

    /// Puts a mailbox in the order in which its events must be handled.
    #[inline]
    pub fn arrange(&mut self, mailbox: &Mailbox) {
        if mailbox.end - mailbox.start > 1 {
            self.arrange_several(mailbox);
        }
    }

    fn arrange_several(&mut self, mailbox: &Mailbox) {
        let entries = &mut self.entries[mailbox.start as usize..mailbox.end as usize];
        let rank = |&entry: &u64| (self.chunks[place(entry).0][place(entry).1].rank(self.salt), entry);
        self.ranked.clear();
        self.ranked.extend(entries.iter().map(rank));
        self.ranked.sort_unstable();
        entries.iter_mut().zip(&self.ranked).for_each(|(entry, (_, ranked))| *entry = *ranked);
    }

    #[inline]
    pub fn event(&self, index: u32) -> &Event {
        let (chunk, item) = place(self.entries[index as usize]);
        &self.chunks[chunk][item]
    }

    /// The events that have not been handed out.
    pub fn remaining(&self) -> impl Iterator<Item = &Event> {
        (self.handed..self.len()).map(|index| self.event(index as u32))
    }
}

#[inline]
fn entry(event: &Event, place: usize) -> u64 {
    event.to.number().min(u32::MAX.into()) << 32 | place as u64
}

#[inline]
fn place(entry: u64) -> (usize, usize) {
    (entry as u32 as usize / CHUNK, entry as u32 as usize % CHUNK)
}
