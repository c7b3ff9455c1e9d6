//! Counts that each thread keeps by itself. They are all sums, so neither the order of events nor
//! their division among threads can show in the totals.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::actor::OpId;
use crate::network::DropCause;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct KindCount {
    pub sent: u64,
    pub delivered: u64,
    /// Of those sent.
    pub bytes: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Dropped {
    pub loss: u64,
    pub partition: u64,
    pub dead: u64,
    pub overflow: u64,
}

impl Dropped {
    pub fn total(&self) -> u64 {
        self.loss + self.partition + self.dead + self.overflow
    }
}

/// Dials and openings are counted at the dialler, and ends wherever a protocol is told of one.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ConnectionCounts {
    pub dialled: u64,
    pub opened: u64,
    pub refused: u64,
    /// Dials that the dialler reset before they had opened.
    pub withdrawn: u64,
    pub reset: u64,
    pub timed_out: u64,
    /// Sends that a full buffer refused.
    pub pushed_back: u64,
    pub resent_bytes: u64,
}

impl ConnectionCounts {
    fn add(&mut self, other: &Self) {
        self.dialled += other.dialled;
        self.opened += other.opened;
        self.refused += other.refused;
        self.withdrawn += other.withdrawn;
        self.reset += other.reset;
        self.timed_out += other.timed_out;
        self.pushed_back += other.pushed_back;
        self.resent_bytes += other.resent_bytes;
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct DiskCounts {
    /// Appends and removals count as writes.
    pub writes: u64,
    pub syncs: u64,
    /// Those that a crash has undone, wholly or in part.
    pub lost_writes: u64,
}

/// The part of a [`Tally`] that is small enough to gather at every observation.
#[derive(Clone, Debug, Default)]
pub(crate) struct Traffic {
    pub by_kind: Vec<KindCount>,
    pub wire_bytes: u64,
    pub duplicated: u64,
    pub corrupted: u64,
    pub disk: DiskCounts,
    pub dropped: Dropped,
    pub stopped_by_nat: u64,
    pub contact_requests: u64,
    pub connections: ConnectionCounts,
    /// The faults on kinds of message that have met one.
    pub faults_met: BTreeSet<usize>,
    pub counters: BTreeMap<&'static str, u64>,
    /// What the adversaries of each class of hosts have done.
    pub acts: BTreeMap<usize, u64>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Tally {
    pub traffic: Traffic,
    /// Messages sent for each operation, by its index.
    pub by_operation: Vec<u64>,
    /// Messages sent for each workload and kind, with the workloads as rows.
    pub by_workload: Vec<u64>,
    /// The sum of the hashes of all events.
    pub digest: u64,
    /// Runtimes count these where they lie, at the end, so that the accounts can fail to balance.
    pub in_flight: u64,
    /// A node serves operations without end, and so must keep no count for each.
    pub ignores_operations: bool,
}

#[inline]
fn add_at(counts: &mut Vec<u64>, index: usize, amount: u64) {
    if index >= counts.len() {
        counts.resize(index + 1, 0);
    }
    counts[index] += amount;
}

impl Traffic {
    pub fn total(&self) -> KindCount {
        self.by_kind.iter().fold(KindCount::default(), |total, kind| total.plus(kind))
    }

    pub fn add(&mut self, other: &Self) {
        self.by_kind.resize(other.by_kind.len(), KindCount::default());
        for (mine, theirs) in self.by_kind.iter_mut().zip(&other.by_kind) {
            *mine = mine.plus(theirs);
        }
        self.wire_bytes += other.wire_bytes;
        self.duplicated += other.duplicated;
        self.corrupted += other.corrupted;
        self.disk.writes += other.disk.writes;
        self.disk.syncs += other.disk.syncs;
        self.disk.lost_writes += other.disk.lost_writes;
        self.dropped.loss += other.dropped.loss;
        self.dropped.partition += other.dropped.partition;
        self.dropped.dead += other.dropped.dead;
        self.dropped.overflow += other.dropped.overflow;
        self.stopped_by_nat += other.stopped_by_nat;
        self.contact_requests += other.contact_requests;
        self.connections.add(&other.connections);
        self.faults_met.extend(&other.faults_met);
        other.acts.iter().for_each(|(&class, count)| *self.acts.entry(class).or_default() += count);
        for (&name, amount) in &other.counters {
            *self.counters.entry(name).or_default() += amount;
        }
    }
}

impl KindCount {
    fn plus(self, other: &Self) -> Self {
        Self {
            sent: self.sent + other.sent,
            delivered: self.delivered + other.delivered,
            bytes: self.bytes + other.bytes,
        }
    }
}

impl Tally {
    pub fn new(kinds: usize) -> Self {
        let traffic = Traffic { by_kind: vec![KindCount::default(); kinds], ..Traffic::default() };
        Self { traffic, ..Self::default() }
    }

    #[inline(always)]
    pub fn count_sent(&mut self, kind: usize, messages: u64, bytes_each: usize, op: Option<OpId>) {
        let count = &mut self.traffic.by_kind[kind];
        count.sent += messages;
        count.bytes += messages * bytes_each as u64;
        if let Some(op) = op
            && !self.ignores_operations
        {
            add_at(&mut self.by_operation, op.index(), messages);
            add_at(&mut self.by_workload, op.workload() * self.traffic.by_kind.len() + kind, messages);
        }
    }

    pub fn count_dropped(&mut self, cause: DropCause) {
        let dropped = &mut self.traffic.dropped;
        *match cause {
            DropCause::Loss => &mut dropped.loss,
            DropCause::Partition => &mut dropped.partition,
            DropCause::Nat => &mut self.traffic.stopped_by_nat,
            DropCause::Dead => &mut dropped.dead,
            DropCause::Overflow => &mut dropped.overflow,
        } += 1;
    }

    pub fn add(&mut self, other: &Self) {
        self.traffic.add(&other.traffic);
        for (mine, theirs) in
            [(&mut self.by_operation, &other.by_operation), (&mut self.by_workload, &other.by_workload)]
        {
            theirs.iter().enumerate().rev().for_each(|(index, &amount)| add_at(mine, index, amount));
        }
        self.digest = self.digest.wrapping_add(other.digest);
        self.in_flight += other.in_flight;
    }
}
