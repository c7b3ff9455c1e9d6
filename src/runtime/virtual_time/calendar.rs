//! A calendar queue: events filed by the number of their window, in no order within it.
//!
//! Only the nearest windows have a bucket each. Later events wait packed by the page, and the latest by the
//! volume, so that filing a timer touches memory that is in the cache.

use std::collections::BTreeMap;

use crate::actor::prefetch_start;
use crate::runtime::event::Event;

/// Windows are stored in chunks of this many events, which are reused. A window's memory thus
/// follows its load, and nothing is copied as it grows.
pub(super) const CHUNK: usize = 32;
const FEWEST_SPARE: usize = 256;
/// Windows in a page, and in a volume.
const PAGE: u64 = 64;
const VOLUME: u64 = PAGE * PAGE;
/// A ring has the windows of two pages, or the pages of two volumes: the one under way, and the next.
const RING: usize = 2 * PAGE as usize;

type Chunk = Vec<Event>;

#[repr(align(64))]
struct Bucket {
    last: Chunk,
    full: Vec<Chunk>,
    /// The earliest window of its events. It is kept only for pages and volumes.
    first_window: u64,
}

struct Ring {
    buckets: Box<[Bucket; RING]>,
    /// A bit for each bucket that holds something.
    occupied: [u64; 2],
}

pub(super) struct Calendar {
    windows: Ring,
    pages: Ring,
    volumes: BTreeMap<u64, Bucket>,
    /// No event is earlier than this window.
    cursor: u64,
    spare: Vec<Chunk>,
    len: usize,
}

impl Bucket {
    const EMPTY: Self = Self { last: Vec::new(), full: Vec::new(), first_window: u64::MAX };

    #[inline(always)]
    fn push(&mut self, event: &Event, spare: &mut Vec<Chunk>) {
        if self.last.len() == self.last.capacity() {
            self.begin_chunk(spare);
        }
        self.last.push(*event);
        prefetch_start(&self.last[self.last.len()..], 2 * size_of::<Event>());
    }

    #[inline(never)]
    fn begin_chunk(&mut self, spare: &mut Vec<Chunk>) {
        let full = std::mem::replace(&mut self.last, spare.pop().unwrap_or_else(|| Vec::with_capacity(CHUNK)));
        if !full.is_empty() {
            self.full.push(full);
        }
    }

    fn events(&self) -> impl Iterator<Item = &Event> {
        self.full.iter().chain([&self.last]).flatten()
    }
}

impl Ring {
    fn new() -> Self {
        Self { buckets: Box::new([Bucket::EMPTY; _]), occupied: [0; 2] }
    }

    #[inline]
    fn occupy(&mut self, number: u64) -> &mut Bucket {
        self.occupied[(number / PAGE % 2) as usize] |= 1 << (number % PAGE);
        &mut self.buckets[number as usize % RING]
    }

    #[inline]
    fn vacate(&mut self, number: u64) -> &mut Bucket {
        self.occupied[(number / PAGE % 2) as usize] &= !(1 << (number % PAGE));
        &mut self.buckets[number as usize % RING]
    }

    /// The first number from `start` on whose bucket holds something. No earlier one does.
    #[inline]
    fn first_from(&self, start: u64) -> Option<u64> {
        let half = (start / PAGE % 2) as usize;
        let (near, far) = (self.occupied[half], self.occupied[half ^ 1]);
        let place = if near != 0 { near.trailing_zeros() } else { u64::BITS + far.trailing_zeros() };
        (near | far != 0).then(|| start / PAGE * PAGE + u64::from(place))
    }
}

impl Calendar {
    pub fn new() -> Self {
        Self {
            windows: Ring::new(),
            pages: Ring::new(),
            volumes: BTreeMap::new(),
            cursor: 0,
            spare: Vec::new(),
            len: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn last_taken(&self) -> u64 {
        self.cursor
    }

    pub fn events(&self) -> impl Iterator<Item = &Event> {
        self.windows.buckets.iter().chain(&*self.pages.buckets).chain(self.volumes.values()).flat_map(Bucket::events)
    }

    /// For looking ahead: what a window that is soon to come holds so far, if that is at most two chunks.
    #[inline]
    pub fn upcoming(&self, window: u64) -> [&[Event]; 2] {
        let bucket = &self.windows.buckets[window as usize % RING];
        match &bucket.full[..] {
            [] => [&bucket.last, &[]],
            [full] => [&bucket.last, full],
            _ => [&[], &[]],
        }
    }

    /// `window` must not be before the one last taken.
    #[inline(always)]
    pub fn push(&mut self, window: u64, event: &Event) {
        self.len += 1;
        if window / PAGE - self.cursor / PAGE < 2 {
            self.windows.occupy(window).push(event, &mut self.spare);
        } else {
            self.push_later(window, event);
        }
    }

    fn push_later(&mut self, window: u64, event: &Event) {
        let bucket = if window / VOLUME - self.cursor / VOLUME < 2 {
            self.pages.occupy(window / PAGE)
        } else {
            self.volumes.entry(window / VOLUME).or_insert(Bucket::EMPTY)
        };
        bucket.first_window = bucket.first_window.min(window);
        bucket.push(event, &mut self.spare);
    }

    /// The earliest window that holds something.
    #[inline]
    pub fn first_window(&self) -> Option<u64> {
        self.windows.first_from(self.cursor).or_else(|| {
            let page = self.pages.first_from(self.cursor / PAGE).map(|page| &self.pages.buckets[page as usize % RING]);
            page.or_else(|| self.volumes.values().next()).map(|bucket| bucket.first_window)
        })
    }

    /// Adds to `events` those of `window`, which must be the first. `window_of` files the events that come nearer.
    #[inline]
    pub fn take(&mut self, window: u64, events: &mut Vec<Event>, window_of: impl Fn(&Event) -> u64) {
        let turns_page = window / PAGE != self.cursor / PAGE;
        self.cursor = window;
        if turns_page {
            self.bring_nearer(window_of);
        }
        let Bucket { last, full, .. } = std::mem::replace(self.windows.vacate(window), Bucket::EMPTY);
        let count = full.len() * CHUNK + last.len();
        self.len -= count;
        events.reserve(count);
        let mut empty = |chunk: Chunk| {
            events.extend_from_slice(&chunk);
            self.recycle(chunk);
        };
        full.into_iter().for_each(&mut empty);
        empty(last);
    }

    fn bring_nearer(&mut self, window_of: impl Fn(&Event) -> u64) {
        // Pages go first, since a volume may fill the same buckets with later ones.
        for page in [0, 1].map(|ahead| self.cursor / PAGE + ahead) {
            let bucket = std::mem::replace(self.pages.vacate(page), Bucket::EMPTY);
            self.refile(bucket, &window_of);
        }
        while let Some(volume) = self.volumes.first_entry().filter(|it| it.key() - self.cursor / VOLUME < 2) {
            let bucket = volume.remove();
            self.refile(bucket, &window_of);
        }
    }

    fn refile(&mut self, Bucket { last, full, .. }: Bucket, window_of: impl Fn(&Event) -> u64) {
        for chunk in full.into_iter().chain([last]).filter(|chunk| !chunk.is_empty()) {
            self.len -= chunk.len();
            chunk.iter().for_each(|event| self.push(window_of(event), event));
            self.recycle(chunk);
        }
    }

    #[inline]
    fn recycle(&mut self, mut chunk: Chunk) {
        // What a burst leaves over goes back to the allocator.
        if self.spare.len() < FEWEST_SPARE + self.len / CHUNK / 3 {
            chunk.clear();
            self.spare.push(chunk);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::actor::{PeerId, Rng, Time};
    use crate::runtime::event::Body;

    #[test]
    fn it_gives_each_window_whole_and_in_order_at_every_distance() {
        for seed in 0..60 {
            let (mut calendar, mut expected, mut rng) =
                (Calendar::new(), BTreeMap::<u64, Vec<u32>>::new(), Rng::new(seed));
            let (mut now, mut seq) = (0, 0);
            for _ in 0..2_000 {
                for _ in 0..rng.below(2 + seed % 3 * 20) {
                    let reach = 1 << rng.below(1 + seed % 20);
                    let (window, peer) = (now + rng.below(reach), PeerId::new(0));
                    let event = Event {
                        at: Time::from_nanos(window),
                        to: peer,
                        from: peer,
                        seq,
                        op: None,
                        body: Body::Uploaded,
                    };
                    calendar.push(window, &event);
                    expected.entry(window).or_default().push(seq);
                    seq += 1;
                }
                assert_eq!(calendar.first_window(), expected.keys().next().copied());
                let Some((window, due)) = expected.pop_first() else { continue };
                let mut events = Vec::new();
                calendar.take(window, &mut events, |event| event.at.nanos());
                let mut taken: Vec<u32> = events.iter().map(|event| event.seq).collect();
                taken.sort_unstable();
                assert_eq!(taken, due);
                now = window;
            }
            let left: usize = expected.values().map(Vec::len).sum();
            assert_eq!([calendar.len(), calendar.events().count()], [left; 2]);
        }
    }
}
