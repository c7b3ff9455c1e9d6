//! The root of the crate that `released-api` compiles.
#![allow(dead_code, unused_imports)]

mod actor {
    pub use peerlab::*;
}
mod protocols;

use peerlab::{Duration, Finding, Lab, PeerId, Truth, View};

/// The released items that nothing else here uses.
fn the_rest(truth: &Truth, view: &View<'_, protocols::Relay>, finding: &Finding) -> (bool, usize, usize, f64, Lab) {
    (
        truth.is_live(PeerId::new(0)),
        view.outside_largest_component().len(),
        finding.first_run,
        Duration::from_secs_f64(1.0).as_secs_f64(),
        Lab::new().register_over::<protocols::HostCache, protocols::Flood>(),
    )
}

const IS_CURRENT: fn(&Truth, &peerlab::Request, &peerlab::Value) -> bool = Truth::is_current;
