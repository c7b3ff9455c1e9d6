//! What a test, which knows the protocol's type, can do with an engine.

use super::{Threads, VirtualEngine};
use crate::actor::{Protocol, Time};
use crate::observe::{Snapshot, Traffic};
use crate::runtime::event::Event;
use crate::runtime::tamper::Tamper;
use crate::runtime::{Configured, World};

/// An engine with a single shard, so that one tamper sees every link.
pub(crate) struct Rig<P: Protocol>(pub VirtualEngine<P>);

impl<P: Protocol> Rig<P> {
    pub fn new(program: &Configured<P>, world: &World) -> Self {
        Self(VirtualEngine::new(program.rules(world, false), world, Threads::AtMost(1)))
    }

    pub fn snapshot<T>(&self, look: impl FnOnce(&Snapshot<'_, P>, &Traffic) -> T) -> T {
        let (rules, core) = (&self.0.rules, self.0.shards[0].core());
        look(&Snapshot::new(&rules.settings, &rules.invariants, core.live().collect()), &core.station.tally.traffic)
    }

    /// Changes the tamper. What it then no longer holds falls due `now`.
    pub fn tamper<T>(&mut self, now: Time, change: impl FnOnce(&mut Tamper<P>) -> T) -> T {
        let mut core = self.0.shards[0].core();
        let tamper = core.station.tamper.get_or_insert_default();
        let result = change(tamper);
        for event in tamper.take_released() {
            core.schedule(Event { at: now, ..event });
        }
        result
    }
}
