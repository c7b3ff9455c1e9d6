//! Runs a checked scenario. The [`Director`] plans and observes; an [`Engine`] keeps the clock and
//! the mailboxes; and in every engine an [`Actor`](peer::Actor) handles each peer's events.

mod detector;
mod director;
mod engine;
mod event;
mod failure;
pub(crate) mod machine;
mod peer;
mod prefetch;
mod program;
mod station;
mod virtual_time;
mod world;

pub(crate) use detector::DetectorSpec;
pub(crate) use director::{Director, Hooks};
pub(crate) use engine::Engine;
pub(crate) use failure::{Failure, position};
pub(crate) use program::{Configured, Program};
pub(crate) use virtual_time::Threads;
use world::EPOCH;
pub(crate) use world::{Limits, World};
