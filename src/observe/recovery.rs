//! Times how long the overlay takes to be as well as it was before each fault.

use std::collections::BTreeMap;

use super::summary::FaultReport;
use crate::actor::{Duration, Time};
use crate::population::FaultKind;

/// Looks after a fault start this far apart and widen by a quarter, which is the precision of the
/// times reported.
const FIRST_STEP: Duration = Duration::from_millis(500);

/// How well the overlay is at one look.
#[derive(Clone, Default)]
pub(super) struct Health {
    pub joined_connected: f64,
    pub holding: Vec<bool>,
}

struct Case {
    report: FaultReport,
    before: Health,
    ended: Option<Time>,
    next_look: Time,
}

/// The faults that have begun, by their place in the scenario.
#[derive(Default)]
pub(super) struct Recovery {
    cases: BTreeMap<usize, Case>,
}

impl Recovery {
    pub fn began(&mut self, fault: usize, kind: FaultKind, at: Time, peers: usize, before: Health) {
        let report = FaultReport { kind, at_ms: at.millis(), peers, ..FaultReport::default() };
        self.cases.insert(fault, Case { report, before, ended: None, next_look: Time::NEVER });
    }

    pub fn ended(&mut self, fault: usize, at: Time) {
        if let Some(case) = self.cases.get_mut(&fault) {
            case.report.until_ms = Some(at.millis());
            case.ended = Some(at);
            case.next_look = at + Duration::from_millis(1);
        }
    }

    pub fn next_look(&self) -> Time {
        self.cases.values().map(|case| case.next_look).min().unwrap_or(Time::NEVER)
    }

    pub fn look(&mut self, now: Time, health: &Health) {
        for case in self.cases.values_mut().filter(|case| case.report.recovery_ms.is_none()) {
            let Some(ended) = case.ended.filter(|&ended| ended < now) else { continue };
            let took = now - ended;
            case.next_look = now + FIRST_STEP.max(took / 4);
            if health.joined_connected >= case.before.joined_connected {
                case.report.reconnected_ms.get_or_insert(took.as_millis_f64());
                if case.before.holding.iter().zip(&health.holding).all(|(&before, &now)| now || !before) {
                    case.report.recovery_ms = Some(took.as_millis_f64());
                    case.next_look = Time::NEVER;
                }
            }
        }
    }

    pub fn report(&self) -> Vec<FaultReport> {
        self.cases.values().map(|case| case.report.clone()).collect()
    }
}
