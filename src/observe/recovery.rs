//! Times how long the network takes to be well again after each fault.

use super::summary::{FaultReport, Measuring};
use crate::actor::{Duration, Time};
use crate::population::FaultKind;

/// Looks after a fault start this far apart and widen by a quarter, which is the precision of the
/// times reported.
const FIRST_STEP: Duration = Duration::from_millis(500);
/// Damage can show this long after a fault's end, as when the detector at last suspects a peer.
const AFTERMATH: Duration = Duration::from_secs(30);

/// How well the network is at one look.
#[derive(Clone, Copy, Default)]
pub(super) struct Health {
    /// The share of the joined peers in the largest component. Absent while there are none, and
    /// until the first peers have all started.
    pub connected: Option<f64>,
    pub has_links: bool,
    /// Whether every "eventually" invariant holds, if there are any.
    pub invariants_hold: Option<bool>,
}

struct Case {
    number: usize,
    report: FaultReport,
    /// How connected the joined peers must be again.
    goal: f64,
    ended: Option<Time>,
    reconnected: Option<Time>,
    recovered: Option<Time>,
    next_look: Time,
}

/// The faults that have begun, in the order of the scenario.
#[derive(Default)]
pub(super) struct Recovery {
    cases: Vec<Case>,
    latest: Health,
    has_seen_links: bool,
    has_been_healthy: bool,
}

impl Recovery {
    /// Call it after a look at the same instant. `at_best` is the share of peers that an undisturbed
    /// network connects, and a fault that ended within `settle` may still be why it is less now.
    pub fn began(&mut self, number: usize, kind: FaultKind, at: Time, settle: Duration, at_best: &dyn Fn() -> f64) {
        let is_unmended =
            |case: &&Case| case.reconnected.is_none() && case.ended.is_none_or(|ended| at - ended < settle);
        let own = self.latest.connected.unwrap_or_else(at_best);
        let goal = self.cases.iter().filter(is_unmended).map(|case| case.goal).fold(own, f64::max);
        let report = FaultReport { kind, at_ms: at.millis(), ..FaultReport::default() };
        let case =
            Case { number, report, goal, ended: None, reconnected: None, recovered: None, next_look: Time::NEVER };
        self.cases.insert(self.cases.partition_point(|earlier| earlier.number < number), case);
    }

    fn case(&mut self, number: usize) -> Option<&mut Case> {
        let place = self.cases.binary_search_by_key(&number, |case| case.number).ok()?;
        Some(&mut self.cases[place])
    }

    pub fn struck(&mut self, number: usize, peers: usize) {
        self.case(number).into_iter().for_each(|case| case.report.peers = peers);
    }

    pub fn ended(&mut self, number: usize, at: Time) {
        if let Some(case) = self.case(number) {
            (case.report.until_ms, case.ended) = (Some(at.millis()), Some(at));
            if case.report.peers > 0 {
                case.next_look = at + Duration::from_millis(1);
            }
        }
    }

    pub fn next_look(&self) -> Time {
        self.cases.iter().map(|case| case.next_look).min().unwrap_or(Time::NEVER)
    }

    /// What goes wrong after `last_change` may be the work of that, and not of an earlier fault.
    pub fn look(&mut self, now: Time, health: Health, last_change: Time) {
        self.latest = health;
        self.has_seen_links |= health.has_links;
        let holds = health.connected.is_some() && health.invariants_hold == Some(true);
        self.has_been_healthy |= holds;
        for case in self.cases.iter_mut().filter(|case| case.next_look != Time::NEVER) {
            let Some(took) = case.ended.filter(|&ended| ended < now).map(|ended| now - ended) else { continue };
            let is_connected = health.connected.is_some_and(|share| share >= case.goal || !self.has_seen_links);
            for (since, is_well) in
                [(&mut case.reconnected, is_connected), (&mut case.recovered, is_connected && holds)]
            {
                if is_well {
                    since.get_or_insert(now);
                } else {
                    since.take_if(|since| last_change < *since && took <= AFTERMATH * 2);
                }
            }
            let is_done = if health.invariants_hold.is_some() { case.recovered } else { case.reconnected }.is_some();
            case.next_look = match is_done {
                false => now + FIRST_STEP.max(took / 4),
                true if took < AFTERMATH && now >= case.next_look => now + (FIRST_STEP * 4).max(took),
                true if took < AFTERMATH => case.next_look,
                true => Time::NEVER,
            };
        }
    }

    pub fn report(&self) -> Vec<FaultReport> {
        let report = |case: &Case| {
            let measure = |reached: Option<Time>, obstacle: Option<Measuring>| match (case.ended, obstacle, reached) {
                _ if case.report.peers == 0 => (Measuring::StruckNothing, None),
                (None, ..) => (Measuring::InForce, None),
                (_, Some(obstacle), _) => (obstacle, None),
                (_, _, None) => (Measuring::NotReached, None),
                (Some(ended), _, Some(at)) => (Measuring::Measured, Some((at - ended).as_millis_f64())),
            };
            let no_health = match self.latest.invariants_hold {
                None => Some(Measuring::NoInvariant),
                Some(_) => (!self.has_been_healthy).then_some(Measuring::NeverHealthy),
            };
            let (reconnection, reconnected_ms) =
                measure(case.reconnected, (!self.has_seen_links).then_some(Measuring::NoLinks));
            let (recovery, recovery_ms) = measure(case.recovered, no_health);
            FaultReport { reconnected_ms, recovery_ms, reconnection, recovery, ..case.report }
        };
        self.cases.iter().map(report).collect()
    }
}
