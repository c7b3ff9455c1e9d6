//! What a verdict does not cover, in words.

use super::summary::{Caveat, CaveatKind, FaultReport, InvariantReport, InvariantVerdict, OperationsReport, Summary};
use crate::population::FaultKind;
use crate::text::{counted, grouped, span};

/// Up to one operation in so many may be cut off, as some are in any busy run.
const FEW: u64 = 20;

impl Summary {
    /// Gives a summary that was read from a file the caveats that its release did not write.
    pub fn with_caveats(mut self) -> Self {
        if self.engine == Self::first_engine() {
            self.add_caveats();
        }
        self
    }

    /// Whether one of its faults made any difference.
    pub fn has_struck(&self, fault: &FaultReport) -> bool {
        fault.peers > 0
            && match fault.kind {
                // Connections deliver nothing twice.
                FaultKind::Duplicate => self.connections.is_none() || self.messages.duplicated > 0,
                FaultKind::Corrupt => self.messages.corrupted > Some(0),
                FaultKind::Wipe => self.disk.writes > 0,
                _ => true,
            }
    }

    pub(super) fn add_encoding_caveat(&mut self, flaw: Option<&str>) {
        let words =
            flaw.map(|flaw| format!("{flaw}; its sizes and kinds may be off, and it cannot cross a real socket"));
        self.caveats.extend(words.map(|words| Caveat { kind: CaveatKind::Unencodable, words }));
    }

    pub(super) fn add_caveats(&mut self) {
        let mut caveats = Vec::new();
        let mut add = |kind, words| caveats.push(Caveat { kind, words });
        never_due(&self.invariants, &mut add);
        for invariant in self.invariants.iter().filter(|it| it.undecided) {
            let reason = invariant.not_due_because.as_deref().unwrap_or_default();
            add(CaveatKind::Undecided, format!("invariant {} was not judged: {reason}", invariant.name));
        }
        self.invariants.iter().filter(|it| it.held).for_each(|it| false_but_not_violated(it, &mut add));
        for fault in self.faults.iter().filter(|fault| !self.has_struck(fault)) {
            let what = if fault.kind == FaultKind::Wipe && fault.peers > 0 {
                "found no disk to wipe"
            } else {
                "struck nothing"
            };
            add(CaveatKind::StruckNothing, format!("the {} at {} {what}", fault.kind.name(), span(fault.at_ms)));
        }
        self.operations.iter().for_each(|(name, report)| operations(name, report, &mut add));
        self.caveats = caveats;
    }
}

/// One caveat for all that are not due for the same reason.
fn never_due(invariants: &[InvariantReport], add: &mut dyn FnMut(CaveatKind, String)) {
    let mut left: Vec<&InvariantReport> = invariants.iter().filter(|it| !it.checked && !it.undecided).collect();
    while let Some(reason) = left.first().map(|first| &first.not_due_because) {
        let names: Vec<&str> = left.extract_if(.., |it| it.not_due_because == *reason).map(|it| &*it.name).collect();
        let (noun, verb) = if names.len() == 1 { ("invariant", "was") } else { ("invariants", "were") };
        let reason = reason.as_deref().unwrap_or("the run had no quiet stretch of observe.settle");
        let words = format!("{noun} {} {verb} not judged after the last disturbance: {reason}", names.join(", "));
        add(CaveatKind::NeverDue, words);
    }
}

fn false_but_not_violated(invariant: &InvariantReport, add: &mut dyn FnMut(CaveatKind, String)) {
    let name = &invariant.name;
    if !invariant.holds_at_end && invariant.judgement() == InvariantVerdict::NotJudged {
        let how = invariant.words_at_end.as_ref().map_or(String::new(), |words| format!(": {words}"));
        add(CaveatKind::FalseAtEnd, format!("invariant {name} is false at the end{how}"));
    } else if let Some(at) = invariant.lapsed_ms {
        let words = format!("invariant {name} was due and false at {}, but too briefly to be violated", span(at));
        add(CaveatKind::Lapsed, words);
    }
}

fn operations(name: &str, report: &OperationsReport, add: &mut dyn FnMut(CaveatKind, String)) {
    let OperationsReport { issued, wrong, wrong_when_settled, cut_off, origin_departed, overdue, unasked, .. } =
        *report;
    let unfinished = cut_off + origin_departed;
    let of_all =
        |count: u64| format!("{} of {}", grouped(count), counted(issued as usize, &format!("{name} operation")));
    if wrong > 0 && !report.never_wrong {
        let settled = match wrong_when_settled {
            0 => String::new(),
            count => format!(", {} of them on a settled network", grouped(count)),
        };
        let first = report.first_wrong.as_deref().unwrap_or_default();
        add(CaveatKind::WrongAnswers, format!("{} got a wrong answer{settled}; the first: {first}", of_all(wrong)));
    }
    if overdue > 0 || unfinished > (issued / FEW).max(1) || (unfinished > 0 && report.success_rate.is_none()) {
        let so = match (report.success_rate, overdue) {
            (None, _) => "so there is no success rate".into(),
            (_, 0) => "so the success rate is an estimate".into(),
            _ => format!("and the {} that had waited longer than any that ended count as failures", grouped(overdue)),
        };
        let (cause, fix) = match (cut_off, origin_departed) {
            (_, 0) => ("the end of the run", "let it run longer"),
            (0, _) => ("departures of their origins", "shorten the timeout"),
            _ => ("the end of the run and departures of their origins", "let it run longer, or shorten the timeout"),
        };
        add(CaveatKind::CutOff, format!("{cause} cut off {}, {so}; {fix}", of_all(unfinished)));
    }
    if unasked > 0 {
        let lack = if report.spread.is_some() {
            "no origin was live, or no other peer stayed live to be reached"
        } else {
            "no peer was live or nothing had been stored"
        };
        let words = format!("{} could not be asked, as {lack}", of_all(unasked));
        add(CaveatKind::Unasked, words);
    }
}
