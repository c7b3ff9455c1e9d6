//! Runs one case as far as the first thing that breaks.

use serde::{Deserialize, Serialize};

use super::breach::Breach;
use crate::actor::Time;
use crate::experiment::Error;
use crate::experiment::isolated::{Process, Task};
use crate::observe::{Losses, MarkLog, Observer, Summary, TraceEvent};
use crate::runtime::{Driver, Hooks, Threads, VirtualEngine, without_backtraces};
use crate::scenario::Plan;

#[derive(Default, Serialize, Deserialize)]
pub(in crate::experiment) struct Trial {
    /// Absent if a panic left the peers in no state to be summed up.
    pub summary: Option<Summary>,
    pub(super) breach: Option<Breach>,
    pub marks: MarkLog,
    /// For each workload, how many operations ended on a settled network or in the final check.
    pub when_settled: Vec<u64>,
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
    let Some(mut process) = Process::start(plan)? else { return try_here(plan, gives_up, listener) };
    let (task, deaf) = (Task::Try { is_traced: listener.is_some() }, &mut |_| {});
    Ok(process.ask(&task, listener.map_or(deaf as _, |listener| listener as _), gives_up)?.unwrap_or_default())
}

pub(in crate::experiment) fn try_here(
    plan: &Plan,
    gives_up: &dyn Fn() -> bool,
    listener: Option<&mut dyn FnMut(TraceEvent)>,
) -> Result<Trial, Error> {
    let mut world = plan.world.clone();
    if world.facts.losses == Losses::Forbidden {
        world.facts.losses = Losses::AllowedIfUnavoidable;
    }
    let mut engine = VirtualEngine::new(&*plan.program, &world, Threads::AtMost(1), listener.is_some());
    let mut driver = Driver::new(&world, plan.program.operations(), &mut engine);
    let (mut summary, failure) = without_backtraces(|| {
        let hooks = &mut UntilBroken { gives_up, listener };
        let stopped = driver.run_until(world.facts.end, &mut engine, hooks).err();
        match driver.conclude(&mut engine).map(|observations| observations.summary) {
            Ok(mut summary) => {
                summary.partial |= stopped.is_some();
                let stopped = stopped.or(driver.check_finally(&mut summary, &mut engine, hooks).err());
                (Some(summary), stopped)
            }
            Err(failure) => (None, stopped.or(Some(failure))),
        }
    });
    let breach = match (&failure, &mut summary) {
        (None, Some(summary)) => {
            plan.judge(summary)?;
            Breach::of_run(summary)
        }
        _ => failure.map(|failure| Breach::of_failure(&failure, &world.facts.names)),
    };
    let observer = driver.observer();
    Ok(Trial { summary, breach, marks: observer.marks.clone(), when_settled: observer.settled_operations() })
}
