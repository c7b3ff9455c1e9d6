//! The observer's part in the final check: how long to wait, how often to ask, and when that is enough.

use super::promises::Account;
use super::summary::{FinalCheck, FinalOperations};
use super::{Judged, Observer, ReadBack, Sample, Summary};
use crate::actor::{Duration, PeerId, Time};
use crate::population::Workload;

/// So many operations without a failure tell 99% from 90% beyond doubt.
const FULL_SAMPLE: u64 = 100;
/// Asked of a workload that promises no rate, or that the run has shown enough of.
const SMALL_SAMPLE: u64 = 10;
/// After a failure, at least so many tell 99% from 97%.
const SECOND_SAMPLE: u64 = 400;
const LARGEST_SAMPLE: u64 = 1_600;

/// What a round of a workload's operations shows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Grade {
    Kept,
    /// More operations would tell.
    Open,
    /// On a network that has yet to settle, a later round may do better.
    Broken,
    BrokenForGood,
}

impl Observer {
    pub fn begin_final_check(&mut self) {
        self.final_answers = Some(Vec::new());
        self.note_end_of_workload();
    }

    /// After a visit: when to observe again, unless the wait for the invariants is over.
    pub fn next_final_observation(&mut self, now: Time) -> Option<Time> {
        const SHORTEST_STEP: Duration = Duration::from_millis(500);
        let (end, longest_step) = (self.facts.end, self.invariants.step());
        let (aftermath_ends, deadline) = (self.settling.aftermath_ends(end), self.settling.deadline(end));
        if now < aftermath_ends {
            return Some(aftermath_ends.min(now + longest_step));
        } else if self.invariants.confirm() || now >= deadline {
            self.invariants.close_eventual(now, &self.settling);
            return None;
        }
        Some(deadline.min(now + ((now - end) / 4).max(SHORTEST_STEP).min(longest_step)))
    }

    /// From when a failure is final. What was written late gets its time to spread, too.
    pub fn last_chance(&self, is_for_keys: bool) -> Time {
        let spread = if is_for_keys { self.settling.workload_ended + self.facts.settle } else { Time::ZERO };
        self.settling.settled_from().max(spread).min(self.settling.deadline(self.facts.end))
    }

    pub fn is_cut_off(&mut self, peer: PeerId) -> bool {
        self.giant.excludes(peer, &self.truth)
    }

    /// The final check's operations that have ended since the last time.
    pub fn take_final_answers(&mut self) -> Vec<Judged> {
        self.final_answers.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// The sizes that a round of a workload grows through while it is [open](Grade::Open).
    ///
    /// The first round builds on the run, if nothing failed there. It is then also kept to a tenth of the
    /// run's messages and values, since one flood or broadcast can cost as much as a thousand lookups.
    pub fn sample_sizes(&self, index: usize, summary: &Summary, round: u32, is_last: bool) -> Vec<u64> {
        const CHEAP: u64 = 20_000;
        const CHEAP_BYTES: usize = 1 << 20;
        let (workload, account) = (&self.facts.workloads[index], &self.promises.accounts[index]);
        let (report, has_rate) = (&summary.operations[&workload.name], workload.min_success[1] > 0.0);
        let budget = (summary.messages.sent / 10).max(CHEAP) / self.facts.workloads.len() as u64;
        let by_bytes = (CHEAP_BYTES / workload.value_size.max(1)).max(workload.count / 10) as u64;
        let affordable = by_bytes.min((budget as f64 / report.messages.mean.unwrap_or(0.0)) as u64);
        let lacking = if has_rate { FULL_SAMPLE.saturating_sub(report.succeeded) } else { 0 };
        let first = match round > 0 || (has_rate && account.has_misses) || account.is_judged_together() {
            true => FULL_SAMPLE,
            false => lacking.max(SMALL_SAMPLE).min(affordable).max(1),
        };
        [first, SECOND_SAMPLE].into_iter().chain(is_last.then_some(LARGEST_SAMPLE)).collect()
    }

    pub fn add_to(&self, sample: &mut Sample, index: usize, judged: Judged) {
        sample.add(judged, self.promises.accounts[index].is_judged_together());
    }

    /// The answers are judged together only if the sample `is_whole`.
    pub fn grade(&self, index: usize, sample: &Sample, is_whole: bool) -> Grade {
        let (workload, account, pardon) =
            (&self.facts.workloads[index], &self.promises.accounts[index], &self.promises.pardon);
        let ([when_settled, at_the_end], score) = (workload.min_success, sample.score(pardon));
        let mut wrong = sample.misses(pardon).filter(|miss| miss.is_wrong() && workload.must_be_right);
        let are_wrong_together = || account.judge_together(&sample.answers, &self.truth, &self.facts.names).is_err();
        let before = account.settled.score(pardon);
        let is_doubtful = |min: f64| before.plus(score).is_below(min) && !before.is_clearly_below(min);
        if wrong.clone().any(|miss| miss.is_settled) {
            Grade::BrokenForGood
        } else if wrong.next().is_some()
            || score.is_clearly_below(at_the_end)
            || (is_whole && workload.must_be_right && are_wrong_together())
        {
            Grade::Broken
        } else if score.is_below(at_the_end)
            || is_doubtful(when_settled.min(at_the_end))
            || (at_the_end > 0.0 && score.missed > 0 && sample.asked < SECOND_SAMPLE)
        {
            Grade::Open
        } else {
            Grade::Kept
        }
    }

    /// A workload is judged by this round, which `began` then.
    pub fn keep_round(&mut self, index: usize, sample: Sample, began: Time, now: Time) {
        self.promises.judge_together(index, &sample.answers, now, &self.truth);
        self.promises.accounts[index].last_round = Some((sample, began >= self.settling.settled_from()));
    }

    pub fn keep_read_back(&mut self, read_back: &ReadBack) {
        self.promises.pardon.lost = read_back.lost_keys().collect();
    }

    /// `digest` is that of all events until `now`.
    pub fn add_final_check(&self, summary: &mut Summary, read_back: &ReadBack, digest: u64, now: Time) {
        let figures = |(workload, account): (&Workload, &Account)| {
            let of = |sample: &Sample| FinalOperations {
                asked: sample.asked - sample.abandoned,
                succeeded: sample.succeeded,
                wrong: sample.wrong,
            };
            (workload.name.clone(), account.last_round.as_ref().map(|(sample, _)| of(sample)).unwrap_or_default())
        };
        summary.promises.extend(read_back.promise(&self.facts));
        summary.final_check = Some(FinalCheck {
            took_ms: (now - self.facts.end).as_millis_f64(),
            digest: format!("{digest:016x}"),
            operations: self.facts.workloads.iter().zip(&self.promises.accounts).map(figures).collect(),
            ..read_back.figures()
        });
    }
}
