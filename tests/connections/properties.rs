//! Under any faults, a connection delivers a prefix of what was sent, once and in order.

use std::collections::BTreeMap;

use peerlab::{
    CloseReason, Connection, ConnectionEvent, Context, Duration, ExploreOptions, Footing, Invariant, Lab, Padding,
    PeerId, Protocol, Rng, RunOptions, Scenario, SendError, Start, Violation,
};
use serde::{Deserialize, Serialize};

use crate::support::{assert_balanced, number, run_in, scenario, with};

const PEERS: u64 = 8;

/// Does random things to its connections for a while, and checks all that they deliver.
#[derive(Default)]
struct Talker {
    ends: BTreeMap<Connection, End>,
    fault: Option<String>,
}

#[derive(Default)]
struct End {
    /// A random name for what this end sends, and that of what it receives.
    stream: u64,
    heard_stream: Option<u64>,
    sent: u64,
    received: u64,
    is_open: bool,
    has_heard_last: bool,
}

#[derive(Clone, Serialize, Deserialize)]
struct Settings {
    until: Duration,
    pause: Duration,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Message {
    Item { stream: u64, index: u64, is_last: bool, padding: Padding },
    Datagram(Padding),
}

type Cx<'a> = Context<'a, Talker>;

impl Talker {
    fn send(&mut self, cx: &mut Cx<'_>, connection: Connection, is_last: bool) -> Result<(), SendError> {
        let (end, scale) = (self.ends.get_mut(&connection).unwrap(), cx.rng().below(18));
        let padding = Padding::new(cx.rng().index(1 << scale));
        cx.send_on(connection, Message::Item { stream: end.stream, index: end.sent, is_last, padding })
            .map(|()| end.sent += 1)
    }

    /// Whoever is told of a close must have had the last item.
    fn part(&mut self, cx: &mut Cx<'_>, connection: Connection) {
        if self.send(cx, connection, true) != Err(SendError::Full) {
            cx.close(connection)
        } else {
            cx.reset(connection)
        }
        self.ends.remove(&connection);
    }

    fn act(&mut self, cx: &mut Cx<'_>) {
        let (known, other) = (Vec::from_iter(self.ends.keys().copied()), PeerId::new(cx.rng().below(PEERS)));
        match (cx.rng().pick(&known).copied(), cx.rng().below(20)) {
            (None, _) | (_, 0 | 1) => {
                self.ends.insert(cx.dial(other), End { stream: cx.rng().bits(), ..End::default() });
            }
            (Some(connection), 2) => self.part(cx, connection),
            (Some(connection), 3) => {
                cx.reset(connection);
                self.ends.remove(&connection);
            }
            (_, 4 | 5) => {
                let time = cx.settings().pause.mul_f64(cx.rng().unit());
                cx.spend(time);
            }
            (Some(connection), 7) if self.send(cx, connection, true).is_ok() => cx.shut_down(connection),
            (_, 6) => cx.send(other, Message::Datagram(Padding::new(500))),
            (Some(connection), count) => drop((6..count).try_for_each(|_| self.send(cx, connection, false))),
        }
    }

    fn maybe_act(&mut self, cx: &mut Cx<'_>, chance: f64) {
        while cx.now().since_start() < cx.settings().until && cx.rng().chance(chance) {
            self.act(cx);
        }
    }

    fn insist(&mut self, holds: bool, words: &str) {
        self.fault = self.fault.take().or((!holds).then(|| words.into()));
    }
}

impl Protocol for Talker {
    const KIND: &'static str = "talker";
    const FOOTING: Footing = Footing::Numbered;
    const USES_CONNECTIONS: bool = true;
    type Settings = Settings;
    type Message = Message;
    /// Whether it is the last thing that a leaver does.
    type Timer = bool;

    fn start(cx: &mut Cx<'_>, _: Start) -> Self {
        cx.set_timer(Duration::ZERO, false);
        Self::default()
    }

    fn on_timer(&mut self, cx: &mut Cx<'_>, is_farewell: bool) {
        if is_farewell {
            Vec::from_iter(self.ends.keys().copied()).into_iter().for_each(|connection| self.part(cx, connection));
            cx.finish_leaving();
        } else if cx.now().since_start() < cx.settings().until {
            self.maybe_act(cx, 0.6);
            cx.set_timer(cx.settings().pause, false);
        }
    }

    fn on_message(&mut self, cx: &mut Cx<'_>, _: PeerId, message: Message) {
        let Message::Item { stream, index, is_last, .. } = message else { return };
        let Some(end) = cx.connection().and_then(|it| self.ends.get_mut(&it)).filter(|end| end.is_open) else {
            return self.insist(false, "a message came on a connection that is not open");
        };
        let is_next = index == end.received && *end.heard_stream.get_or_insert(stream) == stream;
        (end.received, end.has_heard_last) = (end.received + 1, is_last);
        self.insist(is_next, "a message is not the next that was sent");
        self.maybe_act(cx, 0.05);
    }

    fn accept(&mut self, cx: &mut Cx<'_>, connection: Connection) -> bool {
        let is_new = self.ends.insert(connection, End { stream: cx.rng().bits(), ..End::default() }).is_none();
        self.insist(is_new, "a connection was offered twice");
        self.maybe_act(cx, 0.3);
        cx.rng().chance(0.9) || self.ends.remove(&connection).is_none()
    }

    fn on_connection(&mut self, cx: &mut Cx<'_>, connection: Connection, event: ConnectionEvent) {
        let Some(end) = self.ends.get_mut(&connection) else {
            return self.insist(false, "news came of an ended connection");
        };
        let is_right = match event {
            ConnectionEvent::Opened => !std::mem::replace(&mut end.is_open, true),
            ConnectionEvent::Closed(reason) => {
                self.ends.remove(&connection).unwrap().has_heard_last || reason != CloseReason::ByPeer
            }
            ConnectionEvent::HalfClosed => end.has_heard_last,
            _ => true,
        };
        self.insist(is_right, &format!("{event:?} came out of turn"));
        self.maybe_act(cx, 0.2);
    }

    fn on_leave(&mut self, cx: &mut Cx<'_>) {
        if cx.rng().chance(0.5) {
            cx.linger(Duration::from_mins(60));
            cx.set_timer(cx.settings().pause * 5, true);
        } else {
            self.on_timer(cx, true);
        }
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        let all_arrived = Invariant::<Self>::eventually("all-arrived", |view| {
            for (peer, state) in view.peers() {
                for (connection, end) in &state.ends {
                    let mut others = view.get(connection.peer()).into_iter().flat_map(|other| &other.ends);
                    let matches = |other: &End| {
                        other.received == end.sent && other.heard_stream.is_none_or(|it| it == end.stream)
                    };
                    if !end.is_open || !others.any(|(back, other)| back.peer() == peer && matches(other)) {
                        return Err(Violation::new([peer], format!("{connection:?} has not delivered all, nor ended")));
                    }
                }
            }
            Ok(())
        });
        vec![Invariant::each_peer("prefix", |state: &Self, _| state.fault.clone().map_or(Ok(()), Err)), all_arrived]
    }
}

fn lab() -> Lab {
    Lab::new().register::<Talker>()
}

fn random_network(seed: u64) -> Scenario {
    let rng = &mut Rng::new(seed);
    let mut any = |choices: &[&'static str]| *rng.pick(choices).unwrap();
    let lines = [
        any(&["", "network.latency = { kind = 'constant', delay = '30ms' }", "network.jitter = '200ms'"]),
        any(&["", "network.loss = 0.01", "network.loss = 0.05"]),
        any(&["", "network.bandwidth = '5Mbit/s'"]),
        any(&["", "network.downlink = '8Mbit/s'"]),
        any(&["", "network.connections.buffer = '20kB'"]),
        any(&["", "network.connections.handshake_round_trips = 3", "network.connections.congestion = 'reno'"]),
        any(&[
            "",
            "hosts = [{ name = 'home', share = 0.3, reachable = false, uplink = '2Mbit/s' }]",
            "hosts = [{ name = 'home', share = 0.5, reachable = false, nat_timeout = '5s' }]",
        ]),
        any(&["", "churn = { until = '40s', session = { kind = 'exponential', mean = '20s' } }"]),
    ];
    scenario(&format!(
        "seed = {seed}\nduration = '7m'\npopulation.peers = {PEERS}\nexplore.until = '1m'\n\
         protocol = {{ kind = 'talker', until = '40s', pause = '500ms' }}\n{}",
        lines.join("\n")
    ))
}

fn assert_survives(seeds: std::ops::Range<u64>) {
    let mut options = ExploreOptions::default();
    (options.runs, options.threads) = (8, Some(1));
    let mut resets = 0;
    for seed in seeds {
        let exploration = lab().explore(&random_network(seed), &options).unwrap();
        assert!(exploration.passed(), "network {seed}: {exploration}");
        resets += exploration.faults["reset"];
    }
    assert!(resets > 0);
}

#[test]
fn under_drawn_faults_a_connection_delivers_a_prefix_and_in_the_end_all_or_breaks() {
    assert_survives(0..30);
}

#[test]
#[ignore = "takes minutes"]
fn full_size_under_drawn_faults_a_connection_delivers_a_prefix() {
    assert_survives(30..1_000);
}

#[test]
fn the_check_for_a_prefix_finds_a_gap() {
    let gaps = "fault=[{ kind = 'loss', loss = 0.1, at = '0s', messages = ['item'] }]";
    let outcome = run_in(&lab(), &with(random_network(1), &[gaps]));
    assert_eq!(outcome.metric("invariants.prefix.held"), Some(0.0));
}

#[test]
fn all_is_accounted_for_at_any_moment_and_threads_change_nothing() {
    const FAULTS: &str = "fault=[{ kind = 'crash', at = '5s', count = 2, restart_after = '2s' }, \
        { kind = 'leave', at = '8s', count = 2, restart_after = '3s' }, { kind = 'pause', at = '9s', until = '14s', count = 2 }, \
        { kind = 'reset', at = '12s', count = 2 }, { kind = 'partition', at = '13s', until = '16s', groups = [0.5, 0.5] }]";
    let mut in_flight = 0.0;
    for seed in 0..40 {
        let duration = format!("duration={}ms", 16_000 + 700 * seed);
        let network = with(
            random_network(seed),
            &[FAULTS, &duration, "explore={}", "churn={ session = { kind = 'exponential', mean = '20s' } }"],
        );
        let (alone, mut options) = (run_in(&lab(), &network), RunOptions::default());
        (options.threads, options.force_threads) = (Some(2 + seed as usize % 2), true);
        let shared = lab().run_with(&network, &options).unwrap();
        assert_balanced(&shared);
        assert!(alone.passed() && alone.summary() == shared.summary(), "{alone:?}\n{shared:?}");
        in_flight += number(&alone, "messages.in_flight");
    }
    assert!(in_flight > 0.0);
}

#[test]
fn on_the_wall_clock_and_over_real_tcp_a_connection_delivers_a_prefix() {
    for runtime in [peerlab::Runtime::Realtime, peerlab::Runtime::Udp] {
        let text = format!(
            "duration = '3s'\npopulation.peers = {PEERS}\nprotocol = {{ kind = 'talker', until = '3s', pause = '50ms' }}\n\
             network = {{ latency = {{ kind = 'constant', delay = '5ms' }}, loss = 0.01, bandwidth = '50Mbit/s', downlink = '50Mbit/s' }}\n\
             fault = [{{ kind = 'crash', at = '1s', count = 2, restart_after = '200ms' }}, {{ kind = 'leave', at = '2s', count = 2 }}]"
        );
        let mut options = RunOptions::default();
        options.runtime = runtime;
        let outcome = lab().run_with(&scenario(&text), &options).unwrap();
        assert_balanced(&outcome);
        let (delivered, sockets) = (number(&outcome, "messages.by_kind.item.delivered"), &outcome.timing()["sockets"]);
        assert!(outcome.passed() && delivered > 100.0, "{outcome:?}");
        assert!(runtime != peerlab::Runtime::Udp || sockets["tcp_messages"].as_f64() >= Some(delivered), "{sockets}");
    }
}
