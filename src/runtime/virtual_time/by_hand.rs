//! What a test can do with an engine. The engine must have a single shard, which sees every link.

use super::VirtualEngine;
use crate::actor::{Protocol, Time};
use crate::observe::{SnapshotOf, Traffic};
use crate::runtime::event::Event;
use crate::runtime::link_control::LinkControl;
use crate::runtime::states::{StatesOf, in_order};

impl VirtualEngine {
    /// Shows the peers, which must run `P`.
    pub fn snapshot<P: Protocol, T>(&self, look: impl FnOnce(&SnapshotOf<'_, P>, &Traffic) -> T) -> T {
        let core = self.shards[0].core();
        let snapshot = StatesOf::snapshot(&[StatesOf::of(&*core.env.states)], in_order(core.residents().collect()));
        look(&snapshot, &core.env.tally.traffic)
    }

    /// Changes which links are held and which messages dropped. What is no longer held falls due `now`.
    pub fn control_links<T>(&mut self, now: Time, change: impl FnOnce(&mut LinkControl) -> T) -> T {
        let mut core = self.shards[0].core();
        let links = core.env.link_control.get_or_insert_default();
        let result = change(links);
        for event in links.take_released() {
            core.schedule(Event { at: now, ..event });
        }
        result
    }
}
