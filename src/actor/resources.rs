//! What only some protocols use, kept for all peers of a shard so that the others pay nothing a peer.

use std::any::Any;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::disk::Files;
use super::marks::{Marks, OpenPath};
use super::timers::Timers;
use super::{HostClasses, Kinds, PeerId};

#[derive(Default)]
pub(crate) struct Resources {
    /// Those that have been written to. They outlast their peers' lives.
    pub disks: FxHashMap<PeerId, Files>,
    pub timers: FxHashMap<PeerId, Timers>,
    pub kinds: Kinds,
    pub marks: Marks,
    pub open_paths: Vec<OpenPath>,
    pub hosts: Option<Arc<dyn HostClasses>>,
    pub layers: Spares,
}

/// Memory that each handler of a [`Layered`](super::Layered) peer needs, empty, and leaves for the next.
#[derive(Default)]
pub(crate) struct Spares {
    /// Each layer's pools.
    pub below: Option<Box<dyn Any + Send>>,
    pub above: Option<Box<dyn Any + Send>>,
    pub links: Vec<PeerId>,
}
