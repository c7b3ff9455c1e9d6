//! Ways to run scenarios.

mod determinism;
mod error;
mod explore;
mod in_order;
mod isolated;
mod lab;
mod outcome;
#[cfg(feature = "cli")]
pub(crate) mod reproduce;
mod run;
#[cfg(feature = "cli")]
pub(crate) mod sweep;
mod testbed;

pub(crate) use determinism::compare;
pub use determinism::{Determinism, Divergence};
pub use error::Error;
pub use explore::{CaseSize, Exploration, ExploreOptions, Finding, FindingKind};
pub(crate) use explore::{Search, Stage};
pub use lab::Lab;
pub use outcome::Outcome;
pub(crate) use run::{Finished, run};
pub use run::{RunOptions, Runtime};
pub use testbed::{Testbed, TestbedBuilder};
