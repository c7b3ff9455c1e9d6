//! Runs one case as far as the first thing that breaks.

use super::FindingKind;
use crate::actor::{Duration, Time};
use crate::experiment::Error;
use crate::observe::{Observer, Summary, TraceEvent};
use crate::population::Names;
use crate::runtime::{Driver, Failure, Hooks, Threads, VirtualEngine, without_backtraces};
use crate::scenario::Plan;

pub(super) struct Trial {
    /// Absent if a panic left the peers in no state to be summed up.
    pub summary: Option<Summary>,
    pub breach: Option<Breach>,
}

#[derive(Clone)]
pub(super) struct Breach {
    pub kind: FindingKind,
    pub name: String,
    pub at: Duration,
    pub peers: Vec<String>,
    pub words: String,
}

impl Breach {
    /// Whether the same thing broke.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.kind, &self.name) == (other.kind, &other.name)
    }

    fn of_failure(failure: &Failure, names: &Names) -> Self {
        let words = failure.describe(names);
        // A panic is known by its place in the source, since its message may hold any values.
        let (kind, name) = match failure.is_panic() {
            true => (FindingKind::Panic, words.rsplit_once(" (").map(|(_, place)| place.trim_end_matches(')'))),
            false => (FindingKind::Limit, words.split(':').next()),
        };
        let (name, peers) = (name.unwrap_or_default().to_owned(), failure.peer.map(|peer| names.of(peer)));
        Self { kind, name, at: failure.at.since_start(), peers: peers.into_iter().collect(), words }
    }

    fn of_invariants(summary: &Summary) -> Option<Self> {
        let violated = summary.invariants.iter().filter_map(|it| Some((it, it.time_ms?)));
        let (first, time_ms) = violated.min_by(|a, b| a.1.total_cmp(&b.1))?;
        let (at, words) = (Duration::from_secs_f64(time_ms / 1e3), first.describe_violation());
        Some(Self { kind: FindingKind::Invariant, name: first.name.clone(), at, peers: first.peers.clone(), words })
    }

    fn of_expectations(summary: &Summary) -> Option<Self> {
        let missed = summary.expectations.iter().find(|it| !it.held && !summary.partial)?;
        let (name, at) = (missed.metric.clone(), Duration::from_secs_f64(summary.virtual_ms / 1e3));
        Some(Self { kind: FindingKind::Expectation, name, at, peers: Vec::new(), words: missed.describe_miss() })
    }
}

struct UntilBroken<'a, 'b> {
    gives_up: &'a dyn Fn() -> bool,
    listener: Option<&'b mut dyn FnMut(TraceEvent)>,
}

impl Hooks for UntilBroken<'_, '_> {
    fn proceed(&mut self, _: Time, observer: &Observer) -> bool {
        !observer.any_violated() && !(self.gives_up)()
    }

    fn trace(&mut self, event: TraceEvent) {
        if let Some(listener) = &mut self.listener {
            listener(event);
        }
    }
}

pub(super) fn run(
    plan: &Plan,
    gives_up: &dyn Fn() -> bool,
    listener: Option<&mut dyn FnMut(TraceEvent)>,
) -> Result<Trial, Error> {
    let facts = &plan.world.facts;
    let mut engine = VirtualEngine::new(&*plan.program, &plan.world, Threads::AtMost(1), listener.is_some());
    let mut driver = Driver::new(&plan.world, plan.program.operations(), &mut engine);
    let (mut summary, failure) = without_backtraces(|| {
        let stopped = driver.run_until(facts.end, &mut engine, &mut UntilBroken { gives_up, listener }).err();
        match driver.conclude(&mut engine) {
            Ok(observations) => (Some(observations.summary), stopped),
            Err(failure) => (None, stopped.or(Some(failure))),
        }
    });
    let breach = match (&failure, &mut summary) {
        (None, Some(summary)) => {
            plan.judge(summary)?;
            Breach::of_invariants(summary).or_else(|| Breach::of_expectations(summary))
        }
        _ => failure.map(|failure| Breach::of_failure(&failure, &facts.names)),
    };
    Ok(Trial { summary, breach })
}
