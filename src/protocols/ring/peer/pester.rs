//! An attack on Result 6: a peer takes its askers as shortcuts, so whoever asks most is linked to most.

use serde::{Deserialize, Serialize};

use super::{Cx, RingPeer, Settings, fresh_ticket, parameters};
use crate::actor::{Behaviour, Duration, PeerId, Plot, Protocol, SettingError};
use crate::protocols::ring::message::{Acks, Message, Purpose, Route};
use crate::protocols::ring::settings::within;

#[derive(Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Pester {
    /// Lookups of random keys a second.
    rate: f64,
    /// Whether it acknowledges honest peers' requests, and drops them.
    swallow: bool,
}

impl Default for Pester {
    fn default() -> Self {
        Self { rate: 1.0, swallow: true }
    }
}

impl Behaviour<RingPeer> for Pester {
    fn check(&self, _: &Settings) -> Result<(), SettingError> {
        within("rate", self.rate, 0.0..=1e3)
    }

    fn act(&mut self, peer: &mut RingPeer, cx: &mut Cx<'_>, _: &Plot) -> Option<Duration> {
        let rate = Some(self.rate).filter(|&rate| rate > 0.0)?;
        let origin = peer.joined_positions().next().map(|position| position.contact(cx.me()));
        if let Some(origin) = origin {
            let key = parameters(cx).space.random(cx.rng());
            let route = Route::new(Purpose::Lookup, key, origin, fresh_ticket(cx), Acks::Usual);
            peer.advance(cx, route);
        }
        Some(Duration::from_secs_f64(cx.rng().exponential() / rate))
    }

    fn on_message(&mut self, peer: &mut RingPeer, cx: &mut Cx<'_>, plot: &Plot, from: PeerId, message: Message) {
        match message {
            Message::Route(route)
                if self.swallow && route.purpose.is_request() && !plot.includes(route.origin.peer) =>
            {
                route.receipt.into_iter().for_each(|receipt| cx.send(from, Message::Ack(receipt)));
            }
            message => peer.on_message(cx, from, message),
        }
    }
}
