//! The `realtime` and `udp` runtimes. These runs take wall-clock time, and mostly sleep.

mod agreement;

use std::process::Command;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::support::{Call, number, peerlab, scenario};
use peerlab::{Context, Error, Footing, Lab, Outcome, PeerId, Protocol, RunOptions, Runtime, Scenario, Start};
use serde::{Deserialize, Serialize};

const WALL_CLOCK: [Runtime; 2] = [Runtime::Realtime, Runtime::Udp];

/// Peer 0 sends peer 1 a volley of messages, all at once.
struct Volley {
    received: usize,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Settings {
    messages: usize,
    bytes: usize,
    /// The receiver blocks for `nap_ms` on each of its first `naps` messages.
    naps: usize,
    nap_ms: u64,
    one_way: bool,
    panics: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Message {
    Shot(String),
    OneWay {
        #[serde(skip_serializing_if = "Option::is_none")]
        never_there: Option<u8>,
    },
}

fn shot(bytes: usize) -> String {
    ('a'..='w').cycle().take(bytes).collect()
}

impl Protocol for Volley {
    const KIND: &'static str = "volley";
    const FOOTING: Footing = Footing::Numbered;
    type Settings = Settings;
    type Message = Message;
    type Timer = ();

    fn start(cx: &mut Context<'_, Self>, _: Start) -> Self {
        let Settings { messages, bytes, one_way, .. } = *cx.settings();
        let message = if one_way { Message::OneWay { never_there: None } } else { Message::Shot(shot(bytes)) };
        if cx.me() == PeerId::new(0) {
            (0..messages).for_each(|_| cx.send(PeerId::new(1), message.clone()));
        }
        Self { received: 0 }
    }

    fn on_message(&mut self, cx: &mut Context<'_, Self>, _: PeerId, message: Message) {
        let settings = cx.settings();
        assert!(!settings.panics, "as asked");
        assert!(!matches!(message, Message::Shot(text) if text != shot(settings.bytes)), "a message was altered");
        self.received += 1;
        if self.received <= settings.naps {
            sleep(Duration::from_millis(settings.nap_ms));
        }
    }
}

fn options(runtime: Runtime, mailbox: Option<usize>) -> RunOptions {
    let mut options = RunOptions::default();
    (options.runtime, options.mailbox, options.threads) = (runtime, mailbox, Some(1));
    options
}

fn volley(settings: &str, options: &RunOptions) -> Result<Outcome, Error> {
    let text = format!(
        r#"duration = "200ms"
        population.peers = 2
        network.latency = {{ kind = "constant", delay = "10ms" }}
        protocol = {{ kind = "volley", {settings} }}"#
    );
    Lab::new().register::<Volley>().run_with(&scenario(&text), options).map(balanced)
}

fn balanced(outcome: Outcome) -> Outcome {
    crate::support::assert_balanced(&outcome);
    outcome
}

fn run_on(runtime: Runtime, scenario: &Scenario) -> Outcome {
    let mut options = options(runtime, None);
    options.threads = Some(2);
    balanced(Lab::new().run_with(scenario, &options).unwrap_or_else(|error| panic!("{error}")))
}

/// Checks the outcome of each wall-clock runtime, side by side.
fn on_each(scenario: &Scenario, check: impl Fn(Runtime, Outcome) + Sync) {
    std::thread::scope(|scope| {
        for runtime in WALL_CLOCK {
            let check = &check;
            scope.spawn(move || check(runtime, run_on(runtime, scenario)));
        }
    });
}

#[test]
fn every_message_is_accounted_for_through_every_fault() {
    let faults = scenario(
        r#"duration = "4s"
        population.peers = 400
        protocol.kind = "relay"
        network = { latency = { kind = "uniform", min = "100ms", max = "300ms" }, loss = 0.05, duplicate = 0.1 }
        fault = [
            { kind = "partition", at = "100ms", until = "200ms", groups = [0.5, 0.5] },
            { kind = "crash", at = "200ms", count = 100, restart_after = "500ms" },
            { kind = "pause", at = "1s", until = "4s", count = 20 },
        ]"#,
    );
    let began = Instant::now();
    on_each(&faults, |_, outcome| {
        for field in ["delivered", "duplicated", "in_flight", "dropped.loss", "dropped.partition", "dropped.dead"] {
            assert!(number(&outcome, &format!("messages.{field}")) > 0.0, "no {field} in {outcome:?}");
        }
        let peers = ["live", "joined", "crashed"].map(|field| number(&outcome, &format!("peers.{field}")));
        assert_eq!(peers, [400.0, 500.0, 100.0]);
    });
    assert!(began.elapsed() >= Duration::from_secs(4), "the clock was not the wall's");
}

#[test]
fn a_ring_stores_values_larger_than_a_datagram_and_the_observer_judges_them() {
    let ring = scenario(
        r#"duration = "10s"
        population = { peers = 10, join_over = "1s" }
        protocol.kind = "chord"
        network.latency = { kind = "constant", delay = "2ms" }
        workload = [
            { op = "put", from = "3s", until = "4s", count = 10, value_size = 200000 },
            { op = "get", from = "6s", until = "7s", count = 20 },
        ]"#,
    );
    on_each(&ring, |runtime, outcome| {
        assert!(outcome.passed(), "{outcome:?}");
        assert_eq!(number(&outcome, "operations.get.success_rate"), 1.0);
        assert!(number(&outcome, "operations.put.messages_by_kind.write") >= 2.0);
        let timing = outcome.timing();
        assert_eq!(timing["runtime"], runtime.to_string());
    });
}

#[test]
fn a_message_larger_than_a_datagram_crosses_a_socket_whole() {
    let outcome = volley("messages = 3, bytes = 20000", &options(Runtime::Udp, None)).unwrap();
    assert_eq!((number(&outcome, "messages.delivered"), &outcome.timing()["sockets"]["fragmented"]), (3.0, &3.into()));
}

#[test]
fn a_full_mailbox_is_a_counted_drop_and_a_slow_peer_shows_as_lag() {
    for runtime in WALL_CLOCK {
        let outcome = volley("messages = 500, naps = 500, nap_ms = 30", &options(runtime, Some(8))).unwrap();
        assert!(number(&outcome, "messages.delivered") >= 8.0);
        assert!(number(&outcome, "messages.dropped.overflow") > 0.0, "{outcome:?}");
        assert!(outcome.timing()["lag_ms"]["max"].as_f64().unwrap() >= 7.0 * 30.0);
    }
}

#[test]
fn what_the_kernel_drops_is_counted() {
    // The only worker sleeps, so nobody empties the socket.
    let settings = "messages = 10000, bytes = 1000, naps = 1, nap_ms = 2000";
    let outcome = volley(settings, &options(Runtime::Udp, Some(usize::MAX))).unwrap();
    let lost = outcome.timing()["sockets"]["lost"].as_f64().unwrap();
    assert!(lost > 0.0);
    assert_eq!(number(&outcome, "messages.dropped.overflow"), lost);
    assert_eq!(number(&outcome, "messages.delivered"), 10_000.0 - lost);
}

#[test]
fn a_message_of_megabytes_arrives_whole_and_one_past_the_limit_is_a_counted_drop() {
    let udp = options(Runtime::Udp, None);
    assert_eq!(number(&volley("messages = 1, bytes = 4000000", &udp).unwrap(), "messages.delivered"), 1.0);
    let too_large = volley("messages = 1, bytes = 4200000", &udp).unwrap();
    assert_eq!(number(&too_large, "messages.dropped.overflow"), 1.0);
    assert_eq!(too_large.timing()["sockets"]["too_large"], 1);
}

#[test]
fn udp_finds_a_message_that_cannot_be_decoded() {
    let settings = "messages = 1, one_way = true";
    assert!(volley(settings, &options(Runtime::Realtime, None)).is_ok());
    let error = volley(settings, &options(Runtime::Udp, None)).unwrap_err().to_string();
    assert!(error.contains("peer 1 got a message that does not decode"), "{error}");
}

#[test]
fn a_panic_names_its_peer() {
    for runtime in WALL_CLOCK {
        let error = volley("messages = 100, panics = true", &options(runtime, None)).unwrap_err();
        assert!(matches!(&error, Error::Panic(words) if words.contains("peer 1") && words.contains("as asked")));
    }
}

#[test]
fn a_mailbox_size_is_refused_in_virtual_time() {
    let error = volley("messages = 1", &options(Runtime::Virtual, Some(8))).unwrap_err().to_string();
    assert!(error.contains("no mailbox ever fills"), "{error}");
}

#[test]
fn lag_is_on_the_terminal_and_in_timing_json_but_not_in_the_summary() {
    let folder = tempfile::tempdir().unwrap();
    let arguments = "run relay --set population.peers=50 --set duration=500ms --runtime realtime --trace --out out";
    let call = peerlab(folder.path(), &arguments.split(' ').collect::<Vec<_>>());
    assert_eq!(call.status, Some(0), "{call:?}");
    assert!(call.out.contains("of real time") && call.out.contains("lag       p50"), "{call:?}");
    let read = |name: &str| std::fs::read_to_string(folder.path().join("out").join(name)).unwrap();
    assert!(read("timing.json").contains("lag_ms") && !read("summary.json").contains("lag_ms"));
    assert!(read("trace.jsonl").contains("deliver"));
}

#[cfg(unix)]
#[test]
fn the_limit_on_open_files_is_raised_or_else_explained() {
    let under = |limit: &str, more: &str| -> Call {
        let script = format!(r#"ulimit {limit}; exec "$0" run {more} --set duration=300ms --runtime udp"#);
        Command::new("sh").args(["-c", &script, env!("CARGO_BIN_EXE_peerlab")]).output().unwrap().into()
    };
    assert_eq!(under("-Sn 64", "relay --set population.peers=200").status, Some(0));
    let refused = under("-n 64", "relay --set population.peers=200");
    assert_eq!(refused.status, Some(2));
    assert!(refused.err.contains("needs 200 sockets") && refused.err.contains("ulimit -Hn"), "{refused:?}");

    let folder = tempfile::tempdir().unwrap();
    let crowd = "population.peers = 5\nprotocol.kind = 'chord'\nfault = [{ kind = 'join', at = '50ms', count = 100 }]";
    std::fs::write(folder.path().join("crowd.toml"), crowd).unwrap();
    let stopped = under("-n 64", &format!("'{}'", folder.path().join("crowd.toml").display()));
    assert_eq!(stopped.status, Some(2));
    assert!(stopped.err.contains("could not open a socket") && stopped.err.contains("ulimit -Hn"), "{stopped:?}");
}
