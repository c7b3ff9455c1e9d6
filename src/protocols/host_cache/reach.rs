//! Joins the pieces of a sparse overlay, which the paper leaves to chance.
//!
//! Preferred links lead every peer to a cache node, so the overlay is whole if the cache nodes reach
//! each other. With few links a peer they may not, and without arrivals nothing would change that.
//! So one cache node sends a wave out now and then, and one that misses two in a row links to it.

use super::Cx;
use super::message::ToPeer;
use super::peer::{Peer, Role};
use super::settings::Settings;
use crate::actor::{Duration, PeerId};

pub(super) const WAVE_PERIOD: Duration = Duration::from_secs(40);
/// A check comes just before or just after its wave, so this is two waves missed.
const CHECKS_WITHOUT_A_WAVE: u8 = 3;

impl Settings {
    /// How far a wave goes: to about a thousand peers. From D = 4 on, no split is to be expected.
    pub(super) fn wave_hops(&self) -> Option<u8> {
        [10, 5, 4].get(usize::from(self.min_degree).checked_sub(1)?).copied().filter(|_| self.preferred)
    }
}

impl Peer {
    pub(super) fn on_reach_check(&mut self, cx: &mut Cx<'_>, source: PeerId) {
        let (Role::Cache(seat), Some(hops)) = (&mut self.role, cx.settings().wave_hops()) else { return };
        seat.checks_since_wave += 1;
        if source == cx.me() {
            self.on_wave(cx, source, hops);
        } else if seat.checks_since_wave == CHECKS_WITHOUT_A_WAVE {
            seat.checks_since_wave -= 1;
            self.bridge(cx, source);
        }
    }

    pub(super) fn on_wave(&mut self, cx: &mut Cx<'_>, from: PeerId, hops_left: u8) {
        if let Role::Cache(seat) = &mut self.role {
            seat.checks_since_wave = 0;
        }
        let hops_left = hops_left.min(cx.settings().wave_hops().unwrap_or(0));
        if hops_left > 0 && cx.now() >= self.next_wave {
            self.next_wave = cx.now() + WAVE_PERIOD / 2;
            for neighbour in self.neighbours().filter(|&neighbour| neighbour != from) {
                ToPeer::ReachWave { hops_left: hops_left - 1 }.send(cx, neighbour);
            }
        }
    }
}
