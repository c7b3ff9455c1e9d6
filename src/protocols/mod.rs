//! The built-in protocols, one module each.

mod power_law_dht;
mod ring;
mod soft_hierarchy;
mod support;
mod tree_store;
