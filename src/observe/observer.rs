//! Takes in notes and looks, and gives the results of a run.

use std::collections::BTreeMap;

use super::invariants::Invariants;
use super::ledger::{Ledger, OperationRow};
use super::overlay::Overlay;
use super::recovery::{Health, Recovery};
use super::series::{Series, SeriesRow, Totals};
use super::summary::{InvariantReport, Messages, PeerCounts, Summary, Suspicions};
use super::{Brief, Fact, Note, Scene, Tally, TraceEvent, Traffic};
use crate::actor::{OpId, Operation, PeerId, Place, Request, Surroundings, Time, Truth, Verdict, Violation};
use crate::population::{Exit, FaultKind};
use crate::stats::Histogram;

/// Everything that a run leaves behind.
pub(crate) struct Observations {
    pub summary: Summary,
    pub operations: Vec<OperationRow>,
    pub series: Vec<SeriesRow>,
    pub overlay: Overlay,
    /// For each of the overlay's peers, its place in a picture and the messages that it received.
    pub places: Vec<Place>,
    pub received: Vec<u64>,
}

pub(crate) struct Observer {
    brief: Brief,
    truth: Truth,
    ledger: Ledger,
    invariants: Invariants,
    recovery: Recovery,
    series: Series,
    peers: PeerCounts,
    suspicions: Suspicions,
    servers_since: BTreeMap<PeerId, Time>,
    /// The load of the peers that have departed.
    load: Histogram,
    next_row: Time,
    /// The overlay at the last look, kept while it cannot have changed.
    known: Option<(Overlay, Option<SeriesRow>)>,
    health: Health,
}

impl Observer {
    pub fn new(brief: Brief, operations: Vec<Operation>) -> Self {
        Self {
            truth: Truth::with_room_for(brief.names.peers),
            ledger: Ledger::new(operations, brief.workloads.clone()),
            invariants: Invariants::new(&brief.invariants, brief.settle, brief.end),
            recovery: Recovery::default(),
            series: Series::default(),
            peers: PeerCounts::default(),
            suspicions: Suspicions::default(),
            servers_since: Default::default(),
            load: Histogram::default(),
            next_row: Time::ZERO + brief.every,
            known: None,
            health: Health::default(),
            brief,
        }
    }

    pub fn truth(&self) -> &Truth {
        &self.truth
    }

    pub fn any_violated(&self) -> bool {
        self.invariants.any_violated()
    }

    /// The first invariant that has been violated, in words.
    pub fn violation(&self) -> Option<String> {
        let reports = self.any_violated().then(|| self.invariants.report(&self.brief.names))?;
        reports.iter().find(|report| !report.held).map(InvariantReport::describe_violation)
    }

    /// Whether the "eventually" invariants have fallen due.
    pub fn is_settled(&self, now: Time) -> bool {
        now >= self.invariants.due()
    }

    pub fn verdict(&self, op: OpId) -> Verdict {
        self.ledger.verdict(op)
    }

    /// The peers outside the largest component, without taking a look.
    pub fn cut_off(&self, scene: &dyn Scene) -> Vec<PeerId> {
        Overlay::of(scene, self.brief.topology.as_ref()).cut_off
    }

    pub fn issue(&mut self, request: &Request) {
        self.ledger.issue(request, &mut self.truth);
    }

    /// Takes in all that happened before `now`. Each peer's notes must be in their true order.
    pub fn absorb(&mut self, notes: &mut Vec<Note>, now: Time, trace: &mut dyn FnMut(TraceEvent)) {
        notes.sort_by_key(|note| (note.at, note.peer));
        for Note { at, peer, fact } in notes.drain(..) {
            self.ledger.expire(at);
            match fact {
                Fact::Started { has_joined } => self.started(peer, at, has_joined),
                Fact::Departed { exit, received } => self.departed(peer, at, exit, received),
                Fact::Joined => {
                    self.known = None;
                    self.truth.mark_joined(peer);
                }
                Fact::Claimed(key) => self.truth.claim(peer, key),
                Fact::Released(key) => self.truth.release(peer, key),
                Fact::Finished(op, answer) => self.ledger.answer(op, answer.map(|it| *it), at, &mut self.truth),
                Fact::Suspected { peer: suspect, heard } => {
                    let since = self.truth.live_since(suspect).or(self.servers_since.get(&suspect).copied());
                    self.suspicions.suspicions += 1;
                    self.suspicions.false_suspicions += u64::from(since.is_some_and(|since| since <= heard));
                }
                Fact::Broke(index, words) => self.invariants.broke(index, at, Violation::new([peer], words)),
                Fact::Traced(event) => trace(*event),
            }
        }
        self.ledger.expire(now);
    }

    fn started(&mut self, peer: PeerId, at: Time, has_joined: bool) {
        self.invariants.disturb(at);
        if peer.is_server() {
            self.servers_since.insert(peer, at);
        } else {
            self.known = None;
            self.peers.joined += 1;
            self.truth.add(peer, at);
            if has_joined {
                self.truth.mark_joined(peer);
            }
        }
    }

    fn departed(&mut self, peer: PeerId, at: Time, exit: Exit, received: u64) {
        self.invariants.disturb(at);
        if self.servers_since.remove(&peer).is_none() {
            self.known = None;
            *if exit == Exit::Leave { &mut self.peers.left } else { &mut self.peers.crashed } += 1;
            self.load.record(received);
            self.ledger.abandon(peer, at);
            self.truth.remove(peer);
        }
    }

    /// Call it after a look at the same instant, which shows what there is to recover to.
    pub fn fault_began(&mut self, fault: usize, kind: FaultKind, at: Time, peers: usize) {
        self.invariants.fault_began();
        self.recovery.began(fault, kind, at, peers, self.health.clone());
    }

    pub fn fault_ended(&mut self, fault: usize, at: Time) {
        self.invariants.fault_ended(at);
        self.recovery.ended(fault, at);
    }

    pub fn next_look(&self) -> Time {
        self.next_row.min(self.recovery.next_look()).min(self.invariants.next_look())
    }

    /// Checks the invariants, follows up faults and, if one is due, adds a row to the time series.
    pub fn look(&mut self, scene: &dyn Scene, traffic: &Traffic, now: Time) {
        let (overlay, mut shape) = self.overlay(scene);
        let states = scene.check(self.surroundings(now, traffic, &overlay.cut_off));
        self.invariants.judge(now, states);
        let joined_connected = overlay.joined_connected.unwrap_or(0.0);
        self.health = Health { joined_connected, holding: self.invariants.holding() };
        self.recovery.look(now, &self.health);
        if now >= self.next_row {
            self.next_row = now + self.brief.every;
            let shape = shape.get_or_insert_with(|| SeriesRow::shape(&overlay, self.brief.seed));
            self.series.push(now, shape.clone(), self.totals(traffic));
        }
        self.known = Some((overlay, shape));
    }

    /// A given graph changes only when peers come or go; an overlay of the protocol's own, at any time.
    fn overlay(&mut self, scene: &dyn Scene) -> (Overlay, Option<SeriesRow>) {
        let given = self.brief.topology.as_ref();
        self.known.take().filter(|_| given.is_some()).unwrap_or_else(|| (Overlay::of(scene, given), None))
    }

    /// How many links `peer` had at the look just taken.
    pub fn degree(&self, peer: PeerId) -> Option<usize> {
        self.known.as_ref()?.0.degree(peer)
    }

    pub fn surroundings<'a>(&'a self, now: Time, traffic: &'a Traffic, cut_off: &'a [PeerId]) -> Surroundings<'a> {
        let classes = self.brief.topology.as_deref().map(|topology| topology as _);
        Surroundings { now, truth: &self.truth, counters: &traffic.counters, cut_off, classes }
    }

    fn totals(&self, traffic: &Traffic) -> Totals {
        let total = traffic.total();
        Totals {
            sent: total.sent,
            delivered: total.delivered,
            dropped: traffic.dropped.total(),
            bytes: total.bytes,
            operations: self.ledger.judged,
            succeeded: self.ledger.succeeded,
            false_suspicions: self.suspicions.false_suspicions,
        }
    }

    /// Takes a last look, and sums up.
    pub fn conclude(&mut self, scene: &dyn Scene, tally: &Tally, now: Time) -> Observations {
        if self.series.rows.last().is_none_or(|row| row.time_ms < now.millis()) {
            self.next_row = now;
            self.look(scene, &tally.traffic, now);
        }
        let (overlay, _) =
            self.known.take().unwrap_or_else(|| (Overlay::of(scene, self.brief.topology.as_ref()), None));
        let received = scene.received();
        received.iter().for_each(|&count| self.load.record(count));
        let (traffic, total) = (&tally.traffic, tally.traffic.total());
        let summary = Summary {
            format: Summary::FORMAT,
            scenario: self.brief.scenario.clone(),
            seed: self.brief.seed,
            digest: format!("{:016x}", tally.digest),
            partial: now < self.brief.end,
            virtual_ms: now.millis(),
            peers: PeerCounts { live: overlay.peers.len() as u64, ..self.peers },
            messages: Messages {
                sent: total.sent,
                duplicated: traffic.duplicated,
                delivered: total.delivered,
                in_flight: tally.in_flight,
                bytes: total.bytes,
                dropped: traffic.dropped,
                by_kind: self.brief.kinds.iter().cloned().zip(traffic.by_kind.iter().copied()).collect(),
            },
            operations: self.ledger.report(tally, &self.brief.kinds),
            load: self.load.distribution(),
            overlay: overlay.report(self.brief.seed),
            looks: self.series.extremes(),
            detector: self.suspicions,
            protocol: scene.figures(self.surroundings(now, traffic, &overlay.cut_off)).0,
            faults: self.recovery.report(),
            invariants: self.invariants.report(&self.brief.names),
            expectations: Vec::new(),
        };
        let (operations, series) = (std::mem::take(&mut self.ledger.rows), std::mem::take(&mut self.series.rows));
        Observations { summary, operations, series, overlay, places: scene.places(), received }
    }
}
