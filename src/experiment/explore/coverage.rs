//! Counts what the runs of a search have exercised.

use std::collections::BTreeMap;

use super::case::Case;
use super::trial::Trial;
use super::{Exploration, story};
use crate::observe::{CheckVerdict, PromiseKind, RunFacts};
use crate::population::FaultSpec;
use crate::scenario::Trouble;

impl Exploration {
    pub(super) fn blank(facts: &RunFacts) -> Self {
        let zeros = |names: Vec<&str>| names.into_iter().map(|name| (name.to_owned(), 0)).collect::<BTreeMap<_, _>>();
        let workloads = || facts.workloads.iter().map(|workload| workload.name.as_str()).collect();
        let troubles = Trouble::ALL.into_iter().filter(|&it| it != Trouble::Wipe && it.lack(facts).is_none());
        Self {
            format: Self::FORMAT,
            scenario: facts.scenario.clone(),
            seed: facts.seed,
            runs: 0,
            partial: false,
            findings: Vec::new(),
            messages: zeros(facts.kinds.iter().map(String::as_str).filter(|kind| !story::is_heartbeat(kind)).collect()),
            faults: zeros(troubles.map(Trouble::name).collect()),
            invariants: zeros(facts.invariants.iter().map(|&(name, _)| name).collect()),
            settled_answers: zeros(workloads()),
            allowed_wrong_answers: zeros(workloads()),
            sometimes: zeros(facts.marks.sometimes.clone()),
            rare_paths: zeros(facts.marks.rare_paths.clone()),
            variations: 0,
            undecided: 0,
            unavoidable_losses: 0,
        }
    }

    /// Adds what one run exercised.
    pub(super) fn count(&mut self, case: &Case, trial: &Trial) {
        self.runs += 1;
        let Some(summary) = &trial.summary else { return };
        for (kind, total) in &mut self.messages {
            *total += summary.messages.by_kind.get(kind).map_or(0, |count| count.delivered);
        }
        for (runs, counts) in [(&mut self.sometimes, &summary.sometimes), (&mut self.rare_paths, &summary.rare_paths)] {
            runs.iter_mut().for_each(|(name, runs)| *runs += u64::from(counts.get(name) > Some(&0)));
        }
        self.undecided += usize::from(summary.invariants.iter().any(|it| it.undecided));
        let has_lost_keys = summary.final_check.as_ref().is_some_and(|it| it.keys_lost > Some(0));
        self.unavoidable_losses += usize::from(
            has_lost_keys
                && summary.promises.iter().any(|it| (it.kind, it.verdict) == (PromiseKind::Writes, CheckVerdict::Held)),
        );
        // Only a run shows whether the protocol has a disk to wipe.
        if summary.disk.writes > 0 {
            self.faults.entry(Trouble::Wipe.name().to_owned()).or_default();
        }
        let has_struck = |fault: &&FaultSpec| {
            summary
                .faults
                .iter()
                .any(|it| (it.kind, it.at_ms) == (fault.kind, fault.at.as_millis_f64()) && summary.has_struck(it))
        };
        for fault in case.file.fault.iter().filter(has_struck) {
            *self.faults.entry(Trouble::of(fault).name().to_owned()).or_default() += 1;
        }
        for invariant in summary.invariants.iter().filter(|invariant| invariant.verdict != CheckVerdict::NotJudged) {
            *self.invariants.entry(invariant.name.clone()).or_default() += 1;
        }
        for (name, answers) in case.file.workload.iter().flat_map(|workload| &workload.name).zip(&trial.when_settled) {
            *self.settled_answers.entry(name.clone()).or_default() += answers;
            let wrong = summary.operations.get(name).filter(|_| trial.breach.is_none()).map_or(0, |it| it.wrong);
            *self.allowed_wrong_answers.entry(name.clone()).or_default() += wrong;
        }
    }
}
