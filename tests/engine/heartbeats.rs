//! Two peers of one thread that watch each other keep their heartbeats out of the calendar. With a
//! thread for each peer none can, so the two ways are held against each other.

use peerlab::{Context, Duration, Lab, Outcome, PeerId, Protocol, Rng, RunOptions, Scenario, Start};
use serde::{Deserialize, Serialize};

use crate::support::{assert_balanced, number, result_file, scenario};

const PEERS: u64 = 5;
/// Nobody is there, so each peer suspects it at one of its ticks.
const ABSENT: PeerId = PeerId::new(999);

/// Begins and ends watches at the very instants at which heartbeats arrive.
struct Fickle;

/// It keeps in step with the heartbeats of this peer.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct InStepWith(PeerId);

#[derive(Debug)]
enum Timer {
    AtTick,
    Watch(PeerId),
    Unwatch(PeerId),
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Settings {}

fn send_to_anyone(cx: &mut Context<'_, Fickle>, message: InStepWith) {
    let peer = PeerId::new(cx.rng().below(PEERS));
    cx.send(peer, message);
}

impl Protocol for Fickle {
    const KIND: &'static str = "fickle";
    type Settings = Settings;
    type Message = InStepWith;
    type Timer = Timer;

    fn start(cx: &mut Context<'_, Self>, _: Start) -> Self {
        (0..PEERS).map(PeerId::new).chain([ABSENT]).for_each(|peer| cx.watch(peer));
        Self
    }

    fn on_neighbour_down(&mut self, cx: &mut Context<'_, Self>, peer: PeerId) {
        cx.set_timer(Duration::from_secs(1), if peer == ABSENT { Timer::AtTick } else { Timer::Watch(peer) });
    }

    fn on_message(&mut self, cx: &mut Context<'_, Self>, _: PeerId, InStepWith(peer): InStepWith) {
        match cx.rng().below(100) {
            0..6 => self.on_timer(cx, Timer::Unwatch(peer)),
            6..12 => cx.set_timer(Duration::ZERO, Timer::Unwatch(peer)),
            12..22 => {}
            22 if cx.me() == PeerId::new(0) => cx.spend(Duration::from_millis(700)),
            _ => send_to_anyone(cx, InStepWith(peer)),
        }
    }

    fn on_timer(&mut self, cx: &mut Context<'_, Self>, timer: Timer) {
        match timer {
            Timer::AtTick => {
                // After one interval it comes behind the tick, and after two before it.
                let intervals = 1 + cx.rng().below(2);
                cx.set_timer(Duration::from_secs(intervals), Timer::AtTick);
                send_to_anyone(cx, InStepWith(cx.me()));
            }
            Timer::Watch(peer) => cx.watch(peer),
            Timer::Unwatch(peer) => {
                cx.unwatch(peer);
                cx.set_timer(Duration::from_millis(100), Timer::Watch(peer));
            }
        }
    }
}

fn random_scenario(seed: u64) -> Scenario {
    let mut rng = Rng::new(seed);
    let latencies = [
        "kind = 'constant', delay = '250ms'",
        "kind = 'constant', delay = '500ms'",
        "kind = 'constant', delay = '1s'",
        "kind = 'uniform', min = '5ms', max = '3s'",
        "kind = 'geo'",
    ];
    let faults = [
        "kind = 'crash'\ncount = 1\nrestart_after = '300ms'",
        "kind = 'leave'\ncount = 1\nrestart_after = '6s'",
        "kind = 'pause'\ncount = 1\nuntil = '80s'",
        "kind = 'clock-drift'\ndrift = 0.3\ncount = 1",
        "kind = 'partition'\ngroups = [0.5, 0.5]\nuntil = '75s'",
        "kind = 'delay'\njitter = '2s'\nuntil = '72s'",
    ];
    let mut text = format!(
        "seed = {seed}\nduration = '100s'\npopulation.peers = {PEERS}\nprotocol.kind = 'fickle'\n\
         observe.every = '1700ms'\n\
         detector = {{ kind = 'heartbeat', interval = '1s', timeout = '2500ms' }}\n\
         network = {{ latency = {{ {} }}, loss = {} }}\n",
        latencies[seed as usize % latencies.len()],
        [0.0, 0.0, 0.2][rng.index(3)],
    );
    for _ in 0..3 {
        let (at, fault) = (20_000 + rng.below(50_000), faults[rng.index(faults.len())]);
        text += &format!("[[fault]]\nat = '{at}ms'\n{fault}\n");
    }
    scenario(&text)
}

fn on_threads(scenario: &Scenario, threads: u64) -> Outcome {
    let mut options = RunOptions::default();
    (options.threads, options.force_threads) = (Some(threads as usize), true);
    Lab::new().register::<Fickle>().run_with(scenario, &options).unwrap()
}

#[test]
fn heartbeats_that_wait_between_a_pair_do_just_what_events_would() {
    for seed in 0..40 {
        let scenario = random_scenario(seed);
        let (paired, apart) = (on_threads(&scenario, 1), on_threads(&scenario, PEERS));
        assert_balanced(&paired);
        assert!(number(&paired, "messages.by_kind.heartbeat.delivered") > 500.0);
        for file in ["summary.json", "timeseries.csv", "peers.csv"] {
            assert!(result_file(&paired, file) == result_file(&apart, file), "{file} differs for seed {seed}");
        }
    }
}
