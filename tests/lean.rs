//! What the lean library leaves out is refused with the name of the feature that has it. `.ci/lean` runs these.

use peerlab::{Context, Lab, PeerId, Protocol, RunOptions, Runtime, Scenario, Start};
use serde::{Deserialize, Serialize};

const IDLE: &str = "duration = '1s'\npopulation.peers = 2\nprotocol.kind = 'idle'\n";

struct Idle;

#[derive(Clone, Serialize, Deserialize)]
struct Settings {}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Message {
    Unsent,
}

impl Protocol for Idle {
    const KIND: &'static str = "idle";
    type Settings = Settings;
    type Message = Message;
    type Timer = ();

    fn start(_: &mut Context<'_, Self>, _: Start) -> Self {
        Self
    }

    fn on_message(&mut self, _: &mut Context<'_, Self>, _: PeerId, _: Message) {}
}

fn lab() -> Lab {
    Lab::new().register::<Idle>()
}

#[test]
fn what_is_left_out_names_its_feature() {
    let idle = Scenario::from_toml(IDLE).unwrap();
    let refusal = |key, value| lab().check(&idle.clone().with(key, value).unwrap()).unwrap_err().to_string();
    let mut real_time = RunOptions::default();
    real_time.runtime = Runtime::Udp;
    for (words, feature) in [
        (refusal("protocol.kind", "chord"), "protocols"),
        (Scenario::load("chord").unwrap_err().to_string(), "protocols"),
        (refusal("churn.trace", "Cargo.toml"), "files"),
        (refusal("network.latency", "{ kind = 'matrix', path = 'Cargo.toml', unit = 'ms', values = 'rtt' }"), "files"),
        (lab().run_with(&idle, &real_time).unwrap_err().to_string(), "real-time"),
    ] {
        assert!(words.contains(&format!("feature `{feature}`")), "{words}");
    }
}

#[test]
fn a_scenario_saved_on_windows_loads_unless_it_is_in_utf_16() {
    let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("idle.toml");
    std::fs::write(&path, format!("\u{feff}{}", IDLE.replace('\n', "\r\n"))).unwrap();
    assert_eq!(lab().run(&Scenario::load(&path).unwrap()).unwrap().metric("peers.live"), Some(2.0));
    std::fs::write(&path, IDLE.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>()).unwrap();
    assert!(Scenario::load(&path).unwrap_err().to_string().contains("not UTF-8"));
}
