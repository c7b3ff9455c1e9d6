//! Statements about peers that the observer holds a run to.

use std::fmt::Debug;

use serde::{Deserialize, Serialize};

use super::{Protocol, Statement, Told, View, Violation};

/// When an invariant must hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Promise {
    #[default]
    Always,
    Eventually,
    /// Eventually, with operations counted as disturbances.
    #[serde(rename(serialize = "eventually"))]
    AfterWorkload,
}

impl Promise {
    pub fn is_eventual(self) -> bool {
        self != Self::Always
    }
}

type GlobalCheck<P> = dyn Fn(&View<'_, P>) -> Result<(), Violation> + Send + Sync;
type LocalCheck<P> = dyn Fn(&P, &<P as Protocol>::Settings) -> Result<(), String> + Send + Sync;

/// Tells what a peer has come to hold beyond what has been told.
type Statements<P> = dyn Fn(&P, &mut Told, &mut dyn FnMut(Statement<&dyn Debug>)) + Send + Sync;

pub(crate) enum Check<P: Protocol> {
    OnSnapshots(Box<GlobalCheck<P>>),
    AfterEvents(Box<LocalCheck<P>>),
    /// The observer keeps what every peer has ever held, and compares it.
    Agreement(Box<Statements<P>>),
}

/// Something that must be true of the peers. A run in which it is not ends with exit status 1.
pub struct Invariant<P: Protocol> {
    pub(crate) name: &'static str,
    pub(crate) promise: Promise,
    pub(crate) check: Check<P>,
}

impl<P: Protocol> Invariant<P> {
    /// Must hold at every observation.
    pub fn always(
        name: &'static str,
        check: impl Fn(&View<'_, P>) -> Result<(), Violation> + Send + Sync + 'static,
    ) -> Self {
        Self { name, promise: Promise::Always, check: Check::OnSnapshots(Box::new(check)) }
    }

    /// Must hold once `observe.settle` has passed since the last join, departure or fault. The final check
    /// of a run waits that long for it.
    pub fn eventually(
        name: &'static str,
        check: impl Fn(&View<'_, P>) -> Result<(), Violation> + Send + Sync + 'static,
    ) -> Self {
        Self { promise: Promise::Eventually, ..Self::always(name, check) }
    }

    /// Like [`eventually`](Self::eventually), but it also waits until `observe.settle` after the last
    /// operation has ended: for what a workload itself keeps upsetting, such as "all replicas agree".
    pub fn after_workload(
        name: &'static str,
        check: impl Fn(&View<'_, P>) -> Result<(), Violation> + Send + Sync + 'static,
    ) -> Self {
        Self { promise: Promise::AfterWorkload, ..Self::always(name, check) }
    }

    /// Must hold of each honest peer and server after every event that it handles, so keep it cheap.
    pub fn each_peer(
        name: &'static str,
        check: impl Fn(&P, &P::Settings) -> Result<(), String> + Send + Sync + 'static,
    ) -> Self {
        Self { name, promise: Promise::Always, check: Check::AfterEvents(Box::new(check)) }
    }

    /// `no-key-without-holder`: what a write has succeeded on is always [stored](super::Context::store)
    /// by some peer, unless no protocol could have kept it.
    ///
    /// A key may go with the crash of its last holder, or with a leave that a fault or the lack of
    /// any live link kept from handing it on. It may not be discarded by its last holder, go with
    /// any other leave, or be acknowledged and never stored. A copy may be on its way for 10 seconds.
    pub fn no_key_without_holder() -> Self {
        Self::always("no-key-without-holder", |view| view.truth().has_holders_for_all(view.now()))
    }

    /// Makes it one of a protocol `W` that has this one as a part.
    #[doc(hidden)]
    pub fn of_part<W: Protocol>(
        self,
        part: fn(&W) -> Option<&P>,
        settings_of: fn(&W::Settings) -> &P::Settings,
    ) -> Invariant<W> {
        let check: Check<W> = match self.check {
            Check::OnSnapshots(check) => Check::OnSnapshots(Box::new(move |view| check(&view.part(settings_of, part)))),
            Check::AfterEvents(check) => Check::AfterEvents(Box::new(move |peer, settings| {
                part(peer).map_or(Ok(()), |state| check(state, settings_of(settings)))
            })),
            Check::Agreement(states) => Check::Agreement(Box::new(move |peer, told, hear| {
                part(peer).into_iter().for_each(|state| states(state, told, hear));
            })),
        };
        Invariant { name: self.name, promise: self.promise, check }
    }

    /// `connected`: eventually, the links of all live peers join the honest ones in one component.
    pub fn connected() -> Self {
        Self::eventually("connected", |view| match view.outside_largest_component() {
            [] => Ok(()),
            cut_off => {
                let words = format!("{} of {} peers are outside the largest component", cut_off.len(), view.len());
                Err(Violation::new(cut_off.iter().copied(), words))
            }
        })
    }
}
