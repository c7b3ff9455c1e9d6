//! Follows every operation from its issue to its one end.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::RunFacts;
use super::broadcasts::News;
use super::linearizability::History;
use crate::actor::{Answer, Duration, OpId, Operation, PeerId, Request, Target, Time, Truth, Verdict};
use crate::population::{Workload, Workloads};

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
    /// Given up, with the promise that it has had no effect.
    Rejected,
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

/// An operation that may yet be answered.
struct Open {
    request: Request,
    workload: usize,
    /// The answers that the judge has left it open after.
    earlier: Vec<Answer>,
    /// Of a broadcast whose time is up: those whom it has not reached.
    missed: Vec<PeerId>,
}

/// An operation that has just ended.
pub(super) struct Ended {
    pub request: Request,
    pub workload: usize,
    pub at: Time,
    pub ending: Ending,
    /// The one that ended it, right or wrong.
    pub answer: Option<Answer>,
    pub missed: Vec<PeerId>,
}

pub(super) struct OperationLog {
    operations: Vec<Operation>,
    facts: Arc<RunFacts>,
    /// Absent once the run's figures have been taken.
    rows: Option<Vec<OperationRow>>,
    /// Absent unless the run must be linearizable.
    pub history: Option<History>,
    open: FxHashMap<OpId, Open>,
    /// Writes, and operations that must be linearizable, that have ended without a last word. A late one still counts.
    unanswered: FxHashMap<OpId, Open>,
    open_by_origin: FxHashMap<PeerId, SmallVec<[OpId; 2]>>,
    deadlines: BinaryHeap<Reverse<(Time, OpId)>>,
    last_end: Time,
    /// For the observer to take.
    pub ended: Vec<Ended>,
}

impl OperationLog {
    pub fn new(operations: Vec<Operation>, facts: Arc<RunFacts>) -> Self {
        let (open, unanswered, open_by_origin, deadlines, last_end, ended) = Default::default();
        let (rows, history) = (Some(Vec::new()), facts.is_linearizable.then(History::default));
        Self { operations, facts, rows, history, open, unanswered, open_by_origin, deadlines, last_end, ended }
    }

    pub fn issue(&mut self, request: &Request, workload: usize, truth: &mut Truth) {
        let origin = Some(request.origin).filter(|&origin| origin != Workloads::NOBODY);
        if let Some(rows) = &mut self.rows {
            rows.push(OperationRow {
                workload: workload as u16,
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
        }
        let Some(origin) = origin else { return };
        truth.begin_write(request);
        // A read may find what any write has stored, also one whose own answer promises nothing.
        let Workload { target, is_linearizable, .. } = *self.facts.workload(workload);
        if let Some(history) =
            self.history.as_mut().filter(|_| target.writes() || (is_linearizable && target == Target::Read))
        {
            history.issue(request, target);
        }
        // A broadcast spreads on without its origin.
        if target != Target::Everyone {
            self.open_by_origin.entry(origin).or_default().push(request.id);
        }
        self.deadlines.push(Reverse((request.issued + request.timeout, request.id)));
        self.open
            .insert(request.id, Open { request: request.clone(), workload, earlier: Vec::new(), missed: Vec::new() });
    }

    fn row(&mut self, op: OpId) -> Option<&mut OperationRow> {
        self.rows.as_mut()?.get_mut(op.index())
    }

    /// The operations so far. Those that are open count as cut off, whatever becomes of them.
    pub fn take_rows(&mut self) -> Vec<OperationRow> {
        self.rows.take().unwrap_or_default()
    }

    pub fn hear_of_broadcast(&mut self, op: OpId, at: Time, news: News) {
        match news {
            News::Closed { coverage, missed } => {
                self.row(op).into_iter().for_each(|row| row.coverage = coverage.map(|share| share as f32));
                if let Some(open) = self.open.get_mut(&op) {
                    open.missed = missed;
                }
            }
            News::NeverLeft => self.end(op, at, Ending::Abandoned, Some(Reason::OriginDeparted), None),
            News::NobodyToReach => self.end(op, at, Ending::Abandoned, Some(Reason::Unasked), None),
            News::Complete(hops) => self.end(op, at, Ending::Succeeded, None, Some(Answer::after_hops(hops))),
        }
    }

    /// Gives up the broadcasts that are open, which nobody follows any further.
    pub fn forget_broadcasts(&mut self) {
        self.open.retain(|_, open| self.facts.workload(open.workload).target != Target::Everyone);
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
            self.end(op, deadline, Ending::TimedOut, None, None);
        }
    }

    /// Without an answer, the protocol has given up.
    pub fn answer(&mut self, op: OpId, answer: Option<Answer>, now: Time, truth: &mut Truth) {
        let Some(answer) = answer else { return self.end(op, now, Ending::Failed, Some(Reason::GaveUp), None) };
        let is_late = !self.open.contains_key(&op);
        let Some(Open { request, workload, earlier, .. }) = self.open.get_mut(&op).or(self.unanswered.get_mut(&op))
        else {
            return;
        };
        let Workload { operation, is_linearizable, .. } = *self.facts.workload(*workload);
        if is_late && !is_linearizable {
            return;
        }
        let is_right = match (self.operations[operation].judge)(truth, request, &answer, earlier) {
            Verdict::Pending => return earlier.push(answer),
            verdict => verdict == Verdict::Succeeded,
        };
        if let Some(history) = self.history.as_mut().filter(|_| is_linearizable) {
            history.answer(request, &answer, is_right, now);
        }
        if is_late {
            self.unanswered.remove(&op);
        } else if is_right {
            if answer.swapped != Some(false) {
                truth.complete_write(request, now);
            }
            self.end(op, now, Ending::Succeeded, None, Some(answer));
        } else {
            self.end(op, now, Ending::Failed, Some(Reason::Wrong), Some(answer));
        }
    }

    /// The protocol has given up, and says that the operation has had no effect.
    pub fn reject(&mut self, op: OpId, now: Time, truth: &mut Truth) {
        self.end(op, now, Ending::Failed, Some(Reason::Rejected), None);
        if let Some(Open { request, .. }) = self.unanswered.remove(&op) {
            truth.reject_write(&request);
            self.history.iter_mut().for_each(|history| history.reject(&request, now));
        }
    }

    pub fn verdict(&self, op: OpId) -> Verdict {
        match self.rows.as_ref().filter(|_| !self.open.contains_key(&op)) {
            Some(rows) => (rows[op.index()].ending == Ending::Succeeded).into(),
            None => Verdict::Pending,
        }
    }

    pub fn abandon(&mut self, origin: PeerId, now: Time) {
        for op in self.open_by_origin.get(&origin).cloned().unwrap_or_default() {
            // Requests are planned a little ahead, so this one may be meant for the next life.
            if self.open[&op].request.issued <= now {
                self.end(op, now, Ending::Abandoned, Some(Reason::OriginDeparted), None);
            }
        }
    }

    fn end(&mut self, op: OpId, at: Time, ending: Ending, reason: Option<Reason>, answer: Option<Answer>) {
        let Some(mut open) = self.open.remove(&op) else { return };
        let (request, workload, missed) = (open.request.clone(), open.workload, std::mem::take(&mut open.missed));
        let Workload { target, is_linearizable, .. } = *self.facts.workload(workload);
        if answer.is_none() && (is_linearizable || target.writes()) {
            self.unanswered.insert(op, open);
        }
        if let Some(row) = self.row(op) {
            (row.ending, row.reason, row.took) = (ending, reason, at - row.start);
            (row.hops, row.result) = answer.as_ref().map_or((None, None), |answer| (Some(answer.hops), answer.peer));
        }
        self.last_end = self.last_end.max(at);
        if let Some(open) = self.open_by_origin.get_mut(&request.origin) {
            open.retain(|other| *other != op);
            if open.is_empty() {
                self.open_by_origin.remove(&request.origin);
            }
        }
        self.ended.push(Ended { request, workload, at, ending, answer, missed });
    }
}
