//! Girdzijauskas, Datta and Aberer's small world: links that are harmonic in the mass of keys
//! between two peers, however skewed the keys are.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Overlay;
use super::density::{Blend, Density, Keys};
use crate::actor::{Duration, Key, Rng, SettingError, Setup, Time};
use crate::protocols::ring::position::Position;
use crate::protocols::ring::settings::{DEFAULT_REPLICAS, Linking, Parameters, Refresh, Upkeep, within};
use crate::protocols::ring::space::{Side, Space, harmonic};

/// A ring of unevenly spread keys, with long links that follow their density.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SmallWorld {
    /// How the peers' keys are spread over [0, 1).
    keys: Keys,
    /// What peers know of that density when they draw their links.
    density: Knowledge,
    /// The number of long links. Without it, log2 of the number of peers.
    #[serde(skip_serializing_if = "Option::is_none")]
    links: Option<usize>,
    /// With `known` or `ignored`: the number of peers that a peer reckons with. Without it, the
    /// scenario's population.
    #[serde(skip_serializing_if = "Option::is_none")]
    expected_peers: Option<usize>,
    /// How often a peer draws its links again. Unless this is "never", it also does so when the
    /// ring around it has grown or shrunk markedly, or while its estimate keeps changing.
    refresh: Refresh,
    /// If present, the peers move to keys of another density during the run.
    #[serde(skip_serializing_if = "Option::is_none")]
    shift: Option<Shift>,
    /// How many peers store each value: those nearest to its key.
    replicas: usize,
    /// Whether stored values are synced to the peer's disk before they are confirmed, and so survive its restarts.
    durable: bool,
    /// How peers keep the ring whole and their stored values in place.
    upkeep: Upkeep,
    #[serde(skip)]
    prepared: Prepared,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Knowledge {
    /// They know the density and the number of peers, as in the paper.
    Known,
    /// They link by plain distance between keys: the control.
    Ignored,
    /// They learn the density and the number of peers from messages.
    Estimated,
}

/// A change of density. Each peer gives up its key at a random moment of it, and joins again.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Shift {
    /// When the first peers move.
    at: Duration,
    /// How long it takes until all have moved.
    #[serde(default = "Shift::usual_length")]
    over: Duration,
    /// The density that they move to.
    keys: Keys,
}

impl Shift {
    fn usual_length() -> Duration {
        Duration::from_mins(5)
    }
}

#[derive(Clone, Debug, Default)]
struct Prepared {
    peers: usize,
    first: Density,
    shifted: Density,
}

impl Default for SmallWorld {
    fn default() -> Self {
        Self {
            keys: Keys::Uniform {},
            density: Knowledge::Known,
            links: None,
            expected_peers: None,
            refresh: Refresh::USUAL,
            shift: None,
            replicas: DEFAULT_REPLICAS,
            durable: false,
            upkeep: Upkeep::default(),
            prepared: Prepared::default(),
        }
    }
}

impl SmallWorld {
    fn density_at(&self, now: Time) -> Blend<'_> {
        let moved = |shift: &Shift| (now.since_start() - shift.at).as_secs_f64() / shift.over.as_secs_f64();
        let moved = self.shift.as_ref().map_or(0.0, moved).min(1.0);
        Blend { old: &self.prepared.first, new: &self.prepared.shifted, moved }
    }
}

impl Overlay for SmallWorld {
    fn parameters(&self) -> Parameters {
        let linking = if self.density == Knowledge::Estimated { Linking::Surveyed } else { Linking::Aimed };
        Parameters { linking, ..Parameters::plain(self.refresh, self.replicas, self.durable, self.upkeep) }
    }

    fn prepare(&mut self, setup: &Setup<'_>) -> Result<(), SettingError> {
        self.links.map_or(Ok(()), |links| within("links", links, 1..=256))?;
        self.expected_peers.map_or(Ok(()), |peers| within("expected_peers", peers, 1..=1_000_000_000))?;
        if self.density == Knowledge::Estimated {
            if self.expected_peers.is_some() {
                let cause = "peers that estimate the density also count each other; remove it";
                return Err(SettingError::new("expected_peers", cause));
            }
            if self.refresh == Refresh::NEVER {
                let cause = "estimates only improve by being made again; give a duration, or another density";
                return Err(SettingError::new("refresh", cause));
            }
        }
        self.prepared.peers = self.expected_peers.unwrap_or(setup.peers());
        self.prepared.first = Density::of(&self.keys, "keys", setup)?;
        let Some(shift) = &self.shift else { return Ok(()) };
        if shift.at >= setup.duration() {
            let cause = format!("{} is not before the run ends at {}; shift earlier", shift.at, setup.duration());
            return Err(SettingError::new("shift.at", cause));
        }
        if shift.over < Duration::from_secs(1) {
            return Err(SettingError::new("shift.over", format!("{} is too sudden; use at least \"1s\"", shift.over)));
        }
        self.prepared.shifted = Density::of(&shift.keys, "shift.keys", setup)?;
        Ok(())
    }

    fn draw_key(&self, now: Time, rng: &mut Rng) -> Key {
        // Once the shift has begun, every new key is drawn from the new density.
        let blend = self.density_at(now);
        let has_begun = Self::moves(self).is_some_and(|(from, _)| from <= now);
        Space::FULL.at_share(if has_begun { blend.new } else { blend.old }.quantile(rng.unit()))
    }

    fn aim_links(&self, position: &Position, now: Time, rng: &mut Rng) -> Vec<Key> {
        let chart = position.surveyor.as_ref().and_then(|surveyor| surveyor.chart.as_ref());
        let peers = chart.map_or(self.prepared.peers as f64, |chart| chart.peers()).max(2.0);
        let (density, key) = (self.density_at(now), Space::FULL.share(position.key));
        let mass = density.mass_below(key);
        let mut aim = || {
            let (side, rank) = (Side::random(rng), harmonic(1.0, peers / 2.0, rng));
            let onward = |from: f64| (from + if side == Side::Right { rank } else { peers - rank } / peers).fract();
            match (chart, self.density) {
                (Some(chart), _) => chart.key_at(side, rank),
                (None, Knowledge::Known) => Space::FULL.at_share(density.quantile(onward(mass))),
                (None, _) => Space::FULL.at_share(onward(key)),
            }
        };
        (0..self.links.unwrap_or(libm::log2(peers).round() as usize)).map(|_| aim()).collect()
    }

    fn moves(&self) -> Option<(Time, Time)> {
        self.shift.as_ref().map(|shift| (Time::ZERO + shift.at, Time::ZERO + shift.at + shift.over))
    }
}
