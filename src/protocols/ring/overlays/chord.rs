//! Chord (Stoica et al.): the deterministic baseline.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Overlay;
use crate::actor::{Key, Rng, Time};
use crate::protocols::ring::position::Position;
use crate::protocols::ring::settings::{DEFAULT_REPLICAS, Parameters, Refresh, Upkeep};
use crate::protocols::ring::space::{Ownership, Side, Space};

pub(crate) struct Chord;

/// Chord: a ring with fingers at every power of two, routed clockwise.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// How often a peer looks up its fingers again. Unless this is "never", it also does so when
    /// the ring around it has grown or shrunk markedly.
    refresh: Refresh,
    /// How many peers store each value: the key's successor and those after it.
    replicas: usize,
    /// How peers keep the ring whole and their stored values in place.
    upkeep: Upkeep,
}

impl Default for Settings {
    fn default() -> Self {
        Self { refresh: Refresh::USUAL, replicas: DEFAULT_REPLICAS, upkeep: Upkeep::default() }
    }
}

impl Overlay for Chord {
    const KIND: &'static str = "chord";
    type Settings = Settings;

    #[inline]
    fn parameters(settings: &Settings) -> Parameters {
        Parameters {
            ownership: Ownership::Successor,
            ..Parameters::plain(settings.refresh, settings.replicas, settings.upkeep)
        }
    }

    /// The longest finger first. Those that would end at the successor are left out.
    fn aim_links(_: &Settings, position: &Position, _: Time, _: &mut Rng) -> Vec<Key> {
        let Some(successor) = position.neighbour(Side::Right) else { return Vec::new() };
        let gap = Space::FULL.along(Side::Right, position.key, successor.key);
        let lengths = (0..u64::BITS).rev().map(|power| 1 << power).take_while(|&length| length > gap);
        lengths.map(|length| Space::FULL.step(position.key, Side::Right, length)).collect()
    }
}
