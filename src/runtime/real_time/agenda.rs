//! Letters that are not yet due.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::sync::Arc;

use crate::actor::Time;
use crate::runtime::troupe::Letter;
use crate::runtime::udp::Port;

pub(super) struct Entry {
    /// Letters that are due together stay in the order in which they were filed.
    rank: Reverse<(Time, u64)>,
    pub letter: Letter,
    /// Under `udp`, the socket that a datagram leaves by. It outlives a sender that departs.
    pub port: Option<Arc<Port>>,
}

#[derive(Default)]
pub(super) struct Agenda {
    entries: BinaryHeap<Entry>,
    filed: u64,
}

impl Agenda {
    pub fn file(&mut self, letter: Letter, port: Option<&Arc<Port>>) {
        self.filed += 1;
        let port = port.filter(|_| letter.is_datagram()).cloned();
        self.entries.push(Entry { rank: Reverse((letter.envelope().at, self.filed)), letter, port });
    }

    pub fn next_due(&self) -> Time {
        self.entries.peek().map_or(Time::NEVER, |entry| entry.rank.0.0)
    }

    pub fn take_before(&mut self, limit: Time) -> Option<Entry> {
        if self.next_due() < limit { self.entries.pop() } else { None }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn datagrams(&self) -> usize {
        self.entries.iter().filter(|entry| entry.letter.is_datagram()).count()
    }
}

impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        self.rank.cmp(&other.rank)
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.rank == other.rank
    }
}

impl Eq for Entry {}
