//! A protocol with its settings, with its type hidden from the rest of a run.

use std::sync::Arc;

use super::failure::{guard, install_panic_hook};
use super::station::Rules;
use super::troupe::{Actors, Troupe};
use super::virtual_time::{Threads, VirtualEngine};
use super::{Engine, World};
use crate::actor::{Footing, Operation, PeerId, Promise, Protocol, SettingError, Setup, Surroundings, Time, Truth};
use crate::observe::{Scene, Snapshot};

pub(crate) trait Program: Send + Sync + std::any::Any {
    fn name(&self) -> &'static str;
    fn footing(&self) -> Footing;
    /// The size of one peer's state, without what it allocates.
    fn state_bytes(&self) -> usize;
    fn prepare(&mut self, setup: &Setup<'_>) -> Result<(), SettingError>;
    /// The settings as a scenario file would give them.
    fn settings(&self) -> Result<toml::Table, toml::ser::Error>;
    fn servers(&self) -> u16;
    fn operations(&self) -> Vec<Operation>;
    fn kinds(&self) -> Vec<String>;
    fn invariants(&self) -> Vec<(&'static str, Promise)>;
    /// The names of the figures that it reports of an empty network, if it copes with one.
    fn figure_names(&self) -> Option<Vec<String>>;
    fn virtual_engine(&self, world: &World, threads: Threads, trace: bool) -> Box<dyn Engine>;
    /// Actors for the wall clock. `neighbours` are those of a node, which has no topology.
    fn troupe(&self, world: &World, trace: bool, neighbours: Vec<PeerId>) -> Box<dyn Troupe>;
}

pub(crate) struct Configured<P: Protocol>(pub P::Settings);

impl<P: Protocol> Configured<P> {
    pub(super) fn rules(&self, world: &World, trace: bool) -> Arc<Rules<P>> {
        Arc::new(Rules::new(self.0.clone(), world, trace))
    }
}

impl<P: Protocol> Program for Configured<P> {
    fn name(&self) -> &'static str {
        P::KIND
    }

    fn footing(&self) -> Footing {
        P::FOOTING
    }

    fn state_bytes(&self) -> usize {
        size_of::<P>()
    }

    fn prepare(&mut self, setup: &Setup<'_>) -> Result<(), SettingError> {
        P::prepare(&mut self.0, setup)
    }

    fn settings(&self) -> Result<toml::Table, toml::ser::Error> {
        toml::Table::try_from(&self.0)
    }

    fn servers(&self) -> u16 {
        P::servers(&self.0)
    }

    fn operations(&self) -> Vec<Operation> {
        P::operations(&self.0)
    }

    fn kinds(&self) -> Vec<String> {
        Rules::<P>::kinds().0.names().to_vec()
    }

    fn invariants(&self) -> Vec<(&'static str, Promise)> {
        P::invariants(&self.0).iter().map(|invariant| (invariant.name, invariant.promise)).collect()
    }

    fn figure_names(&self) -> Option<Vec<String>> {
        install_panic_hook();
        let (truth, counters) = (&Truth::default(), &Default::default());
        let around = Surroundings { now: Time::ZERO, truth, counters, cut_off: &[], classes: None };
        let figures = guard(|| Snapshot::<P>::new(&self.0, &[], Vec::new()).figures(around));
        figures.ok().map(|figures| figures.0.keys().cloned().collect())
    }

    fn virtual_engine(&self, world: &World, threads: Threads, trace: bool) -> Box<dyn Engine> {
        Box::new(VirtualEngine::new(self.rules(world, trace), world, threads))
    }

    fn troupe(&self, world: &World, trace: bool, neighbours: Vec<PeerId>) -> Box<dyn Troupe> {
        let mut rules = Rules::new(self.0.clone(), world, trace);
        rules.neighbours = neighbours;
        Actors::<P>::troupe(Arc::new(rules))
    }
}
