//! `Protocol::anticipate` is shown only the peer's own messages, and only before it has handled them.

use std::sync::atomic::{AtomicU64, Ordering};

use peerlab::{Context, Lab, PeerId, Protocol, Start};
use serde::{Deserialize, Serialize};

use crate::support::{run_in, scenario};

const HUB: PeerId = PeerId::new(0);
static ANTICIPATED: AtomicU64 = AtomicU64::new(0);

/// The hub wakes itself along with others, and so runs after them although its mail comes first.
struct Bursts {
    me: PeerId,
    round: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Message {
    to: PeerId,
    round: u32,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Settings {}

impl Protocol for Bursts {
    const KIND: &'static str = "bursts";
    type Settings = Settings;
    type Message = Message;
    type Timer = ();

    fn start(cx: &mut Context<'_, Self>, _: Start) -> Self {
        if cx.me() == HUB {
            cx.send(HUB, Message { to: HUB, round: 1 });
        }
        Self { me: cx.me(), round: 0 }
    }

    fn on_message(&mut self, cx: &mut Context<'_, Self>, _: PeerId, Message { round, .. }: Message) {
        if std::mem::replace(&mut self.round, round) < round && self.me == HUB {
            let burst = [HUB; 20].into_iter().chain((1..100).map(PeerId::new));
            for to in burst.take(if round % 2 == 1 { usize::MAX } else { 1 }) {
                cx.send(to, Message { to, round: round + 1 });
            }
        }
    }

    fn anticipate(&self, message: &Message) {
        assert_eq!(message.to, self.me);
        assert!(self.me == HUB || message.round > self.round);
        ANTICIPATED.fetch_add(1, Ordering::Relaxed);
    }
}

#[test]
fn no_message_is_anticipated_once_it_has_been_handled() {
    let text = "duration = '1s'\npopulation.peers = 5000\nprotocol.kind = 'bursts'\n\
                network.latency = { kind = 'constant', delay = '1ms' }";
    run_in(&Lab::new().register::<Bursts>(), &scenario(text));
    assert!(ANTICIPATED.load(Ordering::Relaxed) > 10_000);
}
