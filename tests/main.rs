//! The tests that use peerlab as its users do. Without the default features, only those of the lean
//! library run.

mod connections;
mod support;
mod validation;
mod wrapping;

#[cfg(all(feature = "cli", feature = "protocols"))]
mod cli;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod digests;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod engine;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod gossipsub;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod host_cache;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod hosts;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod inputs;
#[cfg(not(any(feature = "files", feature = "protocols", feature = "real-time")))]
mod lean;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod manual;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod memory;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod node;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod power_law_dht;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod results;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod rings;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod runtimes;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod schedules;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod schema;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod search;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod soft_hierarchy;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod verdicts;
