//! The scenarios of `tests/cases/network`, each with its right result.

use peerlab::{Answer, Context, Lab, OpId, Operation, Outcome, Padding, PeerId, Protocol, Request, Start, Target};
use serde::{Deserialize, Serialize};

use crate::support::{assert_near, load, number, run, run_in};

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

/// Sends each put's value to the next peer in one datagram, where the built-in stores would send chunks.
struct Sender;

#[derive(Clone, Serialize, Deserialize)]
struct Settings {}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Message {
    Whole(OpId, Padding),
}

impl Protocol for Sender {
    const KIND: &'static str = "sender";
    type Settings = Settings;
    type Message = Message;
    type Timer = ();

    fn start(_: &mut Context<'_, Self>, _: Start) -> Self {
        Self
    }

    fn on_request(&mut self, cx: &mut Context<'_, Self>, request: Request) {
        cx.send(PeerId::new(cx.me().number() ^ 1), Message::Whole(request.id, Padding::new(request.size)));
    }

    fn on_message(&mut self, cx: &mut Context<'_, Self>, _: PeerId, Message::Whole(op, _): Message) {
        cx.finish(op, Answer::after_hops(1));
    }

    fn operations(_: &Settings) -> Vec<Operation> {
        vec![Operation::new("put", Target::Write, |_, _, _| true)]
    }
}

fn in_whole_datagrams(name: &str, overrides: &[&str]) -> Outcome {
    let overrides = [&["protocol.kind=sender", "observe.final_check=false"], overrides].concat();
    run_in(&Lab::new().register::<Sender>(), &load(&path(name), &overrides))
}

#[test]
fn a_life_does_not_get_the_datagram_that_an_earlier_one_began_to_receive() {
    let fate = |outcome| ["messages.delivered", "messages.dropped.dead"].map(|path| number(&outcome, path));
    assert_eq!(fate(in_whole_datagrams("downlink-restart", &[])), [0.0, 1.0]);
    assert_eq!(fate(in_whole_datagrams("downlink-restart", &["fault=[]"])), [1.0, 0.0]);
}

#[test]
fn one_lost_fragment_loses_a_datagram() {
    for loss in [&[][..], &["network.loss=0", "fault=[{ kind = 'loss', at = '0s', loss = 0.01 }]"]] {
        let outcome = in_whole_datagrams("large-datagram", &[loss, &["workload.count=4000"]].concat());
        let lost = number(&outcome, "messages.dropped.loss") / number(&outcome, "messages.sent");
        assert_near(lost, 1.0 - 0.99f64.powi(41), 0.025);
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
