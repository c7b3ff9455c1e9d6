//! Runs a checked scenario. The [`Director`] plans and observes; an [`Engine`] keeps the clock and
//! the mailboxes; and in every engine an [`Actor`](peer::Actor) handles each peer's events.

mod detector;
mod director;
mod engine;
mod event;
mod failure;
pub(crate) mod machine;
pub(crate) mod node;
mod peer;

mod program;
mod real_time;
mod station;
mod tamper;
mod troupe;
mod udp;
mod virtual_time;
mod wire;
mod world;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub(crate) use detector::DetectorSpec;
pub(crate) use director::{Director, Hooks};
pub(crate) use engine::Engine;
pub(crate) use failure::{Failure, position, without_backtraces};
pub(crate) use program::{Configured, Program};
pub(crate) use real_time::{Layout, RealTimeEngine};
pub(crate) use tamper::Tamper;
pub(crate) use udp::{SocketCounts, reserve_sockets};
pub(crate) use virtual_time::{Rig, Threads};
use world::EPOCH;
pub(crate) use world::{Limits, World};

/// A panic is reported as a [`Failure`], after which what it left is still to be counted.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
