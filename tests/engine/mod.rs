//! The rules of the emulated world, checked with a scripted protocol.

mod anticipation;
mod caveats;
mod churn;
mod contacts;
mod detector;
mod faults;
mod heartbeats;
mod network;
mod observer;
mod real_data;
mod recovery;
mod refusals;
mod replay;

use peerlab::{Lab, Outcome, Scenario};

fn lab() -> Lab {
    Lab::new().register::<crate::support::probe::Probe>()
}

/// Four peers that follow `script` for ten seconds, 50 ms apart, with `more` tables after.
fn scripted(script: &str, more: &str) -> Scenario {
    crate::support::scenario(&format!(
        "duration = '10s'\npopulation.peers = 4\nnetwork.latency = {{ kind = 'constant', delay = '50ms' }}\n\
         [protocol]\nkind = 'probe'\nscript = [{script}]\n{more}"
    ))
}

fn play(script: &str, more: &str, overrides: &[&str]) -> Outcome {
    crate::support::run_in(&lab(), &crate::support::with(scripted(script, more), overrides))
}

/// What befell a peer, and when by its own clock in milliseconds.
fn log(outcome: &Outcome, peer: u64) -> Vec<(String, f64)> {
    serde_json::from_value(outcome.summary()["protocol"]["logs"][peer.to_string()].clone()).unwrap()
}

/// The log as lines such as "hello from 0 at 1050".
fn story(outcome: &Outcome, peer: u64) -> Vec<String> {
    log(outcome, peer).iter().map(|(what, millis)| format!("{what} at {millis}")).collect()
}
