//! What existing crates need: messages of bytes, timers, conversions, disks, and the checks that go with them.

mod agreement;
mod disks;
mod linearizability;
mod messages;
mod timers;

use std::panic::{AssertUnwindSafe, catch_unwind};

use peerlab::{Lab, Outcome, Protocol, Scenario};

use crate::support::{run_in, scenario, with};

/// The settings of the protocols here: which bug, or which behaviour, each is to have.
#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
#[serde(default)]
pub struct Settings {
    mode: String,
}

fn lab<P: Protocol>() -> Lab {
    Lab::new().register::<P>()
}

/// Three peers for ten seconds, 10 ms apart.
fn small<P: Protocol>(overrides: &[&str]) -> Scenario {
    let text = format!(
        "duration = '10s'\npopulation.peers = 3\nprotocol.kind = '{}'\nnetwork.latency = {{ kind = 'constant', delay = '10ms' }}",
        P::KIND
    );
    with(scenario(&text), overrides)
}

fn run<P: Protocol>(overrides: &[&str]) -> Outcome {
    run_in(&lab::<P>(), &small::<P>(overrides))
}

fn refusal<P: Protocol>(overrides: &[&str]) -> String {
    lab::<P>().check(&small::<P>(overrides)).unwrap_err().to_string()
}

fn panic_of(work: impl FnOnce()) -> String {
    *catch_unwind(AssertUnwindSafe(work)).expect_err("it should panic").downcast().unwrap()
}

#[test]
fn each_wrapper_has_at_most_70_lines_of_code() {
    for wrapper in [include_str!("../../examples/foca/wrapper.rs"), include_str!("../../examples/raft/wrapper.rs")] {
        let (glue, _) = wrapper.split_once("// Settings and checks.").unwrap();
        let lines = glue.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with("//"));
        let closing_brace = 1;
        assert!(lines.count() + closing_brace <= 70);
    }
}
