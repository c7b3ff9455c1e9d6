//! The tests that use peerlab as its users do.

mod cli;
mod connections;
mod digests;
mod engine;
mod geography;
mod gossipsub;
mod host_cache;
mod hosts;
mod inputs;
mod manual;
mod memory;
mod network;
mod node;
mod power_law_dht;
mod protocol_cases;
mod results;
mod rings;
mod runtimes;
mod schedules;
mod schema;
mod search;
mod soft_hierarchy;
mod support;
mod validation;
mod verdicts;
mod wrapping;
