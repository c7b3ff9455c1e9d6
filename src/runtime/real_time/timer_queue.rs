//! Events that are not yet due.

use std::cmp::{Ordering, Reverse};
use std::collections::{BTreeMap, BinaryHeap};
use std::sync::Arc;

use crate::actor::Time;
use crate::runtime::event::Body;
use crate::runtime::group::Envelope;
use crate::runtime::udp::Port;

/// The span of one bucket, in nanoseconds.
const BUCKET: u64 = 1 << 21;

pub(super) struct Entry {
    pub due: Time,
    pub envelope: Box<Envelope>,
    /// Under `udp`, the socket that a datagram leaves by. It outlives a sender that departs.
    pub port: Option<Arc<Port>>,
}

/// An entry and its running number, so that events due together keep their order.
struct Ranked(Entry, u64);

/// Only the nearest events are kept in order. A heap of all of them would not stay in the cache.
#[derive(Default)]
pub(super) struct TimerQueue {
    /// All that falls in buckets up to `opened`.
    soon: BinaryHeap<Reverse<Ranked>>,
    later: BTreeMap<u64, Vec<Reverse<Ranked>>>,
    opened: u64,
    filed: u64,
    len: usize,
}

impl Entry {
    pub fn new(envelope: Box<Envelope>, port: Option<&Arc<Port>>) -> Self {
        let event = envelope.event;
        let is_to_cross = event.is_datagram() && !matches!(event.body, Body::Message { downloaded_by: Some(_), .. });
        Self { due: event.at, port: port.filter(|_| is_to_cross).cloned(), envelope }
    }
}

impl TimerQueue {
    pub fn file(&mut self, entry: Entry) {
        (self.filed, self.len) = (self.filed + 1, self.len + 1);
        let (bucket, ranked) = (entry.due.nanos() / BUCKET, Reverse(Ranked(entry, self.filed)));
        if bucket <= self.opened { self.soon.push(ranked) } else { self.later.entry(bucket).or_default().push(ranked) }
    }

    /// Nothing is due before this.
    pub fn next_due(&self) -> Time {
        let later =
            || self.later.first_key_value().map_or(Time::NEVER, |(bucket, _)| Time::from_nanos(bucket * BUCKET));
        self.soon.peek().map_or_else(later, |Reverse(Ranked(entry, _))| entry.due)
    }

    pub fn take_before(&mut self, limit: Time) -> Option<Entry> {
        if self.soon.is_empty() && self.next_due() < limit {
            let (bucket, entries) = self.later.pop_first()?;
            (self.opened, self.soon) = (bucket, entries.into());
        }
        if self.next_due() >= limit {
            return None;
        }
        self.len -= 1;
        self.soon.pop().map(|Reverse(Ranked(entry, _))| entry)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn messages(&self) -> usize {
        let all = self.soon.iter().chain(self.later.values().flatten());
        all.filter(|Reverse(Ranked(entry, _))| entry.envelope.event.has_message()).count()
    }
}

impl Ord for Ranked {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.0.due, self.1).cmp(&(other.0.due, other.1))
    }
}

impl PartialOrd for Ranked {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Ranked {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Ranked {}
