//! Runs one case as far as the first thing that breaks.

use serde::{Deserialize, Serialize};

use super::breach::Breach;
use crate::actor::Time;
use crate::experiment::Error;
use crate::experiment::isolated::{Process, Task};
use crate::observe::{MarkLog, Observer, Summary, TraceEvent};
use crate::runtime::{Driver, Hooks, Threads, VirtualEngine, without_backtraces};
use crate::scenario::Plan;

#[derive(Default, Serialize, Deserialize)]
pub(in crate::experiment) struct Trial {
    /// Absent if a panic left the peers in no state to be summed up.
    pub summary: Option<Summary>,
    pub(super) breach: Option<Breach>,
    pub marks: MarkLog,
    /// For each workload, how many answers were given on a settled network.
    pub when_settled: Vec<u64>,
    /// The end that the run would have needed for its invariants to be decided, if that is a later one.
    pub decided_by: Option<Time>,
}

struct UntilBroken<'a, 'b> {
    gives_up: &'a dyn Fn() -> bool,
    listener: Option<&'b mut dyn FnMut(TraceEvent)>,
}

impl Hooks for UntilBroken<'_, '_> {
    fn proceed(&mut self, _: Time, observer: &Observer) -> bool {
        !observer.any_violated() && observer.operations().wrong_when_settled.is_none() && !(self.gives_up)()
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
    let Some(mut process) = Process::start(plan)? else { return try_here(plan, gives_up, listener) };
    let (task, deaf) = (Task::Try { is_traced: listener.is_some() }, &mut |_| {});
    Ok(process.ask(&task, listener.map_or(deaf as _, |listener| listener as _), gives_up)?.unwrap_or_default())
}

pub(in crate::experiment) fn try_here(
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
    let observer = driver.observer();
    let breach = match (&failure, &mut summary) {
        (None, Some(summary)) => {
            plan.judge(summary)?;
            Breach::of_run(summary, observer.operations(), facts)
        }
        _ => failure.map(|failure| Breach::of_failure(&failure, &facts.names)),
    };
    Ok(Trial {
        summary,
        breach,
        marks: observer.marks.clone(),
        when_settled: observer.operations().when_settled.clone(),
        decided_by: observer.decided_by(),
    })
}
