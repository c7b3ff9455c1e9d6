//! The tools for validating a protocol of one's own: `explore`, the testbed and the determinism check.

mod chatter;
#[cfg(all(feature = "cli", feature = "protocols"))]
mod command;
mod determinism;
mod docs;
mod explore;
mod planted;
mod testbed;

use peerlab::{Exploration, ExploreOptions, Lab, Scenario};

fn lab() -> Lab {
    Lab::new()
        .register::<chatter::Chatter>()
        .register::<planted::Download>()
        .register::<planted::Census>()
        .register::<planted::Locks>()
        .register::<planted::Status>()
        .register::<planted::Journal>()
}

fn options(runs: usize) -> ExploreOptions {
    let mut options = ExploreOptions::default();
    options.runs = runs;
    options
}

fn explore(scenario: &Scenario, runs: usize) -> Exploration {
    lab().explore(scenario, &options(runs)).unwrap_or_else(|error| panic!("{error}"))
}
