//! The scenarios of `tests/cases/network`, each with its right result.

use peerlab::Outcome;

use crate::support::{assert_near, load, number, run, traced};

fn path(name: &str) -> String {
    format!("{}/tests/cases/network/{name}.toml", env!("CARGO_MANIFEST_DIR"))
}

fn case(name: &str, overrides: &[&str]) -> Outcome {
    run(&load(&path(name), overrides))
}

#[test]
fn a_window_grows_only_while_it_is_used() {
    for restart in ["true", "false"] {
        let outcome = case("unused-window", &[&format!("network.connections.idle_restart={restart}")]);
        assert_eq!(number(&outcome, "operations.big.latency_ms.max"), 650.0);
    }
}

#[test]
fn a_partition_stops_what_waits_in_a_downlink() {
    for queue in ["100ms", "1m", "shadow"] {
        let outcome = case("cut-downlink", &[&format!("network.queue={queue}"), "network.connections.congestion=reno"]);
        assert_eq!(number(&outcome, "operations.probe.coverage"), 0.0);
    }
    assert!(case("cut-downlink", &[]).passed());
}

#[test]
fn a_one_way_cut_stops_one_way_and_a_pause_stops_the_processor() {
    for (name, latency) in [("one-way-cut", 50.0), ("paused-processor", 25_050.0)] {
        assert_near(number(&case(name, &[]), "operations.probe.latency_ms.max"), latency, 0.5);
    }
}

#[test]
fn a_life_does_not_get_the_datagram_that_an_earlier_one_began_to_receive() {
    let (_, trace, _) = traced(&path("downlink-restart"));
    let large = trace.iter().find(|line| line["bytes"].as_u64() > Some(200_000) && line["to"] == "1").unwrap();
    let fate = trace.iter().rfind(|line| line["seq"] == large["seq"] && line["from"] == large["from"]).unwrap();
    assert_eq!(fate["cause"], "dead", "{fate}");
}

#[test]
fn one_lost_fragment_loses_a_datagram() {
    for loss in ["", "fault = [{ kind = 'loss', at = '0s', loss = 0.01 }]\n"] {
        let text = std::fs::read_to_string(path("large-datagram")).unwrap();
        let text = if loss.is_empty() { text } else { text.replace("network.loss = 0.01\n", loss) };
        let (_, trace, _) = traced(&text);
        let name = |line: &serde_json::Value| (line["from"].to_string(), line["seq"].as_u64());
        let large: std::collections::BTreeSet<_> =
            trace.iter().filter(|line| line["bytes"].as_u64() > Some(60_000)).map(name).collect();
        let lost = trace.iter().filter(|line| line["cause"] == "loss" && large.contains(&name(line))).count();
        assert_near(lost as f64 / large.len() as f64, 1.0 - 0.99f64.powi(41), 0.025);
    }
}

#[test]
fn a_host_behind_nat_cannot_be_dialled_back() {
    assert_eq!(number(&case("nat-dial-back", &["observe.final_check=false"]), "operations.publish.coverage"), 0.0);
}

#[test]
fn under_overload_old_relays_are_dropped_and_do_not_delay_the_new() {
    let (rust, patient) =
        (case("overload", &[]), case("overload", &["protocol.queue_like=go-libp2p", "protocol.queue=5000"]));
    let last = |outcome: &Outcome| number(outcome, "operations.publish.arrival_ms.max");
    assert!(rust.passed() && number(&rust, "protocol.dropped_from_queues") > 0.0 && last(&rust) < 5_000.0, "{rust:?}");
    assert!(number(&patient, "protocol.dropped_from_queues") == 0.0 && last(&patient) > 15_000.0, "{patient:?}");
    let go = case("overload", &["protocol.queue_like=go-libp2p"]);
    assert!(number(&go, "protocol.dropped_from_queues") > 0.0 && last(&go) < last(&patient), "{go:?}");
}
