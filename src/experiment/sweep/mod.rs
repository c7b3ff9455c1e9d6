//! Many runs of one scenario: every combination of some values, over several seeds.
//!
//! A [`Design`] is checked, and its [`Manifest`] is written into a [`Store`]. Any number of
//! processes then add a record for each run, and [`Findings`] are drawn from whatever is there.

mod axes;
mod claims;
mod design;
mod findings;
mod formula;
mod inputs;
mod manifest;
mod measure;
mod plots;
mod pool;
mod store;
mod tables;
mod view;

pub(crate) use axes::Variation;
pub(crate) use design::Design;
pub(crate) use findings::Findings;
pub(crate) use manifest::{Manifest, RunId};
pub(crate) use pool::{Job, Shard, ThreadPool};
pub(crate) use store::{Admission, Store};
pub(crate) use tables::write_claims;
