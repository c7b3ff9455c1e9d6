//! The built-in protocols, one module each.

mod power_law_dht;
mod relay;
mod ring;
mod soft_hierarchy;
mod support;
mod tree_store;

pub(crate) use power_law_dht::PowerLawDht;
pub(crate) use relay::Relay;
pub(crate) use ring::{Chord, ShortcutRing, SmallWorld};
pub(crate) use soft_hierarchy::SoftHierarchy;
