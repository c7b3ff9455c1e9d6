//! What no scenario can bring about: messages that no peer would send.

use std::collections::VecDeque;

use serde_json::json;

use super::message::{Message, Timer};
use super::overlays::Settings;
use super::peer::RingPeer;
use crate::actor::{Context, Duration, Effect, Key, OpId, Payloads, PeerId, Protocol, Request, Rng, Start, Time};

const PEERS: u64 = 6;

/// A few peers whose messages take no time, with a hand on the wire.
struct Bench {
    settings: Settings,
    peers: Vec<RingPeer>,
    now: Time,
    rng: Rng,
    mail: VecDeque<(PeerId, PeerId, Message)>,
    timers: Vec<(Time, PeerId, Timer)>,
    requests: usize,
}

impl Bench {
    fn new(kind: &str, mut settings: serde_json::Value) -> Self {
        settings["kind"] = kind.into();
        let mut bench = Self {
            settings: serde_json::from_value(settings).unwrap(),
            peers: Vec::new(),
            now: Time::ZERO,
            rng: Rng::new(1),
            mail: VecDeque::new(),
            timers: Vec::new(),
            requests: 0,
        };
        (0..PEERS).for_each(|peer| bench.start(PeerId::new(peer)));
        bench.pass_second(|_, message| Some(message));
        bench
    }

    fn call(&mut self, me: PeerId, handler: impl FnOnce(&mut Vec<RingPeer>, &mut Context<'_, RingPeer>)) {
        let (mut effects, mut payloads, now) = (Vec::new(), Payloads::default(), self.now);
        let (settings, rng) = (&self.settings, &mut self.rng);
        handler(
            &mut self.peers,
            &mut Context {
                me,
                now,
                op: None,
                settings,
                neighbours: &[],
                rng,
                effects: &mut effects,
                payloads: &mut payloads,
                life: 0,
                resources: &mut Default::default(),
                connections: None,
            },
        );
        for effect in effects {
            match effect {
                Effect::Send { to, message, .. } if to.number() < PEERS => {
                    self.mail.push_back((me, to, payloads.messages.take(message)))
                }
                Effect::Timer { after, timer, .. } => self.timers.push((now + after, me, payloads.timers.take(timer))),
                _ => {}
            }
        }
    }

    fn start(&mut self, me: PeerId) {
        let contacts = (0..me.number()).map(PeerId::new).collect();
        self.call(me, |peers, cx| {
            let peer = RingPeer::start(cx, Start { contacts, ..Start::default() });
            peers.push(peer);
        });
    }

    fn ask(&mut self, op: &'static str) {
        self.requests += 1;
        let request = Request {
            topic: None,
            expected: None,
            id: OpId::new(self.requests, 0),
            op,
            origin: PeerId::new(self.rng.below(PEERS)),
            key: Key(Rng::new(self.rng.below(20)).bits()),
            value: Some("value".into()),
            size: 0,
            timeout: Duration::from_secs(8),
            issued: self.now,
        };
        self.call(request.origin, |peers, cx| peers[cx.me().number() as usize].on_request(cx, request));
    }

    fn pass_second(&mut self, mut wire: impl FnMut(&mut Rng, Message) -> Option<Message>) {
        self.now = self.now + Duration::from_secs(1);
        let now = self.now;
        for (_, peer, timer) in self.timers.extract_if(.., |timer| timer.0 <= now).collect::<Vec<_>>() {
            self.call(peer, |peers, cx| peers[peer.number() as usize].on_timer(cx, timer));
        }
        for delivered in 0.. {
            let Some((from, to, message)) = self.mail.pop_front() else { break };
            assert!(delivered < 20_000, "messages keep causing messages, such as {message:?}");
            if let Some(message) = wire(&mut self.rng, message) {
                self.call(to, |peers, cx| peers[to.number() as usize].on_message(cx, from, message));
            }
        }
    }
}

/// Now and then, replaces a number somewhere in the message by an extreme or random one.
fn garble(rng: &mut Rng, message: Message) -> Option<Message> {
    fn garble_numbers(rng: &mut Rng, value: &mut serde_json::Value) {
        match value {
            serde_json::Value::Number(_) if rng.chance(0.3) => {
                let numbers = [0, 1, 5, 255, 65_534, 65_535, u32::MAX.into(), u64::MAX, rng.bits()];
                *value = numbers[rng.index(numbers.len())].into();
            }
            serde_json::Value::Array(items) => items.iter_mut().for_each(|item| garble_numbers(rng, item)),
            serde_json::Value::Object(fields) => fields.values_mut().for_each(|field| garble_numbers(rng, field)),
            _ => {}
        }
    }
    if rng.chance(0.8) {
        return Some(message);
    }
    let mut fields = serde_json::to_value(message).unwrap();
    garble_numbers(rng, &mut fields);
    serde_json::from_value(fields).ok()
}

fn assert_survives_garbling(kind: &str, settings: serde_json::Value) {
    let mut bench = Bench::new(kind, settings);
    for second in 0..900 {
        bench.ask(["lookup", "put", "get"][second % 3]);
        bench.pass_second(garble);
        assert!(bench.timers.len() < 5_000, "timers pile up");
    }
    (0..900).for_each(|_| bench.pass_second(|_, message| Some(message)));
    assert!(bench.peers.iter().all(Protocol::has_joined));
}

#[test]
fn garbled_messages_cause_no_panic_and_no_endless_exchange() {
    assert_survives_garbling("chord", json!({ "refresh": "20s" }));
    assert_survives_garbling(
        "small-world",
        json!({ "density": "estimated", "refresh": "20s", "upkeep": { "spares": 2 } }),
    );
    assert_survives_garbling(
        "shortcut-ring",
        json!({ "key_space": 50, "keys_per_peer": 2, "two_way": true, "cache": {} }),
    );
    assert_survives_garbling("shortcut-ring", json!({ "shortcuts": "freenet", "far": 2, "key_space": 50 }));
    assert_survives_garbling(
        "shortcut-ring",
        json!({ "shortcuts": "harmonic", "key_space": 300, "cache": { "members": true } }),
    );
    assert_survives_garbling("shortcut-ring", json!({ "shortcuts": "nested", "refresh": "20s" }));
    assert_survives_garbling("shortcut-ring", json!({ "shortcuts": "harmonic", "refresh": "20s", "key_space": 300 }));
}
