//! Where heartbeats wait between two peers that watch each other.
//!
//! Such a heartbeat gets no answer and runs none of the protocol, so its receiver need not take it in
//! until it next looks at that watch. It is sent, delayed, lost and counted like any other, but waits in
//! a record that the two share, and not in the calendar. Results are the same either way, and
//! `host-cache` runs twice as fast.

use std::num::NonZeroU32;

use crate::actor::{Duration, PeerId, Time};
use crate::runtime::event::{Event, Rank};

/// Values of [`End::due`] that no heartbeat has.
const FREE: Time = Time::NEVER;
const CLOSED: Time = Time::ZERO;

/// Names one peer's end of a pair, until that peer closes it.
#[derive(Clone, Copy)]
pub(in crate::runtime) struct EndId(NonZeroU32);

/// Has room for one heartbeat on its way to this end.
#[derive(Clone, Copy)]
struct End {
    due: Time,
    seq: u32,
    /// The latency towards this end in nanoseconds, if it is certain and fits.
    latency: Option<NonZeroU32>,
}

#[derive(Default)]
pub(in crate::runtime) struct Pairs {
    /// Those of a pair are side by side.
    ends: Vec<End>,
    vacant: Vec<EndId>,
    /// The time, sender and number of the highest in rank of the events that the running peer has begun.
    latest: Option<(Time, PeerId, u32)>,
}

impl EndId {
    #[inline]
    pub fn other(self) -> Self {
        // Ends are numbered from 2, so none is next to 0.
        Self(NonZeroU32::new(self.0.get() ^ 1).unwrap_or(self.0))
    }

    #[inline]
    fn place(self) -> usize {
        self.0.get() as usize - 2
    }
}

impl Pairs {
    #[inline]
    fn end(&self, id: EndId) -> &End {
        &self.ends[id.place()]
    }

    #[inline]
    fn end_mut(&mut self, id: EndId) -> &mut End {
        &mut self.ends[id.place()]
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.ends.len() == 2 * self.vacant.len()
    }

    /// Opens two ends, given the latency towards each if it is certain.
    pub fn open(&mut self, latencies: [Option<Duration>; 2]) -> Option<[EndId; 2]> {
        let in_nanos = |latency: Duration| NonZeroU32::new(latency.as_nanos().try_into().ok()?);
        let ends = latencies.map(|latency| End { due: FREE, seq: 0, latency: latency.and_then(in_nanos) });
        let first = self.vacant.pop().or_else(|| {
            let first = EndId(NonZeroU32::new((self.ends.len() + 2).try_into().ok()?)?);
            self.ends.extend(ends);
            Some(first)
        })?;
        [*self.end_mut(first), *self.end_mut(first.other())] = ends;
        Some([first, first.other()])
    }

    /// Whatever was waiting at this end is forgotten.
    pub fn close(&mut self, id: EndId) {
        self.end_mut(id).due = CLOSED;
        if self.end(id.other()).due == CLOSED {
            self.vacant.push(id);
        }
    }

    /// Whether nothing more can come to this end.
    #[inline]
    pub fn is_abandoned(&self, id: EndId) -> bool {
        self.ends[id.place() ^ 1].due == CLOSED && self.is_free(id)
    }

    #[inline]
    pub fn is_free(&self, id: EndId) -> bool {
        self.end(id).due == FREE
    }

    #[inline]
    pub fn latency_to(&self, id: EndId) -> Option<Duration> {
        self.end(id).latency.map(|nanos| Duration::from_nanos(nanos.get().into()))
    }

    /// The end must be [free](Self::is_free).
    #[inline]
    pub fn put(&mut self, id: EndId, due: Time, seq: u32) {
        let end = self.end_mut(id);
        (end.due, end.seq) = (due, seq);
    }

    /// The time and number of the heartbeat that waits at this end.
    #[inline]
    pub fn waiting(&self, id: EndId) -> Option<(Time, u32)> {
        let End { due, seq, .. } = *self.end(id);
        (due != FREE).then_some((due, seq))
    }

    #[inline]
    pub fn clear(&mut self, id: EndId) {
        self.end_mut(id).due = FREE;
    }

    pub fn in_flight(&self) -> usize {
        self.ends.iter().filter(|end| ![FREE, CLOSED].contains(&end.due)).count()
    }

    /// Call it as a peer begins an event of its mailbox, and with none before an observation.
    #[inline]
    pub fn begin(&mut self, event: Option<&Event>) {
        self.latest = event.map(|event| (event.at, event.from, event.seq));
    }

    /// Whether the running peer has begun an event that comes after this one of its own.
    pub fn is_past(&self, event: &Event, salt: u64) -> bool {
        let rank = |(at, from, seq)| -> Rank { Event { at, from, seq, ..*event }.rank(salt) };
        self.latest.is_some_and(|latest| event.rank(salt) < rank(latest))
    }
}
