//! When the network has been left alone for long enough that "eventually" has come.

use crate::actor::{Duration, Promise, Time};
use crate::population::Traits;
use crate::text::span;

/// Damage can show this long after a fault's end, as when the detector at last suspects a peer.
pub(super) const AFTERMATH: Duration = Duration::from_secs(30);

#[derive(Clone, Copy)]
pub(super) enum Disturbance {
    Start,
    Departure,
    EndOf(Traits),
    ByProtocol,
    Turn,
}

pub(super) struct Settling {
    settle: Duration,
    last: (Time, Disturbance),
    /// When a peer last started or departed, or a fault ended.
    last_by_scenario: Time,
    /// The same, but for starts.
    last_blow: Option<Time>,
    /// Each with its number and its beginning.
    faults_in_force: Vec<(usize, Traits, Time)>,
    /// When a fault that hinders messages last ended.
    last_hindrance: Option<Time>,
    /// When the last operation ended, or never while one is open.
    pub workload_ended: Time,
}

impl Settling {
    pub fn new(settle: Duration) -> Self {
        let last = (Time::ZERO, Disturbance::Start);
        let (last_by_scenario, last_blow, faults_in_force, last_hindrance, workload_ended) = Default::default();
        Self { settle, last, last_by_scenario, last_blow, faults_in_force, last_hindrance, workload_ended }
    }

    pub fn settle(&self) -> Duration {
        self.settle
    }

    pub fn disturb(&mut self, at: Time, disturbance: Disturbance) {
        if at >= self.last.0 {
            self.last = (at, disturbance);
        }
        if !matches!(disturbance, Disturbance::ByProtocol) {
            self.last_by_scenario = self.last_by_scenario.max(at);
        }
        if matches!(disturbance, Disturbance::Departure | Disturbance::EndOf(_)) {
            self.last_blow = self.last_blow.max(Some(at));
        }
    }

    /// By when all the damage that has been done will have shown, in a run that ends at `end`.
    pub fn aftermath_ends(&self, end: Time) -> Time {
        self.last_blow.map_or(Time::ZERO, |at| at + AFTERMATH.min(self.settle).min(end.since_start()))
    }

    /// Until when the final check of a run that ends at `end` waits. A protocol cannot put that off.
    pub fn deadline(&self, end: Time) -> Time {
        self.last_by_scenario.max(end) + self.settle
    }

    pub fn fault_began(&mut self, fault: usize, kind: Traits, at: Time) {
        self.faults_in_force.push((fault, kind, at));
    }

    pub fn fault_ended(&mut self, fault: usize, at: Time) {
        let ended = self.faults_in_force.extract_if(.., |(number, ..)| *number == fault).next();
        if let Some((_, kind, _)) = ended {
            self.last_hindrance = kind.hinders_messages.then_some(at).or(self.last_hindrance);
            self.disturb(at, Disturbance::EndOf(kind));
        }
    }

    /// When anything last began or ceased to upset the network.
    pub fn last_change(&self) -> Time {
        self.faults_in_force.iter().map(|&(.., began)| began).fold(self.last.0, Time::max)
    }

    /// Whether a fault has hindered messages at any time from `since` until now.
    pub fn was_hindered(&self, since: Time) -> bool {
        self.last_hindrance.is_some_and(|ended| ended > since)
            || self.faults_in_force.iter().any(|(_, kind, _)| kind.hinders_messages)
    }

    /// From when the network counts as settled, if nothing more happens to it.
    pub fn settled_from(&self) -> Time {
        if self.faults_in_force.is_empty() { self.last.0 + self.settle } else { Time::NEVER }
    }

    /// From when an invariant must hold, if nothing more happens.
    pub fn due(&self, promise: Promise) -> Time {
        match promise {
            Promise::Always => Time::ZERO,
            Promise::Eventually => self.settled_from(),
            Promise::AfterWorkload => self.settled_from().max(self.workload_ended + self.settle),
        }
    }

    /// What keeps an invariant from being due, in words.
    pub fn obstacle(&self, promise: Promise) -> String {
        let (at, what) = match (self.faults_in_force.first(), self.last) {
            (Some((_, kind, began)), _) => {
                return format!("the {} at {} was still in force", kind.name, span(began.millis()));
            }
            (_, (at, _)) if promise == Promise::AfterWorkload && self.workload_ended > at => {
                if self.workload_ended == Time::NEVER {
                    return "operations were still open".into();
                }
                (self.workload_ended, "the last operation ended".into())
            }
            (_, (at, Disturbance::Start)) => (at, "a peer started".into()),
            (_, (at, Disturbance::Departure)) => (at, "a peer departed".into()),
            (_, (at, Disturbance::EndOf(kind))) => (at, format!("the {} ended", kind.name)),
            (_, (at, Disturbance::Turn)) => (at, "an adversary turned".into()),
            (_, (at, Disturbance::ByProtocol)) => (at, "the protocol reported a disturbance".into()),
        };
        format!("{what} at {}, less than observe.settle ({}) before the end", span(at.millis()), self.settle)
    }
}
