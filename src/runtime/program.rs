//! A protocol with its settings, with its type hidden from the rest of a run.

use super::config::all_kinds;
use super::failure::{guard, install_panic_hook};
use super::states::{States, StatesOf};
use crate::actor::{Footing, Kinds, Operation, Promise, Protocol, SettingError, Setup, Surroundings, Time, Truth};

pub(crate) trait Program: Send + Sync {
    fn name(&self) -> &'static str;
    fn footing(&self) -> Footing;
    /// The size of one peer's state, without what it allocates.
    fn state_bytes(&self) -> usize;
    fn prepare(&mut self, setup: &Setup<'_>) -> Result<(), SettingError>;
    /// The settings as a scenario file would give them.
    fn settings(&self) -> Result<toml::Table, toml::ser::Error>;
    fn servers(&self) -> u16;
    fn operations(&self) -> Vec<Operation>;
    /// The kinds of its own messages.
    fn own_kinds(&self) -> Kinds;
    fn invariants(&self) -> Vec<(&'static str, Promise)>;
    /// The states of a new run, in which no peer has started.
    fn states(&self) -> Box<dyn States>;
}

impl dyn Program + '_ {
    /// The names of all kinds of message, the failure detector's included.
    pub fn kinds(&self) -> Vec<String> {
        all_kinds(self.own_kinds()).0.names().to_vec()
    }

    /// The names of the figures that it reports of an empty network, if it copes with one.
    pub fn figure_names(&self) -> Option<Vec<String>> {
        install_panic_hook();
        let (truth, counters, mut names) = (&Truth::default(), &Default::default(), Vec::new());
        let around = Surroundings { now: Time::ZERO, truth, counters, cut_off: &[], classes: None };
        let reported = guard(|| {
            let states = self.states();
            states.show(&[&*states], Vec::new(), &mut |empty| names.extend(empty.figures(around).0.keys().cloned()));
        });
        reported.ok().map(|()| names)
    }
}

pub(crate) struct Configured<P: Protocol> {
    kind: &'static str,
    settings: P::Settings,
}

impl<P: Protocol> Configured<P> {
    pub fn boxed(kind: &'static str, settings: P::Settings) -> Box<dyn Program> {
        Box::new(Self { kind, settings })
    }
}

impl<P: Protocol> Program for Configured<P> {
    fn name(&self) -> &'static str {
        self.kind
    }

    fn footing(&self) -> Footing {
        P::FOOTING
    }

    fn state_bytes(&self) -> usize {
        size_of::<P>()
    }

    fn prepare(&mut self, setup: &Setup<'_>) -> Result<(), SettingError> {
        P::prepare(&mut self.settings, setup)
    }

    fn settings(&self) -> Result<toml::Table, toml::ser::Error> {
        toml::Table::try_from(&self.settings)
    }

    fn servers(&self) -> u16 {
        P::servers(&self.settings)
    }

    fn operations(&self) -> Vec<Operation> {
        P::operations(&self.settings)
    }

    fn own_kinds(&self) -> Kinds {
        Kinds::of::<P::Message>()
    }

    fn invariants(&self) -> Vec<(&'static str, Promise)> {
        P::invariants(&self.settings).iter().map(|invariant| (invariant.name, invariant.promise)).collect()
    }

    fn states(&self) -> Box<dyn States> {
        Box::new(StatesOf::<P>::new(self.settings.clone()))
    }
}
