//! Counts the hops of a routed message, and ends one that goes round in a circle.

use serde::{Deserialize, Serialize};

use crate::actor::PeerId;

/// Trees stay far lower, even when nearly every peer is an inner node.
const MOST_HOPS: u8 = 128;

/// Stale pointers can form a loop. A limit on hops alone would not do: a network that doubles
/// messages multiplies them at every hop. So the trail keeps one earlier step, renewed at hops 1, 2,
/// 4 and so on (Brent's method), and ends when that step comes again.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Trail {
    pub hops: u8,
    milestone: u32,
}

impl Trail {
    /// The trail after a step `to` a peer, unless it must end. A peer may be visited once on each
    /// `leg` of the way, such as up and down.
    pub fn step(self, to: PeerId, leg: u8) -> Option<Self> {
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
        let step = ((to.number() ^ (u64::from(leg) << 56)).wrapping_mul(GOLDEN_RATIO) >> 32) as u32;
        if self.hops >= MOST_HOPS || (self.hops > 0 && step == self.milestone) {
            return None;
        }
        let hops = self.hops + 1;
        Some(Self { hops, milestone: if hops.is_power_of_two() { step } else { self.milestone } })
    }
}
