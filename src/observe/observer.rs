//! Takes in notes and looks, and gives the results of a run.

use rustc_hash::{FxHashMap, FxHashSet};

use super::broadcasts::Broadcasts;
use super::invariants::Invariants;
use super::leavers::Leavers;
use super::lives::Lives;
use super::operations::OperationLog;
use super::overlay::{Links, Overlay};
use super::recovery::{Health, Recovery};
use super::series::{Series, SeriesRow};
use super::settling::{Disturbance, Settling};
use super::summary::{InvariantReport, InvariantVerdict, Messages, PeerCounts, Summary, Suspicions};
use super::{Account, MarkLog, Note, NoteKind, Observations, RunFacts, Snapshot, Tally, TraceEvent, Traffic};
use crate::actor::{
    Key, Mark, NO_KEY_WITHOUT_HOLDER, OpId, Operation, PeerId, Request, Surroundings, Target, Time, Truth, Verdict,
    Violation, mix,
};
use crate::network::Conditions;
use crate::population::{Exit, FaultKind, Workload, Workloads};
use crate::stats::Histogram;
use crate::topology::components;

type VisitAccount<'a> = dyn FnMut(PeerId, Account) + 'a;

pub(crate) struct Observer {
    facts: RunFacts,
    truth: Truth,
    operations: OperationLog,
    broadcasts: Broadcasts,
    pub lives: Lives,
    pub marks: MarkLog,
    settling: Settling,
    invariants: Invariants,
    recovery: Recovery,
    series: Series,
    peers: PeerCounts,
    suspicions: Suspicions,
    servers_since: FxHashMap<PeerId, Time>,
    /// The load of the peers that have departed.
    load: Histogram,
    requests: u64,
    /// The sum, over the requests, of the peers that were live.
    live_at_requests: u64,
    next_row: Time,
    /// The overlay at the last look, kept while it cannot have changed.
    known: Option<(Overlay, Option<SeriesRow>)>,
    conditions: Conditions,
    leavers: Leavers,
    lingering: FxHashSet<PeerId>,
}

impl Observer {
    pub fn new(facts: RunFacts, operations: Vec<Operation>) -> Self {
        Self {
            truth: Truth::new(facts.names.peers, facts.workloads.iter().any(Workload::ranks_peers)),
            operations: OperationLog::new(
                operations,
                facts.workloads.clone(),
                facts.names.clone(),
                facts.is_linearizable,
            ),
            marks: MarkLog::default(),
            broadcasts: Broadcasts::new(facts.hosts.clone()),
            lives: Lives::new(facts.hosts.clone()),
            settling: Settling::new(facts.settle),
            invariants: Invariants::new(&facts.invariants, facts.settle, facts.end),
            recovery: Recovery::default(),
            series: Series::default(),
            peers: PeerCounts::default(),
            suspicions: Suspicions::default(),
            servers_since: Default::default(),
            load: Histogram::default(),
            requests: 0,
            live_at_requests: 0,
            next_row: Time::ZERO + facts.every,
            known: None,
            conditions: Conditions::default(),
            leavers: Leavers::default(),
            lingering: FxHashSet::default(),
            facts,
        }
    }

    pub fn truth(&self) -> &Truth {
        &self.truth
    }

    pub fn operations(&self) -> &OperationLog {
        &self.operations
    }

    /// Whether an invariant has been violated, or a forbidden wrong answer given.
    pub fn any_violated(&self) -> bool {
        self.invariants.any_violated() || self.operations.forbidden.is_some()
    }

    /// The first such thing, in words.
    pub fn violation(&self) -> Option<String> {
        let reports = self.any_violated().then(|| self.invariants.report(&self.facts.names, &self.settling))?;
        let forbidden = self.operations.forbidden.as_ref().map(|answer| {
            format!("{} must never be wrong, but {}", self.facts.workloads[answer.workload].name, answer.words)
        });
        let in_full = |report: &InvariantReport| {
            [vec![report.describe_violation()], report.describe_conflict()].concat().join("\n")
        };
        reports.iter().find(|report| !report.held).map(in_full).or(forbidden)
    }

    /// Checks that the operations so far are linearizable, if they must be.
    pub fn check_history(&mut self) {
        if let Some(history) = &mut self.operations.history {
            self.invariants.check_history(history, self.facts.linearizability_steps, &self.facts.names);
        }
    }

    /// When the "eventually" invariants will all have fallen due, if nothing more happens.
    pub fn all_due(&self) -> Time {
        self.invariants.all_due(&self.settling)
    }

    /// A later end of the run by which those that are still open would be decided.
    pub fn decided_by(&self) -> Option<Time> {
        self.invariants.decided_by(&self.settling)
    }

    /// The peers that have left, and are still handing over.
    pub fn lingering(&self) -> &FxHashSet<PeerId> {
        &self.lingering
    }

    pub fn verdict(&self, op: OpId) -> Verdict {
        self.operations.verdict(op)
    }

    /// The peers outside the largest component, without taking a look.
    pub fn cut_off(&self, snapshot: &dyn Snapshot) -> Vec<PeerId> {
        Overlay::of(self.links(snapshot)).cut_off
    }

    fn links(&self, snapshot: &dyn Snapshot) -> Links {
        Links::of(snapshot, self.facts.topology.as_ref(), &self.conditions)
    }

    pub fn issue(&mut self, request: &Request) {
        self.operations.issue(request, &mut self.truth);
        if request.origin != Workloads::NOBODY {
            self.requests += 1;
            self.live_at_requests += self.truth.live() as u64;
            if self.operations.is_broadcast(request.id) {
                self.broadcasts.issue(request);
            }
        }
        self.settling.workload_ended = self.operations.all_ended();
    }

    /// Takes in all that happened before `now`. Each peer's notes must be in their true order.
    pub fn absorb(&mut self, notes: &mut Vec<Note>, now: Time, trace: &mut dyn FnMut(TraceEvent)) {
        // Peers of one instant come by lot. When a whole network starts, that only matters for its ages.
        let (seed, ranks_peers) = (self.facts.seed, self.facts.workloads.iter().any(Workload::ranks_peers));
        let lot = |note: &Note| match note.at {
            Time::ZERO if !ranks_peers => note.peer.number(),
            at => mix(seed ^ at.nanos(), note.peer.number()),
        };
        notes.sort_by(|a, b| a.at.cmp(&b.at).then_with(|| lot(a).cmp(&lot(b))));
        for Note { at, peer, kind } in notes.drain(..) {
            self.expire(at);
            self.leavers.decide(at, &mut self.truth, &self.settling);
            match kind {
                NoteKind::Started { has_joined } => self.started(peer, at, has_joined),
                NoteKind::Departed { exit, received } => self.departed(peer, at, exit, received),
                NoteKind::Joined => {
                    self.known = None;
                    self.truth.mark_joined(peer);
                }
                NoteKind::Gone(account) => self.lives.close(peer, *account, None),
                NoteKind::Accepted(key, hops) => self.broadcasts.accepted(peer, key, hops, at, &self.truth),
                NoteKind::Claimed(key) => self.truth.claim(peer, key),
                NoteKind::Released(key) => self.truth.release(peer, key),
                NoteKind::Stored(key) => self.truth.holders.store(peer, key),
                NoteKind::Discarded(key) => self.truth.holders.discard(peer, key, at),
                NoteKind::HolderLeaves(links) => self.leavers.begins(peer, at, links),
                NoteKind::Lingers(true) => drop(self.lingering.insert(peer)),
                NoteKind::Lingers(false) => drop(self.lingering.remove(&peer)),
                NoteKind::HolderGone { silent_from, was_cut_short } => {
                    self.leavers.is_gone(peer, silent_from, was_cut_short, &mut self.truth, &self.settling)
                }
                NoteKind::Disturbed => self.settling.disturb(at, Disturbance::ByProtocol),
                NoteKind::Finished(op, answer) => {
                    self.operations.answer(op, answer.map(|it| *it), at, self.settling.settled_from(), &mut self.truth);
                }
                NoteKind::Suspected { peer: suspect, heard } => {
                    let since = self.live_since(suspect);
                    self.suspicions.suspicions += 1;
                    self.suspicions.false_suspicions += u64::from(since.is_some_and(|since| since <= heard));
                }
                NoteKind::Broke(index, words) => self.invariants.broke(index, at, Violation::new([peer], words)),
                NoteKind::Holds(index, statement) => statement.borrowed(|it| self.invariants.hear(index, peer, at, it)),
                NoteKind::Marked(mark) => self.marks.add(mark, at, peer),
                NoteKind::Traced(event) => trace(*event),
            }
        }
        self.expire(now);
        self.leavers.decide(now, &mut self.truth, &self.settling);
        self.settling.workload_ended = self.operations.all_ended();
        self.truth.update_ages();
    }

    /// Ends the operations whose time has come before `now`.
    fn expire(&mut self, now: Time) {
        self.broadcasts.advance(now, &self.truth);
        self.hear_of_broadcasts();
        self.operations.expire(now);
    }

    fn hear_of_broadcasts(&mut self) {
        for (op, at, news) in self.broadcasts.news.drain(..) {
            self.operations.hear_of_broadcast(op, at, news, self.settling.settled_from());
        }
    }

    fn live_since(&self, peer: PeerId) -> Option<Time> {
        self.truth.live_since(peer).or_else(|| self.servers_since.get(&peer).copied())
    }

    fn started(&mut self, peer: PeerId, at: Time, has_joined: bool) {
        self.settling.disturb(at, Disturbance::Start);
        if peer.is_server() {
            self.servers_since.insert(peer, at);
        } else {
            self.known = None;
            self.peers.joined += 1;
            self.truth.add(peer, at);
            self.broadcasts.started(peer);
            if has_joined {
                self.truth.mark_joined(peer);
            }
        }
    }

    fn departed(&mut self, peer: PeerId, at: Time, exit: Exit, received: u64) {
        self.settling.disturb(at, Disturbance::Departure);
        if exit == Exit::Crash {
            self.truth.holders.remove(peer, at, None);
        }
        let since = self.live_since(peer).unwrap_or(at);
        self.lives.depart(peer, since, at, exit);
        if self.servers_since.remove(&peer).is_none() {
            self.broadcasts.departed(peer, since, at);
            self.known = None;
            *if exit == Exit::Leave { &mut self.peers.left } else { &mut self.peers.crashed } += 1;
            self.load.record(received);
            self.operations.abandon(peer, at);
            self.truth.remove(peer);
        }
    }

    /// Call it after a look at the same instant, which shows what there is to recover to.
    pub fn fault_began(&mut self, fault: usize, kind: FaultKind, at: Time, peers: usize) {
        let at_best = || {
            let graph = self.facts.topology.as_ref().map(|topology| &topology.graph);
            graph.map_or(1.0, |graph| components(graph).largest as f64 / graph.len() as f64)
        };
        self.settling.fault_began(fault, kind, at);
        self.recovery.began(fault, kind, at, self.facts.settle, &at_best);
        self.fault_struck(fault, peers);
    }

    /// How many peers a fault in force has struck so far.
    pub fn fault_struck(&mut self, fault: usize, peers: usize) {
        self.recovery.struck(fault, peers);
    }

    pub fn set_conditions(&mut self, conditions: &Conditions) {
        if conditions.has_partition() || self.conditions.has_partition() {
            self.known = None;
        }
        self.conditions = conditions.clone();
    }

    pub fn fault_ended(&mut self, fault: usize, at: Time) {
        self.settling.fault_ended(fault, at);
        self.recovery.ended(fault, at);
    }

    pub fn next_look(&self) -> Time {
        self.next_row.min(self.recovery.next_look()).min(self.invariants.next_look(&self.settling))
    }

    /// When the observer must next have heard of all that has happened.
    pub fn next_stop(&self, now: Time) -> Time {
        self.next_look().min(self.invariants.longest_stride(&self.settling).map_or(Time::NEVER, |stride| now + stride))
    }

    /// Checks the invariants, follows up faults and, if one is due, adds a row to the time series.
    pub fn look(&mut self, snapshot: &dyn Snapshot, traffic: &Traffic, now: Time) {
        let (overlay, mut shape) = self.overlay(snapshot);
        let states = snapshot.check(self.surroundings(now, traffic, &overlay.cut_off));
        self.invariants.judge(now, states, &self.settling);
        self.invariants.hear_all(snapshot, now);
        let health = Health {
            connected: overlay.joined_connected.filter(|_| now >= self.facts.formed),
            has_links: overlay.graph.edge_count() > 0,
            invariants_hold: self.invariants.all_hold(),
        };
        self.recovery.look(now, health, self.settling.last_change());
        if now >= self.next_row {
            self.next_row = now + self.facts.every;
            let shape = shape.get_or_insert_with(|| SeriesRow::shape(&overlay, self.facts.seed));
            self.series.push(self.with_totals(shape.clone(), traffic, now));
        }
        self.known = Some((overlay, shape));
    }

    /// A given graph changes only when peers come or go; an overlay of the protocol's own, at any time.
    fn overlay(&mut self, snapshot: &dyn Snapshot) -> (Overlay, Option<SeriesRow>) {
        if let Some(known) = self.known.take_if(|_| self.facts.topology.is_some()) {
            return known;
        }
        let links = self.links(snapshot);
        self.known.take().filter(|(known, _)| known.is_made_of(&links)).unwrap_or_else(|| (Overlay::of(links), None))
    }

    /// How many links `peer` had at the look just taken.
    pub fn degree(&self, peer: PeerId) -> Option<usize> {
        self.known.as_ref()?.0.degree(peer)
    }

    pub fn surroundings<'a>(&'a self, now: Time, traffic: &'a Traffic, cut_off: &'a [PeerId]) -> Surroundings<'a> {
        let classes = self.facts.topology.as_deref().map(|topology| topology as _);
        Surroundings {
            now,
            truth: &self.truth,
            counters: &traffic.counters,
            cut_off,
            classes,
            hosts: Some(&*self.facts.hosts),
            departed: &[],
            live_at_requests: self.live_at_requests as f64 / self.requests as f64,
        }
    }

    fn with_totals(&self, shape: SeriesRow, traffic: &Traffic, now: Time) -> SeriesRow {
        let total = traffic.total();
        SeriesRow {
            time_ms: now.millis(),
            sent: total.sent,
            delivered: total.delivered,
            dropped: traffic.dropped.total(),
            bytes: total.bytes,
            operations: self.operations.judged,
            succeeded: self.operations.succeeded,
            false_suspicions: self.suspicions.false_suspicions,
            ..shape
        }
    }

    /// An invariant that was due and true may still have had nothing to go on.
    fn withhold_if_open(&self, report: &mut InvariantReport, now: Time) {
        let is_undecided = |&key: &Key| self.truth.holders.is_undecided(key, now, &|peer| self.truth.is_live(peer));
        let reason = if report.kind.is_eventual() && self.truth.live() == 0 {
            "no peer was live at the end"
        } else if report.name == NO_KEY_WITHOUT_HOLDER && self.truth.stored().iter().any(is_undecided) {
            "at the end, a stored key was on its way, or only with peers that were leaving"
        } else {
            return;
        };
        if report.judgement() == InvariantVerdict::Held {
            (report.verdict, report.checked, report.not_due_because) =
                (InvariantVerdict::NotJudged, false, Some(reason.into()));
        }
    }

    /// Takes a last look, and sums up.
    pub fn conclude(&mut self, snapshot: &dyn Snapshot, tally: &Tally, now: Time) -> Observations {
        if self.series.rows.last().is_none_or(|row| row.time_ms < now.millis()) {
            self.next_row = now;
            self.look(snapshot, &tally.traffic, now);
        }
        let (overlay, _) = self.known.take().unwrap_or_else(|| (Overlay::of(self.links(snapshot)), None));
        let received = snapshot.received();
        received.iter().for_each(|&count| self.load.record(count));
        let (traffic, total) = (&tally.traffic, tally.traffic.total());
        self.check_history();
        self.broadcasts.close_all(now);
        self.hear_of_broadcasts();
        let (mut operations, mut arrivals) = (self.operations.report(tally, &self.facts.kinds, now), Vec::new());
        for (index, workload) in self.facts.workloads.iter().enumerate().filter(|(_, it)| it.target == Target::Everyone)
        {
            let report = operations.entry(workload.name.clone()).or_default();
            self.broadcasts.report((index, &workload.name), report, &mut arrivals);
        }
        let mut summary = Summary {
            format: Summary::FORMAT,
            engine: Summary::ENGINE,
            scenario: self.facts.scenario.clone(),
            seed: self.facts.seed,
            digest: format!("{:016x}", tally.digest),
            partial: now < self.facts.end,
            virtual_ms: now.millis(),
            peers: PeerCounts { live: overlay.peers.len() as u64, ..self.peers },
            messages: Messages {
                sent: total.sent,
                duplicated: traffic.duplicated,
                corrupted: self.facts.has_bytes.then_some(traffic.corrupted),
                delivered: total.delivered,
                in_flight: tally.in_flight,
                bytes: total.bytes,
                dropped: traffic.dropped,
                stopped_by_nat: self.facts.hosts.has_nat().then_some(traffic.stopped_by_nat),
                by_kind: self.facts.kinds.iter().cloned().zip(traffic.by_kind.iter().copied()).collect(),
            },
            connections: self.facts.uses_connections.then_some(traffic.connections),
            disk: traffic.disk,
            hosts: Default::default(),
            sometimes: self.marks.by_name(&self.facts.marks.sometimes, Mark::State),
            rare_paths: self.marks.by_name(&self.facts.marks.rare_paths, Mark::RarePath),
            operations,
            load: self.load.distribution(),
            overlay: overlay.report(self.facts.seed),
            looks: self.series.extremes(),
            detector: self.suspicions,
            protocol: snapshot.figures(self.surroundings(now, traffic, &overlay.cut_off)).0,
            faults: self.recovery.report(),
            invariants: self.invariants.report(&self.facts.names, &self.settling),
            expectations: Vec::new(),
            caveats: Vec::new(),
        };
        summary.invariants.iter_mut().for_each(|report| self.withhold_if_open(report, now));
        summary.add_caveats();
        summary.add_encoding_caveat(self.facts.encoding_flaw.as_deref());
        let (operations, series) = (std::mem::take(&mut self.operations.rows), std::mem::take(&mut self.series.rows));
        Observations {
            summary,
            operations,
            series,
            arrivals,
            lives: Default::default(),
            overlay,
            places: snapshot.places(),
            received,
        }
    }

    /// Adds the lives and the classes of hosts, given the accounts of those who are still there. It comes
    /// after [`conclude`](Self::conclude), so that the rows can have the memory of its snapshot.
    pub fn close_accounts(
        &mut self,
        accounts: &mut dyn FnMut(&mut VisitAccount<'_>),
        now: Time,
        observations: &mut Observations,
    ) {
        if self.lives.are_wanted() {
            accounts(&mut |peer, account| {
                let while_live = self.live_since(peer).map(|since| (since, now));
                self.lives.close(peer, account, while_live);
            });
            (observations.lives, observations.summary.hosts) = self.lives.finish();
        }
    }
}
