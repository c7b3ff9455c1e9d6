//! The built-in protocols, one module each.

mod gossipsub;
mod host_cache;
mod kademlia;
mod power_law_dht;
mod relay;
mod ring;
mod search;
mod soft_hierarchy;
mod support;
mod tree_store;

pub(crate) use gossipsub::Gossipsub;
pub(crate) use host_cache::HostCache;
pub(crate) use kademlia::Kademlia;
pub(crate) use power_law_dht::PowerLawDht;
pub(crate) use relay::Relay;
pub(crate) use ring::{Chord, RingPeer, ShortcutRing, SmallWorld};
pub(crate) use search::{Flood, Percolation, RandomWalk, UltraPeer};
pub(crate) use soft_hierarchy::SoftHierarchy;
