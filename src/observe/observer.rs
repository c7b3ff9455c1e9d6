//! Takes in notes and observations, and gives the results of a run.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::acceptances::Acceptances;
use super::broadcasts::Broadcasts;
use super::giant::Giant;
use super::invariants::Invariants;
use super::leavers::Leavers;
use super::lives::Lives;
use super::operations::{Ending, OperationLog};
use super::overlay::{Links, Overlay};
use super::promises::Promises;
use super::recovery::{Health, Recovery};
use super::series::{Series, SeriesRow};
use super::settling::{Disturbance, Settling};
use super::summary::{InvariantReport, PeerCounts, PromiseKind, PromiseReport, Suspicions};
use super::{Judged, MarkLog, Note, NoteKind, RunFacts, Snapshot, Traced, Traffic};
use crate::actor::{OpId, Operation, PeerId, Request, Surroundings, Target, Time, Truth, Verdict, Violation, mix};
use crate::network::Conditions;
use crate::population::{Exit, Traits, Turnover, Workload, Workloads};
use crate::stats::Histogram;
use crate::topology::components;

pub(crate) struct Observer {
    pub(super) facts: Arc<RunFacts>,
    pub(super) truth: Truth,
    pub(super) operations: OperationLog,
    pub(super) broadcasts: Broadcasts,
    acceptances: Acceptances,
    pub(super) promises: Promises,
    pub(super) giant: Giant,
    pub lives: Lives,
    pub marks: MarkLog,
    pub(super) settling: Settling,
    pub(super) invariants: Invariants,
    pub(super) recovery: Recovery,
    pub(super) series: Series,
    pub(super) peers: PeerCounts,
    pub(super) suspicions: Suspicions,
    servers_since: FxHashMap<PeerId, Time>,
    /// The load of the peers that have departed.
    pub(super) load: Histogram,
    requests: u64,
    /// The sum, over the requests, of the peers that were live.
    live_at_requests: u64,
    pub(super) next_row: Time,
    /// The overlay at the last observation, kept while it cannot have changed.
    pub(super) known: Option<(Overlay, Option<SeriesRow>)>,
    conditions: Conditions,
    leavers: Leavers,
    lingering: FxHashSet<PeerId>,
    /// Present once the run's figures have been taken: the final check's operations that have ended, for it to take.
    pub(super) final_answers: Option<Vec<Judged>>,
}

impl Observer {
    pub fn new(facts: RunFacts, operations: Vec<Operation>) -> Self {
        let facts = Arc::new(facts);
        Self {
            truth: Truth::new(
                facts.names.peers,
                facts.workloads.iter().any(Workload::ranks_peers),
                facts.hosts.has_adversaries().then(|| Arc::clone(&facts.hosts) as _),
            ),
            marks: MarkLog::default(),
            broadcasts: Broadcasts::new(facts.hosts.clone(), &facts.workloads, &operations),
            acceptances: Acceptances::default(),
            promises: Promises::new(Arc::clone(&facts), &operations),
            operations: OperationLog::new(operations, Arc::clone(&facts)),
            giant: Giant::new(facts.topology.clone()),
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
            final_answers: None,
            facts,
        }
    }

    pub fn truth(&self) -> &Truth {
        &self.truth
    }

    /// Whether an invariant has been violated, or a promise broken, however the run goes on.
    pub fn any_violated(&self) -> bool {
        self.invariants.any_violated() || self.promises.is_any_broken
    }

    /// The reports on all that fails a test which judges single answers itself, once anything is violated.
    pub fn strict_reports(&self) -> Option<(Vec<InvariantReport>, Vec<PromiseReport>)> {
        let is_never_wrong = |name: Option<&String>| {
            self.facts.workloads.iter().any(|it| Some(&it.name) == name && it.never_wrong == Some(true))
        };
        let is_strict = |promise: &PromiseReport| match promise.kind {
            PromiseKind::Answers => is_never_wrong(promise.workload.as_ref()),
            kind => kind != PromiseKind::Success,
        };
        let promises = || self.promises.report().into_iter().filter(is_strict).collect();
        self.any_violated().then(|| (self.invariant_reports(), promises()))
    }

    /// What is wrong with the protocol's invariant of this index, if anything, without taking an observation.
    pub fn look_at(
        &self,
        invariant: usize,
        snapshot: &dyn Snapshot,
        traffic: &Traffic,
        now: Time,
    ) -> Option<Violation> {
        let cut_off = self.cut_off(snapshot);
        let mut states = snapshot.check(self.surroundings(now, traffic, &cut_off), &self.facts.names);
        states.swap_remove(invariant).err().filter(|violation| !violation.is_excused)
    }

    pub(super) fn invariant_reports(&self) -> Vec<InvariantReport> {
        self.invariants.report(&self.facts.names, &self.settling, self.truth.live() > 0)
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

    /// The peers outside the largest component, without taking an observation.
    pub fn cut_off(&self, snapshot: &dyn Snapshot) -> Vec<PeerId> {
        Overlay::of(self.links(snapshot)).cut_off
    }

    pub(super) fn links(&self, snapshot: &dyn Snapshot) -> Links {
        Links::of(snapshot, self.facts.topology.as_ref(), &self.conditions, &self.truth)
    }

    pub fn issue(&mut self, request: &Request, workload: usize) {
        self.operations.issue(request, workload, &mut self.truth);
        if request.origin != Workloads::NOBODY {
            self.requests += 1;
            self.live_at_requests += self.truth.live() as u64;
            if self.facts.workload(workload).target == Target::Everyone {
                self.broadcasts.issue(request);
            }
            if self.promises.accounts[workload].is_at_most_once {
                self.acceptances.issue(request);
            }
        }
        self.note_end_of_workload();
    }

    /// What is open at the end of the run does not lengthen the final check's wait.
    pub(super) fn note_end_of_workload(&mut self) {
        let latest = if self.final_answers.is_some() { self.facts.end } else { Time::NEVER };
        self.settling.workload_ended = self.operations.all_ended().min(latest);
    }

    /// Takes in all that happened before `now`. Each peer's notes must be in their true order.
    pub fn absorb(&mut self, notes: &mut Vec<Note>, now: Time, trace: &mut dyn FnMut(Time, PeerId, Traced)) {
        // Further copies of broadcasts can be most of the notes. Only a change of audience gives their order a meaning.
        let changes_audience = |note: &Note| {
            matches!(note.kind, NoteKind::Started { .. } | NoteKind::Departed { .. } | NoteKind::Released(_))
        };
        if !notes.iter().any(changes_audience) {
            notes.retain(|note| match note.kind {
                NoteKind::Accepted(key, None) => {
                    !self.broadcasts.count_copy_if_open(note.peer, key, note.at, &self.truth)
                }
                _ => true,
            });
        }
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
                NoteKind::Gone(account) => {
                    self.lives.close(peer, *account, None);
                    self.acceptances.forget(peer);
                    self.truth.forget_clock(peer);
                }
                NoteKind::Accepted(key, hops) => {
                    self.broadcasts.accepted(peer, key, hops, at, &self.truth);
                    if let Some(op) =
                        hops.filter(|_| self.truth.is_honest(peer)).and_then(|_| self.acceptances.accept(peer, key))
                    {
                        self.promises.accepted_again(op, peer, at);
                    }
                }
                NoteKind::Claimed(key) => self.truth.claim(peer, key),
                NoteKind::Released(key) => {
                    self.truth.release(peer, key);
                    self.broadcasts.released(peer, at, &self.truth);
                }
                NoteKind::Drifts { rate, undo } => self.truth.drift(peer, at, rate, undo),
                NoteKind::Stored(key) => self.truth.holders.store(peer, key, at),
                NoteKind::Discarded(key) => self.truth.holders.discard(peer, key, at),
                NoteKind::HolderLeaves(links) => self.leavers.begins(peer, at, links),
                NoteKind::Lingers(true) => drop(self.lingering.insert(peer)),
                NoteKind::Lingers(false) => drop(self.lingering.remove(&peer)),
                NoteKind::HolderGone { silent_from, was_cut_short } => {
                    self.leavers.is_gone(peer, silent_from, was_cut_short, &mut self.truth, &self.settling)
                }
                NoteKind::Disturbed => self.settling.disturb(at, Disturbance::ByProtocol),
                NoteKind::Turned => self.settling.disturb(at, Disturbance::Turn),
                NoteKind::Finished(op, answer) => self.operations.answer(op, answer.map(|it| *it), at, &mut self.truth),
                NoteKind::Rejected(op) => self.operations.reject(op, at, &mut self.truth),
                NoteKind::Suspected { peer: suspect, heard } => {
                    let since = self.live_since(suspect);
                    self.suspicions.suspicions += 1;
                    self.suspicions.false_suspicions += u64::from(since.is_some_and(|since| since <= heard));
                }
                NoteKind::Broke(index, words) => self.invariants.broke(index, at, Violation::new([peer], words)),
                NoteKind::Holds(index, statement) => {
                    statement.borrowed(|it| self.invariants.hear(index, (peer, at), it, &self.facts.names))
                }
                NoteKind::Marked(mark) => self.marks.add(mark, at, peer),
                NoteKind::Traced(traced) => trace(at, peer, traced),
            }
        }
        self.expire(now);
        self.leavers.decide(now, &mut self.truth, &self.settling);
        self.note_end_of_workload();
        self.truth.update_ages();
    }

    /// Ends the operations whose time has come before `now`, and judges all that have ended.
    fn expire(&mut self, now: Time) {
        self.broadcasts.advance(now, &self.truth);
        self.hear_of_broadcasts();
        self.operations.expire(now);
        if !self.operations.ended.is_empty() {
            self.judge_ended();
        }
    }

    pub(super) fn hear_of_broadcasts(&mut self) {
        self.broadcasts.news.drain(..).for_each(|(op, at, news)| self.operations.hear_of_broadcast(op, at, news));
    }

    fn judge_ended(&mut self) {
        for mut ended in self.operations.ended.drain(..) {
            let (index, truth, missed) = (ended.workload, &self.truth, std::mem::take(&mut ended.missed));
            let (target, issued) = (self.facts.workload(index).target, ended.request.issued);
            let final_answers = self.final_answers.as_mut().filter(|_| issued >= self.facts.end);
            let mut judged = Judged::new(ended, target, issued >= self.settling.settled_from());
            self.promises.note(index, &judged, final_answers.is_some());
            if !judged.is_settled && final_answers.is_none() {
                continue;
            }
            judged.missed = missed.into_iter().find(|&peer| !self.giant.excludes(peer, truth));
            // A peer that is cut off can give up, but has no excuse for an outdated value.
            let is_outdated = judged.is_wrong() && judged.found_a_value();
            judged.is_cut_off =
                !is_outdated && self.giant.cuts_off(&judged.request, target, judged.ending == Ending::Succeeded, truth);
            judged.is_beyond_saving = target == Target::Read
                && judged.ending != Ending::Succeeded
                && truth.is_beyond_saving(&judged.request, judged.found_a_value());
            match final_answers {
                Some(answers) => answers.push(judged),
                None => self.promises.add(index, judged),
            }
        }
    }

    /// The set of live peers is about to change.
    fn change_members(&mut self, now: Time) {
        self.known = None;
        self.giant.forget();
        self.promises.end_stretch(now, &self.truth);
    }

    pub(super) fn live_since(&self, peer: PeerId) -> Option<Time> {
        self.truth.live_since(peer).or_else(|| self.servers_since.get(&peer).copied())
    }

    fn started(&mut self, peer: PeerId, at: Time, has_joined: bool) {
        self.settling.disturb(at, Disturbance::Start);
        if peer.is_server() {
            self.servers_since.insert(peer, at);
        } else {
            self.change_members(at);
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
            self.change_members(at);
            self.broadcasts.departed(peer, since, at);
            *if exit == Exit::Leave { &mut self.peers.left } else { &mut self.peers.crashed } += 1;
            self.load.record(received);
            self.operations.abandon(peer, at);
            self.truth.remove(peer);
        }
    }

    /// Call it after an observation at the same instant, which shows what there is to recover to.
    pub fn fault_began(&mut self, fault: usize, kind: Traits, at: Time, peers: usize) {
        let at_best = || {
            let graph = self.facts.topology.as_ref().map(|topology| &topology.graph);
            graph.map_or(1.0, |graph| components(graph).largest as f64 / graph.len() as f64)
        };
        self.settling.fault_began(fault, kind, at);
        self.recovery.began(fault, kind.name, at, self.facts.settle, &at_best);
        self.fault_affected(fault, peers);
    }

    /// How many peers a fault in force has affected so far.
    pub fn fault_affected(&mut self, fault: usize, peers: usize) {
        self.recovery.affected(fault, peers);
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

    /// The final check asks for its observations itself.
    pub fn next_observation(&self) -> Time {
        match self.final_answers {
            None => self
                .next_row
                .min(self.recovery.next_observation())
                .min(self.invariants.next_observation(&self.settling)),
            Some(_) => Time::NEVER,
        }
    }

    /// When the observer must next have heard of all that has happened.
    pub fn next_stop(&self, now: Time) -> Time {
        self.next_observation()
            .min(self.invariants.longest_stride(&self.settling).map_or(Time::NEVER, |stride| now + stride))
    }

    /// Checks the invariants, follows up faults and, if one is due, adds a row to the time series.
    pub fn observe(&mut self, snapshot: &dyn Snapshot, traffic: &Traffic, now: Time, turnover: Turnover) {
        let (overlay, mut shape) = self.overlay(snapshot);
        let states = snapshot.check(self.surroundings(now, traffic, &overlay.cut_off), &self.facts.names);
        self.invariants.judge(now, states, &self.settling);
        self.invariants.hear_all(snapshot, now, &self.truth, &self.facts.names);
        let health = Health {
            connected: overlay.joined_connected,
            has_links: overlay.graph.edge_count() > 0,
            invariants_hold: self.invariants.all_hold(),
            turnover,
        };
        self.recovery.observe(now, health, self.settling.last_change());
        if now >= self.next_row && self.final_answers.is_none() {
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

    /// How many links `peer` had at the observation just taken.
    pub fn degree(&self, peer: PeerId) -> Option<usize> {
        self.known.as_ref()?.0.degree(peer)
    }

    pub fn surroundings<'a>(&'a self, now: Time, traffic: &'a Traffic, cut_off: &'a [PeerId]) -> Surroundings<'a> {
        let graph = self.facts.topology.as_deref().map(|topology| topology as _);
        Surroundings {
            now,
            truth: &self.truth,
            counters: &traffic.counters,
            cut_off,
            graph,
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
            dropped: traffic.dropped.total() + traffic.stopped_by_nat,
            bytes: total.bytes,
            false_suspicions: self.suspicions.false_suspicions,
            ..shape
        }
    }
}
