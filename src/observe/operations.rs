//! Follows every operation from its issue to its one end.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::Tally;
use super::broadcasts::News;
use super::linearizability::History;
use super::success::{Standing, estimate};
use super::summary::OperationsReport;
use crate::actor::{Answer, Duration, OpId, Operation, PeerId, Request, Target, Time, Truth, Verdict};
use crate::population::{Names, Workload, Workloads};
use crate::stats::Histogram;
use crate::text::{quoted_value, span};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Ending {
    Succeeded,
    Failed,
    TimedOut,
    /// Its origin departed, the run ended, or it could not be asked.
    Abandoned,
}

/// Why an operation failed, or was abandoned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reason {
    Wrong,
    GaveUp,
    OriginDeparted,
    CutOff,
    Unasked,
}

/// One operation. Its place in the list is its id.
#[derive(Clone, Debug)]
pub(crate) struct OperationRow {
    pub workload: u16,
    pub origin: Option<PeerId>,
    pub start: Time,
    pub ending: Ending,
    pub reason: Option<Reason>,
    /// How long it was open, once it has ended.
    pub took: Duration,
    /// The hops of the answer that ended it, right or wrong.
    pub hops: Option<u32>,
    pub messages: u64,
    pub result: Option<PeerId>,
    /// Of a broadcast.
    pub coverage: Option<f32>,
}

impl OperationRow {
    pub fn known_hops(&self) -> Option<u32> {
        self.hops.filter(|&hops| hops != Answer::UNKNOWN_HOPS)
    }
}

/// An answer that the judge refused.
#[derive(Clone)]
pub(crate) struct WrongAnswer {
    pub workload: usize,
    pub at: Time,
    /// The origin, and the peer that was named.
    pub peers: Vec<PeerId>,
    pub has_value: bool,
    pub words: String,
}

/// The wrong answers to one workload.
#[derive(Clone, Default)]
struct WrongAnswers {
    first: Option<WrongAnswer>,
    when_settled: u64,
}

pub(crate) struct OperationLog {
    operations: Vec<Operation>,
    workloads: Vec<Workload>,
    names: Names,
    pub rows: Vec<OperationRow>,
    /// Absent unless the run must be linearizable.
    pub(super) history: Option<History>,
    open: FxHashMap<OpId, (Request, Vec<Answer>)>,
    /// Those that must be linearizable, and have ended without an answer. A late one is still held to that.
    unanswered: FxHashMap<OpId, (Request, Vec<Answer>)>,
    open_by_origin: FxHashMap<PeerId, SmallVec<[OpId; 2]>>,
    deadlines: BinaryHeap<Reverse<(Time, OpId)>>,
    last_end: Time,
    wrong: Vec<WrongAnswers>,
    /// The first to an operation that must never be wrong.
    pub forbidden: Option<WrongAnswer>,
    /// The first to an operation that was issued on a settled network, unless its workload allows them.
    pub wrong_when_settled: Option<WrongAnswer>,
    /// For each workload, how many of its operations were issued and ended on a settled network.
    pub when_settled: Vec<u64>,
    /// How many have ended other than by abandonment, and how many of those succeeded.
    pub judged: u64,
    pub succeeded: u64,
}

impl OperationLog {
    pub fn new(operations: Vec<Operation>, workloads: Vec<Workload>, names: Names, is_linearizable: bool) -> Self {
        Self {
            history: is_linearizable.then(History::default),
            unanswered: FxHashMap::default(),
            wrong: vec![WrongAnswers::default(); workloads.len()],
            when_settled: vec![0; workloads.len()],
            operations,
            workloads,
            names,
            rows: Vec::new(),
            open: FxHashMap::default(),
            open_by_origin: FxHashMap::default(),
            deadlines: BinaryHeap::new(),
            last_end: Time::ZERO,
            forbidden: None,
            wrong_when_settled: None,
            judged: 0,
            succeeded: 0,
        }
    }

    pub fn issue(&mut self, request: &Request, truth: &mut Truth) {
        let origin = Some(request.origin).filter(|&origin| origin != Workloads::NOBODY);
        self.rows.push(OperationRow {
            workload: request.id.workload() as u16,
            origin,
            start: request.issued,
            ending: Ending::Abandoned,
            reason: Some(if origin.is_some() { Reason::CutOff } else { Reason::Unasked }),
            took: Duration::ZERO,
            hops: None,
            messages: 0,
            result: None,
            coverage: None,
        });
        if let Some(origin) = origin {
            truth.begin_write(request);
            // A read may find what any write has stored, also one whose own answer promises nothing.
            let Workload { target, is_linearizable, .. } = self.workloads[request.id.workload()];
            if let Some(history) =
                self.history.as_mut().filter(|_| target.writes() || (is_linearizable && target == Target::Read))
            {
                history.issue(request, target);
            }
            // A broadcast spreads on without its origin.
            if !self.is_broadcast(request.id) {
                self.open_by_origin.entry(origin).or_default().push(request.id);
            }
            self.deadlines.push(Reverse((request.issued + request.timeout, request.id)));
            self.open.insert(request.id, (request.clone(), Vec::new()));
        }
    }

    pub fn is_broadcast(&self, op: OpId) -> bool {
        self.workloads[op.workload()].target == Target::Everyone
    }

    /// The network has been quiet since before `settled_from`.
    pub(super) fn hear_of_broadcast(&mut self, op: OpId, at: Time, news: News, settled_from: Time) {
        let row = &mut self.rows[op.index()];
        match news {
            News::Coverage(coverage) => row.coverage = coverage.map(|share| share as f32),
            News::NeverLeft => self.end(op, at, Ending::Abandoned, Some(Reason::OriginDeparted)),
            News::NobodyToReach => self.end(op, at, Ending::Abandoned, Some(Reason::Unasked)),
            News::Complete(_) if !self.open.contains_key(&op) => {}
            News::Complete(hops) => {
                row.hops = Some(hops);
                self.when_settled[op.workload()] += u64::from(row.start >= settled_from);
                self.end(op, at, Ending::Succeeded, None);
            }
        }
    }

    /// When the last operation ended, or never while one is open.
    pub fn all_ended(&self) -> Time {
        if self.open.is_empty() { self.last_end } else { Time::NEVER }
    }

    /// Times out what was due before `now`. An answer at the very deadline still counts.
    pub fn expire(&mut self, now: Time) {
        while let Some(&Reverse((deadline, op))) = self.deadlines.peek()
            && deadline < now
        {
            self.deadlines.pop();
            self.end(op, deadline, Ending::TimedOut, None);
        }
    }

    /// Without an answer, the protocol has given up. The network has been quiet since before `settled_from`.
    pub fn answer(&mut self, op: OpId, answer: Option<Answer>, now: Time, settled_from: Time, truth: &mut Truth) {
        let Some(answer) = answer else { return self.end(op, now, Ending::Failed, Some(Reason::GaveUp)) };
        let Some((request, earlier)) = self.open.get_mut(&op).or_else(|| self.unanswered.get_mut(&op)) else { return };
        let judge = &self.operations[self.workloads[op.workload()].operation].judge;
        let is_right = match judge(truth, request, &answer, earlier) {
            Verdict::Pending => return earlier.push(answer),
            verdict => verdict == Verdict::Succeeded,
        };
        if let Some(history) = self.history.as_mut().filter(|_| self.workloads[op.workload()].is_linearizable) {
            history.answer(request, &answer, is_right, now);
        }
        let request = request.clone();
        if self.unanswered.remove(&op).is_some() {
            return;
        }
        let (row, is_settled) = (&mut self.rows[op.index()], request.issued >= settled_from);
        (row.hops, row.result) = (Some(answer.hops), answer.peer);
        self.when_settled[op.workload()] += u64::from(is_settled);
        if is_right {
            if answer.swapped != Some(false) {
                truth.complete_write(&request, now);
            }
            self.end(op, now, Ending::Succeeded, None);
        } else {
            self.note_wrong(&request, &answer, now, is_settled);
            self.end(op, now, Ending::Failed, Some(Reason::Wrong));
        }
    }

    fn note_wrong(&mut self, request: &Request, answer: &Answer, at: Time, is_settled: bool) {
        let workload = request.id.workload();
        let Workload { target, never_wrong, .. } = self.workloads[workload];
        let describe = || {
            let got = match (&answer.value, answer.peer) {
                _ if target == Target::Swap && answer.swapped.is_none() => {
                    "an answer that does not say whether it `swapped`".into()
                }
                (Some(value), _) => format!("the value {}", quoted_value(value.as_str())),
                (None, _) if target == Target::Read => "no value".into(),
                (None, Some(peer)) => format!("peer {} for an answer", self.names.of(peer)),
                (None, None) => "an answer without a peer or a value".into(),
            };
            let (origin, issued) = (self.names.of(request.origin), span(request.issued.millis()));
            let words = format!("operation {}, asked of peer {origin} at {issued}, got {got}", request.id.index());
            let peers = [request.origin].into_iter().chain(answer.peer.filter(|&it| it != request.origin)).collect();
            WrongAnswer { workload, at, peers, has_value: answer.value.is_some(), words }
        };
        let wrong = &mut self.wrong[workload];
        wrong.first.get_or_insert_with(describe);
        wrong.when_settled += u64::from(is_settled);
        if never_wrong == Some(true) {
            self.forbidden.get_or_insert_with(describe);
        } else if never_wrong.is_none() && is_settled {
            self.wrong_when_settled.get_or_insert_with(describe);
        }
    }

    pub fn first_wrong(&self, workload: usize) -> Option<&WrongAnswer> {
        self.wrong[workload].first.as_ref()
    }

    pub fn verdict(&self, op: OpId) -> Verdict {
        if self.open.contains_key(&op) {
            Verdict::Pending
        } else {
            (self.rows[op.index()].ending == Ending::Succeeded).into()
        }
    }

    pub fn abandon(&mut self, origin: PeerId, now: Time) {
        for op in self.open_by_origin.get(&origin).cloned().unwrap_or_default() {
            // Requests are planned a little ahead, so this one may be meant for the next life.
            if self.rows[op.index()].start <= now {
                self.end(op, now, Ending::Abandoned, Some(Reason::OriginDeparted));
            }
        }
    }

    fn end(&mut self, op: OpId, at: Time, ending: Ending, reason: Option<Reason>) {
        let Some(asked) = self.open.remove(&op) else { return };
        let (origin, row) = (asked.0.origin, &mut self.rows[op.index()]);
        if row.hops.is_none() && self.workloads[op.workload()].is_linearizable {
            self.unanswered.insert(op, asked);
        }
        (row.ending, row.reason, row.took) = (ending, reason, at - row.start);
        self.last_end = self.last_end.max(at);
        self.judged += u64::from(ending != Ending::Abandoned);
        self.succeeded += u64::from(ending == Ending::Succeeded);
        if let Some(open) = self.open_by_origin.get_mut(&origin) {
            open.retain(|other| *other != op);
            if open.is_empty() {
                self.open_by_origin.remove(&origin);
            }
        }
    }

    /// Sums up at the time `end`. What is still open has been cut off.
    pub fn report(&mut self, tally: &Tally, kinds: &[String], end: Time) -> BTreeMap<String, OperationsReport> {
        let mut sums: Vec<Sums> = self.workloads.iter().map(|_| Sums::default()).collect();
        for (index, row) in self.rows.iter_mut().enumerate() {
            row.messages = tally.by_operation.get(index).copied().unwrap_or(0);
            sums[usize::from(row.workload)].add(row, end);
        }
        let mut reports = BTreeMap::new();
        for (index, Sums { report, hops, latency, messages, standings }) in sums.into_iter().enumerate() {
            let sent = |kind: usize| tally.by_workload.get(index * kinds.len() + kind).copied().unwrap_or(0);
            let mean = |(kind, name): (usize, &String)| (name.clone(), sent(kind) as f64 / report.issued.max(1) as f64);
            let (workload, wrong, success) = (&self.workloads[index], &self.wrong[index], estimate(standings));
            let report = OperationsReport {
                success_rate: success.rate,
                overdue: success.overdue,
                never_wrong: workload.never_wrong == Some(true),
                wrong_when_settled: wrong.when_settled,
                first_wrong: wrong.first.as_ref().map(|first| first.words.clone()),
                hops: hops.distribution(),
                latency_ms: latency.in_units_of(1e6),
                messages: messages.distribution(),
                messages_by_kind: kinds.iter().enumerate().map(mean).collect(),
                ..report
            };
            reports.insert(workload.name.clone(), report);
        }
        reports
    }
}

/// What the rows of one workload add up to.
#[derive(Default)]
struct Sums {
    report: OperationsReport,
    hops: Histogram,
    latency: Histogram,
    messages: Histogram,
    standings: Vec<(Duration, Standing)>,
}

impl Sums {
    fn add(&mut self, row: &OperationRow, end: Time) {
        let report = &mut self.report;
        report.issued += 1;
        self.messages.record(row.messages);
        let (count, standing) = match row.ending {
            Ending::Succeeded => (&mut report.succeeded, Some((row.took, Standing::Succeeded))),
            Ending::Failed => (&mut report.failed, Some((row.took, Standing::Failed))),
            Ending::TimedOut => (&mut report.timed_out, Some((row.took, Standing::Failed))),
            Ending::Abandoned => (
                &mut report.abandoned,
                match row.reason {
                    Some(Reason::CutOff) => Some((end - row.start, Standing::Open)),
                    Some(Reason::OriginDeparted) => Some((row.took, Standing::OriginDeparted)),
                    _ => None,
                },
            ),
        };
        *count += 1;
        self.standings.extend(standing);
        match row.reason {
            Some(Reason::Wrong) => report.wrong += 1,
            Some(Reason::GaveUp) => report.gave_up += 1,
            Some(Reason::CutOff) => report.cut_off += 1,
            Some(Reason::Unasked) => report.unasked += 1,
            Some(Reason::OriginDeparted) => report.origin_departed += 1,
            None => {}
        }
        if row.ending == Ending::Succeeded {
            row.known_hops().into_iter().for_each(|hops| self.hops.record(hops.into()));
            self.latency.record(row.took.as_nanos());
        }
    }
}

/// `part / whole`, if there is a whole.
pub(super) fn share(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}
