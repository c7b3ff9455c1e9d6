//! Follows every operation from its issue to its one end.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::Tally;
use super::summary::OperationsReport;
use crate::actor::{Answer, Duration, OpId, Operation, PeerId, Request, Time, Truth, Verdict};
use crate::population::{Workload, Workloads};
use crate::stats::Histogram;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Ending {
    Succeeded,
    Failed,
    TimedOut,
    /// Its origin departed, or the run ended.
    Abandoned,
}

/// One operation. Its place in the list is its id.
#[derive(Clone, Debug)]
pub(crate) struct OperationRow {
    pub workload: u16,
    pub origin: Option<PeerId>,
    pub start: Time,
    pub ending: Ending,
    /// The hops and latency of the answer that ended it, right or wrong.
    pub answered: Option<(u32, Duration)>,
    pub messages: u64,
    pub result: Option<PeerId>,
}

pub(crate) struct OperationLog {
    operations: Vec<Operation>,
    workloads: Vec<Workload>,
    pub rows: Vec<OperationRow>,
    open: FxHashMap<OpId, (Request, Vec<Answer>)>,
    open_by_origin: FxHashMap<PeerId, SmallVec<[OpId; 2]>>,
    deadlines: BinaryHeap<Reverse<(Time, OpId)>>,
    /// How many have ended other than by abandonment, and how many of those succeeded.
    pub judged: u64,
    pub succeeded: u64,
}

impl OperationLog {
    pub fn new(operations: Vec<Operation>, workloads: Vec<Workload>) -> Self {
        let (open, open_by_origin, deadlines) = Default::default();
        Self { operations, workloads, rows: Vec::new(), open, open_by_origin, deadlines, judged: 0, succeeded: 0 }
    }

    pub fn issue(&mut self, request: &Request, truth: &mut Truth) {
        let origin = Some(request.origin).filter(|&origin| origin != Workloads::NOBODY);
        self.rows.push(OperationRow {
            workload: request.id.workload() as u16,
            origin,
            start: request.issued,
            ending: Ending::Abandoned,
            answered: None,
            messages: 0,
            result: None,
        });
        if let Some(origin) = origin {
            truth.begin_write(request);
            self.open_by_origin.entry(origin).or_default().push(request.id);
            self.deadlines.push(Reverse((request.issued + request.timeout, request.id)));
            self.open.insert(request.id, (request.clone(), Vec::new()));
        }
    }

    /// Times out what was due before `now`. An answer at the very deadline still counts.
    pub fn expire(&mut self, now: Time) {
        while let Some(&Reverse((deadline, op))) = self.deadlines.peek()
            && deadline < now
        {
            self.deadlines.pop();
            self.end(op, Ending::TimedOut);
        }
    }

    pub fn answer(&mut self, op: OpId, answer: Option<Answer>, now: Time, truth: &mut Truth) {
        let Some(answer) = answer else { return self.end(op, Ending::Failed) };
        let Some((request, earlier)) = self.open.get_mut(&op) else { return };
        let judge = &self.operations[self.workloads[op.workload()].operation].judge;
        let ending = match judge(truth, request, &answer, earlier) {
            Verdict::Pending => return earlier.push(answer),
            Verdict::Failed => Ending::Failed,
            Verdict::Succeeded => Ending::Succeeded,
        };
        if ending == Ending::Succeeded {
            truth.complete_write(request, now);
        }
        let row = &mut self.rows[op.index()];
        row.answered = Some((answer.hops, now - row.start));
        row.result = answer.peer;
        self.end(op, ending);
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
                self.end(op, Ending::Abandoned);
            }
        }
    }

    fn end(&mut self, op: OpId, ending: Ending) {
        let Some((Request { origin, .. }, _)) = self.open.remove(&op) else { return };
        self.rows[op.index()].ending = ending;
        self.judged += u64::from(ending != Ending::Abandoned);
        self.succeeded += u64::from(ending == Ending::Succeeded);
        if let Some(open) = self.open_by_origin.get_mut(&origin) {
            open.retain(|other| *other != op);
            if open.is_empty() {
                self.open_by_origin.remove(&origin);
            }
        }
    }

    /// Sums up. What is still open stays abandoned.
    pub fn report(&mut self, tally: &Tally, kinds: &[String]) -> BTreeMap<String, OperationsReport> {
        let mut reports: Vec<(OperationsReport, [Histogram; 3])> = vec![Default::default(); self.workloads.len()];
        for (index, row) in self.rows.iter_mut().enumerate() {
            row.messages = tally.by_operation.get(index).copied().unwrap_or(0);
            let (report, [hops, latency, messages]) = &mut reports[usize::from(row.workload)];
            report.issued += 1;
            messages.record(row.messages);
            *match row.ending {
                Ending::Succeeded => &mut report.succeeded,
                Ending::Failed => &mut report.failed,
                Ending::TimedOut => &mut report.timed_out,
                Ending::Abandoned => &mut report.abandoned,
            } += 1;
            if let (Ending::Succeeded, Some((hop_count, took))) = (row.ending, row.answered) {
                hops.record(hop_count.into());
                latency.record(took.as_nanos());
            }
        }
        let finish = |(index, (report, [hops, latency, messages])): (usize, (OperationsReport, [Histogram; 3]))| {
            let sent = |kind: usize| tally.by_workload.get(index * kinds.len() + kind).copied().unwrap_or(0);
            let mean = |(kind, name): (usize, &String)| (name.clone(), sent(kind) as f64 / report.issued.max(1) as f64);
            let report = OperationsReport {
                success_rate: share(report.succeeded, report.issued - report.abandoned),
                hops: hops.distribution(),
                latency_ms: latency.in_units_of(1e6),
                messages: messages.distribution(),
                messages_by_kind: kinds.iter().enumerate().map(mean).collect(),
                ..report
            };
            (self.workloads[index].name.clone(), report)
        };
        reports.into_iter().enumerate().map(finish).collect()
    }
}

/// `part / whole`, if there is a whole.
pub(super) fn share(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}
