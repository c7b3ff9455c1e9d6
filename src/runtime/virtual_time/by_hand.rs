//! What a test can do with an engine. The engine must have a single shard, which sees every link.

use super::VirtualEngine;
use crate::actor::{Protocol, Time};
use crate::observe::{SnapshotOf, Traffic};
use crate::runtime::environment::residents;
use crate::runtime::event::Event;
use crate::runtime::links::LinkControl;
use crate::runtime::states::StatesOf;

impl VirtualEngine {
    /// Shows the peers, which must run `P`.
    pub fn snapshot<P: Protocol, T>(&self, visit: impl FnOnce(&SnapshotOf<'_, P>, &Traffic) -> T) -> T {
        let core = &self.cores()[0];
        let residents = residents(&[&core.env], core.residents().collect());
        let snapshot = StatesOf::snapshot(&[StatesOf::of(&*core.env.mail.states)], residents);
        let (mut visit, mut seen) = (Some(visit), None);
        self.at_its_time(&mut || {
            seen = visit.take().map(|visit| visit(&snapshot, &core.env.mail.accounts.tally.traffic))
        });
        seen.expect("it has looked once")
    }

    /// Changes which links are held and which messages dropped. What is no longer held falls due `now`.
    pub fn control_links<T>(&mut self, now: Time, change: impl FnOnce(&mut LinkControl) -> T) -> T {
        let mut core = self.shards[0].core();
        core.dissolve_pairs(self.reached);
        core.await_presumed_acks(self.reached);
        let links = core.env.links.control.get_or_insert_default();
        let result = change(links);
        for event in links.take_released() {
            core.schedule(Event { at: now, ..event });
        }
        result
    }
}
