//! The events of the window under way, sorted into mailboxes.

use std::ops::Range;

use crate::runtime::event::Event;

/// A peer's mail: a stretch of the window's sorted entries.
pub(super) type Mailbox = Range<u32>;

const MOST_SPARE: usize = 1 << 14;
const FEW: usize = 32;
const DIGIT_BITS: u32 = 8;

pub(super) struct Window {
    /// For [`Event::rank`].
    pub salt: u64,
    pub events: Vec<Event>,
    /// For each event, its addressee in the high half and its place in `events` in the low.
    entries: Vec<u64>,
    /// Room for sorting.
    scratch: Vec<u64>,
    /// The entries before this have been handed out.
    handed: usize,
}

impl Window {
    pub fn new(salt: u64) -> Self {
        Self { salt, events: Vec::new(), entries: Vec::new(), scratch: Vec::new(), handed: 0 }
    }

    /// Makes room for the next one's events. What a burst has left over goes back to the allocator.
    #[inline]
    pub fn clear(&mut self) {
        self.events.shrink_to(MOST_SPARE.max(4 * self.events.len()));
        self.events.clear();
    }

    /// Sorts the events by addressee, so that handing them out walks memory forward.
    #[inline]
    pub fn sort(&mut self) {
        self.entries.clear();
        self.handed = 0;
        self.entries.extend(self.events.iter().enumerate().map(|(place, event)| entry(event, place)));
        match self.entries.len() {
            0..=4 => self.entries.sort_unstable(),
            5..=FEW => self.sort_by_counting(),
            _ => self.sort_by_radix(),
        }
    }

    /// Counts the lower addressees for each of a few entries. Unlike a usual sort, that has no branches to mispredict.
    fn sort_by_counting(&mut self) {
        // Processors compare signed numbers the fastest.
        let key = |entry: u64| ((entry >> 32) as u32).cast_signed() ^ i32::MIN;
        let (mut keys, mut unsorted, mut taken) = ([i32::MAX; FEW], [0; FEW], [0u8; FEW]);
        for (index, &entry) in self.entries.iter().enumerate().take(FEW) {
            (keys[index], unsorted[index]) = (key(entry), entry);
        }
        for &entry in &unsorted[..self.entries.len()] {
            let lower = keys.iter().map(|&other| u32::from(other < key(entry))).sum::<u32>() as usize % FEW;
            self.entries[lower + usize::from(taken[lower])] = entry;
            taken[lower] += 1;
        }
    }

    fn sort_by_radix(&mut self) {
        let bits = u32::BITS - self.entries.iter().fold(0, |all, entry| all | (entry >> 32) as u32).leading_zeros();
        let passes = bits.div_ceil(DIGIT_BITS);
        self.scratch.resize(self.entries.len(), 0);
        for pass in 0..passes {
            let (width, mut starts) = (bits.div_ceil(passes), [0u32; 1 << DIGIT_BITS]);
            let digit = |entry: u64| (entry >> 32 >> (pass * width)) as usize % (1 << width) % (1 << DIGIT_BITS);
            self.entries.iter().for_each(|&entry| starts[digit(entry)] += 1);
            starts[..1 << width].iter_mut().fold(0, |sum, start| sum + std::mem::replace(start, sum));
            for &entry in &self.entries {
                let start = &mut starts[digit(entry)];
                self.scratch[*start as usize] = entry;
                *start += 1;
            }
            std::mem::swap(&mut self.entries, &mut self.scratch);
        }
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

    /// The next addressee's mail, if all of it is `wanted`.
    pub fn next_mailbox_if(&mut self, wanted: impl Fn(&Event) -> bool) -> Option<Mailbox> {
        let (_, mailbox) = self.next_mailbox()?;
        let is_wanted = mailbox.clone().all(|index| wanted(self.event(index)));
        self.handed = if is_wanted { self.handed } else { mailbox.start as usize };
        is_wanted.then_some(mailbox)
    }

    #[inline]
    pub fn addressee(&self, index: u32) -> u32 {
        (self.entries[index as usize] >> 32) as u32
    }

    /// The addressee and event of an entry, for looking ahead.
    #[inline]
    pub fn upcoming(&self, index: usize) -> Option<(u32, &Event)> {
        let entry = *self.entries.get(index)?;
        Some(((entry >> 32) as u32, &self.events[place(entry)]))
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
        let event = |entry: u64| &self.events[place(entry)];
        // For a moment the high halves hold times, which are all within a second of the first.
        let (addressee, first) = (entries[0] >> 32 << 32, event(entries[0]).at.nanos());
        let offset = |entry: u64| event(entry).at.nanos().wrapping_sub(first).wrapping_add(1 << 31);
        entries.iter_mut().for_each(|entry| *entry = offset(*entry) << 32 | *entry ^ addressee);
        entries.sort_unstable();
        for instant in entries.chunk_by_mut(|a, b| a >> 32 == b >> 32).filter(|instant| instant.len() > 1) {
            instant.sort_by_key(|&entry| event(entry).rank(self.salt));
        }
        entries.iter_mut().for_each(|entry| *entry = addressee | u64::from(*entry as u32));
    }

    #[inline]
    pub fn event(&self, index: u32) -> &Event {
        &self.events[place(self.entries[index as usize])]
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
fn place(entry: u64) -> usize {
    entry as u32 as usize
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::actor::{PeerId, Rng, Time};
    use crate::runtime::event::Body;

    #[test]
    fn mail_of_any_amount_comes_by_addressee_and_then_by_rank() {
        for seed in 0..400 {
            let (rng, mut window) = (&mut Rng::new(seed), Window::new(seed));
            let (peers, instants) = (1 << rng.below(33), 1 << rng.below(27));
            let event = |seq| {
                let (to, from) = (PeerId::new(rng.below(peers)), PeerId::new(rng.below(3)));
                Event {
                    at: Time::from_nanos(5_000_000_000 + rng.below(instants)),
                    to,
                    from,
                    seq,
                    op: None,
                    body: Body::Uploaded,
                }
            };
            let mut events: Vec<Event> = (0..seed as u32 / 2).map(event).collect();
            window.events = events.clone();
            window.sort();
            let mut order = Vec::new();
            while let Some((_, mailbox)) = window.next_mailbox() {
                window.arrange(&mailbox);
                order.extend(mailbox.map(|index| window.event(index).seq));
            }
            events.sort_by_key(|event| (event.to, event.rank(seed)));
            assert_eq!(order, Vec::from_iter(events.iter().map(|event| event.seq)), "seed {seed}");
        }
    }
}
