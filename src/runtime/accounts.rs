//! What the observer learns from one shard: the counts of messages, the digest, the notes and the trace.

use std::fmt::Debug;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::config::{RunConfig, Tracing};
use super::event::{Body, Event};
use super::sender::Sender;
use crate::actor::{Key, Mark, Measurement, OpId, PeerId, Time, mix};
use crate::network::{DropCause, datagram_on_wire};
use crate::observe::{Account, EventKind, Note, NoteKind, Patterns, Tally, TraceEvent, Traced};

pub(crate) struct Accounts {
    config: Arc<RunConfig>,
    pub tally: Tally,
    pub notes: Vec<Note>,
    /// Only in the runs of a search.
    pub patterns: Option<Box<Patterns>>,
    /// About how much it has told of events and states.
    pub(super) bytes_described: usize,
    /// By slot: what no longer fitted into a sender's counts.
    spilled: FxHashMap<u32, [u64; 3]>,
}

/// The places of a sender's counts.
#[derive(Clone, Copy)]
enum Column {
    Sent,
    BytesSent,
    BytesReceived,
}

impl Accounts {
    pub(super) fn new(config: Arc<RunConfig>) -> Self {
        let patterns = (config.tracing == Tracing::Patterns).then(Box::default);
        Self {
            tally: Tally::new(config.kinds.names().len()),
            config,
            patterns,
            bytes_described: 0,
            notes: Vec::new(),
            spilled: FxHashMap::default(),
        }
    }

    pub(super) fn note(&mut self, at: Time, peer: PeerId, kind: NoteKind) {
        self.notes.push(Note { at, peer, kind });
    }

    /// Without `hops`, it is a further copy of the broadcast.
    pub(super) fn note_acceptance(&mut self, at: Time, peer: PeerId, key: Key, hops: Option<u32>) {
        if hops.is_some() {
            self.digest(at, peer, mix(EventKind::Accept as u64, key.0));
            self.describe(EventKind::Accept, at, peer, None, Some(&key));
        }
        self.note(at, peer, NoteKind::Accepted(key, hops));
    }

    pub(super) fn note_mark(&mut self, at: Time, peer: PeerId, mark: Mark) {
        if let Some(name) = self.config.marks.name(mark) {
            let kind = if matches!(mark, Mark::State(_)) { EventKind::Reach } else { EventKind::RarePath };
            self.describe(kind, at, peer, None, Some(&format_args!("{name}")));
        }
        self.note(at, peer, NoteKind::Marked(mark));
    }

    /// Adds an event to the digest. That is a sum, so the order in which threads add to it cannot show.
    #[inline]
    pub(super) fn digest(&mut self, at: Time, peer: PeerId, detail: u64) {
        let hash = fold(at.nanos() ^ peer.number().rotate_left(40), detail);
        self.tally.digest = self.tally.digest.wrapping_add(hash);
    }

    /// Adds what has left at the time of `event`: a hash of it, and when it is `due` if it will arrive.
    #[inline(always)]
    pub(super) fn digest_passage(&mut self, event: &Event, hash: u64, due: Option<Time>) {
        self.digest(event.at, event.from, fold(hash ^ event.to.number().rotate_left(32), due.map_or(0, Time::nanos)));
    }

    /// Counts so many `messages`, all alike.
    #[inline(always)]
    pub(super) fn count_sent(&mut self, sender: &mut Sender, op: Option<OpId>, messages: usize, each: Measurement) {
        self.tally.count_sent(each.kind, messages as u64, each.bytes, op);
        self.count(sender, Column::Sent, messages);
        self.count(sender, Column::BytesSent, messages * each.bytes);
    }

    /// Counts what so many messages, all alike, take on the wire as datagrams.
    #[inline]
    pub(super) fn count_datagrams(&mut self, messages: usize, each: Measurement) {
        self.tally.traffic.wire_bytes += messages as u64 * datagram_on_wire(each.bytes as u64);
    }

    /// `bytes` is the size of all of them together.
    #[inline]
    pub(super) fn count_arrivals(&mut self, receiver: &mut Sender, kind: u16, messages: u64, bytes: usize) {
        self.count(receiver, Column::BytesReceived, bytes);
        self.tally.traffic.by_kind[usize::from(kind)].delivered += messages;
    }

    #[inline(always)]
    pub(super) fn count_delivery(&mut self, receiver: &mut Sender, datagram: &Event) {
        let bytes = match datagram.body {
            Body::Message { bytes, .. } => bytes as usize,
            Body::Beat(beat) => self.config.measure(beat).bytes,
            _ => 0,
        };
        self.count_arrivals(receiver, self.config.kind_of(datagram), 1, bytes);
        self.describe_datagram(EventKind::Deliver, datagram.to, datagram, None, |_| {});
    }

    pub(super) fn count_drop(&mut self, place: PeerId, datagram: &Event, cause: DropCause) {
        self.tally.count_dropped(cause);
        self.digest(datagram.at, place, mix(cause as u64, datagram.seq.into()));
        self.describe_datagram(EventKind::Drop, place, datagram, None, |line| line.cause = Some(cause));
    }

    #[inline]
    fn count(&mut self, sender: &mut Sender, column: Column, amount: usize) {
        let sum = u64::from(sender.counts[column as usize]) + amount as u64;
        sender.counts[column as usize] = sum.try_into().unwrap_or_else(|_| self.spill(sender.slot, column, sum));
    }

    #[cold]
    fn spill(&mut self, slot: u32, column: Column, sum: u64) -> u32 {
        self.spilled.entry(slot).or_default()[column as usize] += sum;
        0
    }

    /// What this life has sent and received so far.
    pub(super) fn of(&self, sender: &Sender, received: u64) -> Account {
        let spilled = self.spilled.get(&sender.slot).copied().unwrap_or_default();
        let total = |column: Column| spilled[column as usize] + u64::from(sender.counts[column as usize]);
        let [sent, bytes_sent, bytes_received] = [Column::Sent, Column::BytesSent, Column::BytesReceived].map(total);
        Account { sent, received, bytes_sent, bytes_received }
    }

    /// Tells the observer the account of a life that is over, and clears it for the next.
    pub(super) fn close(&mut self, now: Time, sender: &mut Sender, received: u64) {
        self.note(now, sender.me, NoteKind::Gone(Box::new(self.of(sender, received))));
        self.spilled.remove(&sender.slot);
        sender.counts = [0; _];
    }

    #[inline]
    pub(super) fn describes(&self, at: Time) -> bool {
        /// More than a recording takes. A storm would otherwise fill the memory before anyone could stop the run.
        const MOST_BYTES: usize = 400_000_000;
        self.config.describes_events
            && !matches!(self.config.tracing, Tracing::States { from } if at < from || self.bytes_described > MOST_BYTES)
    }

    /// Describes something other than a datagram, if the trace or the log is listening.
    #[inline]
    pub(super) fn describe(
        &mut self,
        kind: EventKind,
        at: Time,
        peer: PeerId,
        op: Option<OpId>,
        detail: Option<&dyn Debug>,
    ) {
        if self.describes(at) {
            self.record(at, peer, TraceEvent::new(kind, at, self.config.names.of(peer), op, detail));
        }
    }

    /// Likewise for what happens to a datagram at `place`. `amend` adds what is particular to that.
    #[inline]
    pub(super) fn describe_datagram(
        &mut self,
        kind: EventKind,
        place: PeerId,
        datagram: &Event,
        detail: Option<&dyn Debug>,
        amend: impl FnOnce(&mut TraceEvent),
    ) {
        if self.describes(datagram.at) {
            let mut line = self.line_of(kind, place, datagram, detail);
            amend(&mut line);
            self.record(datagram.at, place, line);
        }
    }

    #[cold]
    fn line_of(&self, kind: EventKind, place: PeerId, datagram: &Event, detail: Option<&dyn Debug>) -> TraceEvent {
        let names = &self.config.names;
        TraceEvent {
            from: Some(names.of(datagram.from)),
            to: Some(names.of(datagram.to)),
            seq: Some(datagram.seq),
            kind: Some(self.config.kinds.names()[usize::from(self.config.kind_of(datagram))].clone()),
            ..TraceEvent::new(kind, datagram.at, names.of(place), datagram.op, detail)
        }
    }

    #[cold]
    fn record(&mut self, at: Time, peer: PeerId, line: TraceEvent) {
        line.log();
        self.bytes_described += line.size();
        if self.config.tracing.has_events() {
            self.note(at, peer, NoteKind::Traced(Traced::Event(Box::new(line))));
        }
    }
}

/// The two halves of a wide product, as in wyhash. It takes a third of the time of [`mix`], and every event pays for it.
#[inline(always)]
fn fold(first: u64, second: u64) -> u64 {
    let product = u128::from(first ^ 0x9e37_79b9_7f4a_7c15) * u128::from(second ^ 0xbf58_476d_1ce4_e5b9);
    (product >> 64) as u64 ^ product as u64
}
