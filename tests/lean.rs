//! What the lean library leaves out is refused with the name of the feature that has it.

use peerlab::{Lab, RunOptions, Runtime, Scenario};

use crate::support::probe::Probe;
use crate::support::{number, run_in, scenario, with};

const PROBE: &str = "duration = '1s'\npopulation.peers = 2\nprotocol.kind = 'probe'\n";

fn lab() -> Lab {
    Lab::new().register::<Probe>()
}

#[test]
fn what_is_left_out_names_its_feature() {
    let refusal = |overrides: &[&str]| lab().check(&with(scenario(PROBE), overrides)).unwrap_err().to_string();
    let mut real_time = RunOptions::default();
    real_time.runtime = Runtime::Udp;
    for (words, feature) in [
        (refusal(&["protocol.kind=chord"]), "protocols"),
        (Scenario::load("chord").unwrap_err().to_string(), "protocols"),
        (refusal(&["churn.trace=Cargo.toml"]), "files"),
        (refusal(&["network.latency={ kind = 'matrix', path = 'Cargo.toml', unit = 'ms', values = 'rtt' }"]), "files"),
        (lab().run_with(&scenario(PROBE), &real_time).unwrap_err().to_string(), "real-time"),
    ] {
        assert!(words.contains(&format!("feature `{feature}`")), "{words}");
    }
}

#[test]
fn a_scenario_saved_on_windows_loads_unless_it_is_in_utf_16() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("probe.toml");
    std::fs::write(&path, format!("\u{feff}{}", PROBE.replace('\n', "\r\n"))).unwrap();
    assert_eq!(number(&run_in(&lab(), &Scenario::load(&path).unwrap()), "peers.live"), 2.0);
    std::fs::write(&path, PROBE.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>()).unwrap();
    assert!(Scenario::load(&path).unwrap_err().to_string().contains("not UTF-8"));
}
