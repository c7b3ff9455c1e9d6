//! What a verdict does not cover, in words.

use super::RunFacts;
use super::summary::{
    Caveat, CheckVerdict, FaultReport, InvariantReport, OperationsReport, PromiseKind, PromiseReport, Summary,
};
use crate::text::{counted, grouped, span};

/// Up to one operation in so many may be cut off, as some are in any busy run.
const FEW: u64 = 20;

impl Caveat {
    fn noted(kind: &str, words: String) -> Self {
        Self { kind: kind.to_owned(), words, inconclusive: false }
    }

    fn inconclusive_if(self, inconclusive: bool) -> Self {
        Self { inconclusive, ..self }
    }
}

impl Summary {
    /// Whether one of its faults made any difference.
    pub fn had_effect(&self, fault: &FaultReport) -> bool {
        fault.peers > 0
            && match fault.kind.as_str() {
                // Connections deliver nothing twice.
                "duplicate" => self.connections.is_none() || self.messages.duplicated > 0,
                "corrupt" => self.messages.corrupted > Some(0),
                "wipe" => self.disk.writes > 0,
                _ => true,
            }
    }

    /// Those that were known before the run.
    pub(super) fn add_caveats_of(&mut self, facts: &RunFacts) {
        let unencodable = |flaw| format!("{flaw}; its sizes and kinds may be off, and it cannot cross a real socket");
        self.caveats.extend(facts.encoding_flaw.as_ref().map(|flaw| Caveat::noted("unencodable", unencodable(flaw))));
        self.caveats.extend(facts.lull.clone().map(|words| Caveat::noted("little-churn", words)));
        // A class without peers is the control of a sweep.
        let has_peers =
            |name: &str| facts.hosts.find(name).is_ok_and(|class| facts.hosts.members(class).next().is_some());
        for (name, _) in
            self.adversary.iter().flat_map(|it| &it.acts).filter(|&(name, &acts)| acts == 0 && has_peers(name))
        {
            let words =
                format!("the adversaries of the class {name:?} never had the chance to do what their behaviour is for");
            self.caveats.push(Caveat::noted("struck-nothing", words).inconclusive_if(true));
        }
    }

    /// So many of the `live` peers are outside the given graph's largest component, and no promise covers them.
    pub(super) fn add_caveat_of_graph(&mut self, outside: usize, live: usize) {
        if 2 * outside > live {
            let (outside, live) = (grouped(outside as u64), counted(live, "live peer"));
            let words = format!("{outside} of {live} are outside the graph's largest component, and were not judged");
            self.caveats.push(Caveat::noted("graph-in-pieces", words));
        }
    }

    /// A workload can keep its promises, and yet have served nobody in the run, or nobody in the final check.
    fn no_success(&self, name: &str, report: &OperationsReport) -> Option<Caveat> {
        const BAD_LUCK: f64 = 1e-4;
        let is_its = |it: &&PromiseReport| it.kind == PromiseKind::Success && it.workload.as_deref() == Some(name);
        let (promise, rate) = (self.promises.iter().find(is_its).map(|it| it.verdict), report.success_rate?);
        let last = self.final_check.as_ref()?.operations.get(name)?;
        let when = match promise {
            Some(CheckVerdict::Held) if report.succeeded == 0 => "before the final check ended all faults and churn",
            None if last.succeeded == 0 && (1.0 - rate).powf(last.asked as f64) < BAD_LUCK => "in the final check",
            _ => return None,
        };
        Some(Caveat::noted("no-success", format!("no {name} operation succeeded {when}")))
    }

    pub(super) fn add_caveats(&mut self) {
        let mut caveats: Vec<Caveat> = self.not_judged();
        caveats.extend(self.invariants.iter().filter_map(left_open));
        for promise in self.promises.iter() {
            caveats.extend(match (promise.verdict, promise.words.clone()) {
                (CheckVerdict::Held, Some(words)) => Some(Caveat::noted("near-the-limit", words)),
                (CheckVerdict::Allowed, Some(words)) => Some(Caveat::noted("wrong-answers", words)),
                _ => None,
            });
        }
        for fault in self.faults.iter().filter(|fault| !self.had_effect(fault)) {
            let is_diskless = fault.kind == "wipe" && fault.peers > 0;
            let what = if is_diskless { "found no disk to wipe" } else { "struck nothing" };
            let words = format!("the {} at {} {what}", fault.kind, span(fault.at_ms));
            caveats.push(Caveat::noted("struck-nothing", words).inconclusive_if(true));
        }
        for (name, report) in &self.operations {
            let is_broken = |it: &PromiseReport| {
                (it.kind, it.verdict, it.workload.as_ref())
                    == (PromiseKind::Answers, CheckVerdict::Violated, Some(name))
            };
            operations(name, report, !self.promises.iter().any(is_broken), &mut caveats);
            caveats.extend(self.no_success(name, report));
        }
        self.caveats = caveats;
    }

    /// One caveat for all that were not judged for the same reason. Without a final check, that is to be expected.
    fn not_judged(&self) -> Vec<Caveat> {
        let invariants = self.invariants.iter().filter(|it| it.verdict == CheckVerdict::NotJudged && !it.undecided);
        let reason = |it: &InvariantReport| {
            let why = it.not_due_because.as_deref().unwrap_or("the run had no quiet stretch that was long enough");
            it.words_at_end.as_ref().map_or(why.to_owned(), |words| format!("{why}; at the last observation, {words}"))
        };
        let promises = self.promises.iter().filter(|it| it.verdict == CheckVerdict::NotJudged);
        let mut left: Vec<(&str, String)> = invariants.map(|it| (&*it.name, reason(it))).collect();
        left.extend(promises.map(|it| (&*it.name, it.words.clone().unwrap_or_default())));
        let mut caveats = Vec::new();
        while let Some((_, reason)) = left.first().cloned() {
            let names: Vec<&str> = left.extract_if(.., |(_, other)| *other == reason).map(|(name, _)| name).collect();
            let words =
                format!("{} {} not judged: {reason}", names.join(", "), if names.len() == 1 { "was" } else { "were" });
            caveats.push(Caveat::noted("not-judged", words).inconclusive_if(self.final_check.is_some()));
        }
        caveats
    }
}

fn left_open(invariant: &InvariantReport) -> Option<Caveat> {
    let name = &invariant.name;
    if invariant.undecided {
        let reason = invariant.not_due_because.as_deref().unwrap_or_default();
        return Some(Caveat::noted("undecided", format!("{name} was not judged: {reason}")).inconclusive_if(true));
    }
    let at = span(invariant.lapsed_ms.filter(|_| invariant.verdict == CheckVerdict::Held)?);
    Some(Caveat::noted("lapsed", format!("invariant {name} was due and false at {at}, but too briefly to be violated")))
}

fn operations(name: &str, report: &OperationsReport, are_wrong_allowed: bool, caveats: &mut Vec<Caveat>) {
    let OperationsReport { issued, wrong, wrong_when_settled, cut_off, origin_departed, overdue, unasked, .. } =
        *report;
    let unfinished = cut_off + origin_departed;
    let of_all =
        |count: u64| format!("{} of {}", grouped(count), counted(issued as usize, &format!("{name} operation")));
    if wrong > 0 && are_wrong_allowed {
        let settled = match wrong_when_settled {
            0 => String::new(),
            count => format!(", {} of them on a settled network", grouped(count)),
        };
        let first = report.first_wrong.as_deref().unwrap_or_default();
        let words = format!("{} got a wrong answer{settled}; the first: {first}", of_all(wrong));
        caveats.push(Caveat::noted("wrong-answers", words));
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
        let words = format!("{cause} cut off {}, {so}; {fix}", of_all(unfinished));
        caveats.push(Caveat::noted("cut-off", words).inconclusive_if(report.success_rate.is_none()));
    }
    if unasked > 0 {
        let lack = if report.spread.is_some() {
            "no origin was live, or nobody of the audience stayed live to be reached"
        } else {
            "no peer was live or nothing had been stored"
        };
        let words = format!("{} could not be asked, as {lack}", of_all(unasked));
        caveats.push(Caveat::noted("unasked", words).inconclusive_if(2 * unasked > issued));
    }
}
