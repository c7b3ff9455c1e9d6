//! Chord (Stoica et al.): the deterministic baseline.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Overlay;
use crate::actor::{Key, Rng, Time};
use crate::protocols::ring::position::Position;
use crate::protocols::ring::settings::{DEFAULT_REPLICAS, Parameters, Refresh, Upkeep};
use crate::protocols::ring::space::{Ownership, Side, Space};

/// Chord: a ring with fingers at every power of two, routed clockwise.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Chord {
    /// How often a peer looks up its fingers again. Unless this is "never", it also does so when
    /// the ring around it has grown or shrunk markedly.
    refresh: Refresh,
    /// How many peers store each value: the key's successor and those after it.
    replicas: usize,
    /// Whether stored values are synced to the peer's disk before they are confirmed, and so survive its restarts.
    durable: bool,
    /// How peers keep the ring whole and their stored values in place.
    upkeep: Upkeep,
}

impl Default for Chord {
    fn default() -> Self {
        Self { refresh: Refresh::USUAL, replicas: DEFAULT_REPLICAS, durable: false, upkeep: Upkeep::default() }
    }
}

impl Overlay for Chord {
    fn parameters(&self) -> Parameters {
        Parameters {
            ownership: Ownership::Successor,
            ..Parameters::plain(self.refresh, self.replicas, self.durable, self.upkeep)
        }
    }

    /// The longest finger first. Those that would end at the successor are left out.
    fn aim_links(&self, position: &Position, _: Time, _: &mut Rng) -> Vec<Key> {
        let Some(successor) = position.neighbour(Side::Right) else { return Vec::new() };
        let gap = Space::FULL.along(Side::Right, position.key, successor.key);
        let lengths = (0..u64::BITS).rev().map(|power| 1 << power).take_while(|&length| length > gap);
        lengths.map(|length| Space::FULL.step(position.key, Side::Right, length)).collect()
    }
}
