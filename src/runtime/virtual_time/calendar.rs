//! A calendar queue: events filed by the number of their window, in no order within it.

use std::collections::BTreeMap;

use crate::actor::{prefetch, prefetch_start};
use crate::runtime::event::Event;

/// Windows are stored in chunks of this many events, which are reused. A window's memory thus
/// follows its load, and nothing is copied as it grows.
pub(super) const CHUNK: usize = 32;
const FEWEST_SPARE: usize = 256;
/// The ring holds this many pages, the first of them under way. Later windows wait by the page.
const PAGES: u64 = 8;
const PAGE: u64 = 1024;
const RING: usize = (PAGES * PAGE) as usize;

pub(super) type Chunk = Vec<Event>;

struct Bucket {
    last: Chunk,
    full: Vec<Chunk>,
}

/// The events of a far page, and the earliest of their windows.
struct Page {
    first_window: u64,
    events: Bucket,
}

pub(super) struct Calendar {
    ring: Vec<Bucket>,
    /// A bit for each bucket of the ring that holds something, and one for each word of those bits.
    occupied: [u64; RING / 64],
    occupied_words: u128,
    far: BTreeMap<u64, Page>,
    /// No event is earlier than this window.
    cursor: u64,
    spare: Vec<Chunk>,
    len: usize,
}

impl Bucket {
    const EMPTY: Self = Self { last: Vec::new(), full: Vec::new() };

    #[inline]
    fn push(&mut self, event: Event, spare: &mut Vec<Chunk>) {
        if self.last.len() == self.last.capacity() {
            let full = std::mem::replace(&mut self.last, spare.pop().unwrap_or_else(|| Vec::with_capacity(CHUNK)));
            if !full.is_empty() {
                self.full.push(full);
            }
            spare
                .last_mut()
                .into_iter()
                .for_each(|next| prefetch_start(next.spare_capacity_mut(), 2 * size_of::<Event>()));
        }
        self.last.push(event);
        self.last.spare_capacity_mut().get(1).into_iter().for_each(prefetch);
    }

    fn events(&self) -> impl Iterator<Item = &Event> {
        self.full.iter().chain([&self.last]).flatten()
    }
}

impl Calendar {
    pub fn new() -> Self {
        let ring = (0..RING).map(|_| Bucket::EMPTY).collect();
        Self { ring, occupied: [0; _], occupied_words: 0, far: BTreeMap::new(), cursor: 0, spare: Vec::new(), len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn events(&self) -> impl Iterator<Item = &Event> {
        self.ring.iter().chain(self.far.values().map(|page| &page.events)).flat_map(Bucket::events)
    }

    /// The last few chunks of a window that is soon to come, for looking ahead.
    #[inline]
    pub fn upcoming(&self, window: u64) -> impl Iterator<Item = &Event> {
        let bucket = &self.ring[window as usize % RING];
        bucket.full.iter().rev().take(2).chain([&bucket.last]).flatten()
    }

    /// `window` must not be before the one last taken.
    #[inline]
    pub fn push(&mut self, window: u64, event: Event) {
        self.len += 1;
        if window / PAGE - self.cursor / PAGE < PAGES {
            let place = window as usize % RING;
            if self.ring[place].last.is_empty() {
                self.occupied[place / 64] |= 1 << (place % 64);
                self.occupied_words |= 1 << (place / 64);
            }
            self.ring[place].push(event, &mut self.spare);
        } else {
            self.push_far(window, event);
        }
    }

    fn push_far(&mut self, window: u64, event: Event) {
        let page = self.far.entry(window / PAGE).or_insert(Page { first_window: window, events: Bucket::EMPTY });
        page.first_window = page.first_window.min(window);
        page.events.push(event, &mut self.spare);
    }

    /// The earliest window that holds something.
    #[inline]
    pub fn first_window(&self) -> Option<u64> {
        if self.occupied_words == 0 {
            return self.far.first_key_value().map(|(_, page)| page.first_window);
        }
        let start = self.cursor as usize % RING;
        let ahead_in_word = self.occupied[start / 64] >> (start % 64);
        if ahead_in_word != 0 {
            return Some(self.cursor + u64::from(ahead_in_word.trailing_zeros()));
        }
        let next_word = start / 64 + 1;
        let word =
            (next_word + self.occupied_words.rotate_right(next_word as u32).trailing_zeros() as usize) % (RING / 64);
        let place = word * 64 + self.occupied[word].trailing_zeros() as usize;
        Some(self.cursor + ((place + RING - start) % RING) as u64)
    }

    /// Moves the events of `window`, before which there must be none, into `chunks`. All chunks
    /// but the last are full. `window_of` files the events that come in from far pages.
    #[inline]
    pub fn take(&mut self, window: u64, chunks: &mut Vec<Chunk>, window_of: impl Fn(&Event) -> u64) {
        let turns_page = window / PAGE != self.cursor / PAGE;
        self.cursor = window;
        if turns_page {
            self.bring_near(window_of);
        }
        let place = window as usize % RING;
        let bucket = &mut self.ring[place];
        if bucket.last.is_empty() {
            return;
        }
        self.len -= bucket.full.len() * CHUNK + bucket.last.len();
        if !bucket.full.is_empty() {
            chunks.extend(std::mem::take(&mut bucket.full));
        }
        chunks.push(std::mem::take(&mut bucket.last));
        self.occupied[place / 64] &= !(1 << (place % 64));
        if self.occupied[place / 64] == 0 {
            self.occupied_words &= !(1 << (place / 64));
        }
    }

    fn bring_near(&mut self, window_of: impl Fn(&Event) -> u64) {
        while let Some(page) = self.far.first_entry().filter(|page| page.key() - self.cursor / PAGE < PAGES) {
            let Bucket { last, full } = page.remove().events;
            for mut chunk in full.into_iter().chain([last]) {
                self.len -= chunk.len();
                chunk.drain(..).for_each(|event| self.push(window_of(&event), event));
                self.spare.push(chunk);
            }
        }
    }

    /// Takes back chunks for reuse.
    #[inline]
    pub fn recycle(&mut self, chunks: &mut Vec<Chunk>) {
        while let Some(mut chunk) = chunks.pop() {
            // What a burst leaves over goes back to the allocator.
            if self.spare.len() < FEWEST_SPARE + self.len / CHUNK / 3 {
                chunk.clear();
                self.spare.push(chunk);
            }
        }
    }
}
