//! Sarshar and Roychowdhury's ring: two neighbours and one shortcut for each key.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Overlay;
use crate::actor::{Duration, Key, Probability, Rng, SettingError, Setup, Time};
use crate::protocols::ring::position::Position;
use crate::protocols::ring::settings::{Caching, DEFAULT_REPLICAS, Linking, Parameters, Refresh, Upkeep, within};
use crate::protocols::ring::space::{Side, Space, harmonic};

/// A ring on which each key has two neighbours and one shortcut, routed greedily either way.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ShortcutRing {
    /// How a peer comes by its shortcut.
    shortcuts: Shortcuts,
    /// The number of places on the ring. Without it there are 2^64.
    #[serde(skip_serializing_if = "Option::is_none")]
    key_space: Option<u64>,
    /// How many keys each peer takes, each with neighbours and shortcuts of its own.
    keys_per_peer: usize,
    /// With `result-6` or `harmonic`: take no shortcut that is shorter than this many mean gaps
    /// between keys, as the peer estimates them from its neighbours.
    floor: f64,
    /// Whether the peer at the far end of a shortcut may route back over it.
    two_way: bool,
    /// With `harmonic`, `nested`, `uniform` or `fixed`: how often a peer looks up its shortcuts again.
    /// Unless this is "never", it also does so when the ring around it has grown or shrunk markedly.
    refresh: Refresh,
    /// With `uniform`: the neighbours on each side that requests are routed over.
    near: usize,
    /// With `uniform` or `freenet`: the number of shortcuts. With `fixed`: that on each side.
    far: usize,
    /// With `freenet`: the chance q that a key which is farther than all in a full cache is kept. Default: 0.03.
    #[serde(skip_serializing_if = "Option::is_none")]
    far_chance: Option<Probability>,
    /// If present, the peers on the path of a lookup or get keep its answer.
    #[serde(skip_serializing_if = "Option::is_none")]
    cache: Option<Caching>,
    /// How many peers store each value: those nearest to its key.
    replicas: usize,
    /// Whether stored values are synced to the peer's disk before they are confirmed, and so survive its restarts.
    durable: bool,
    /// How peers keep the ring whole and their stored values in place.
    upkeep: Upkeep,
    /// The keys on the ring, which `fixed` shortcuts are laid out for.
    #[serde(skip)]
    keys: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Shortcuts {
    /// It starts as the bootstrap contact. Each peer whose request is answered may replace it.
    #[serde(rename = "result-6")]
    Result6,
    /// It leads to a key drawn with probability inverse to its distance.
    Harmonic,
    /// There is one for each level of a hierarchy of ever smaller arcs (Result 5).
    Nested,
    /// They lead to uniformly random keys: the paper's approximation of Freenet (Result 2).
    Uniform,
    /// Freenet's own rule: the peers on a request's path keep its owner if that is nearer than
    /// their farthest shortcut, or else by `far_chance`.
    Freenet,
    /// They have the same lengths at every peer, which fall by equal factors from the whole ring to
    /// one gap: a commuting deterministic cache (Result 1).
    Fixed,
}

impl Default for ShortcutRing {
    fn default() -> Self {
        Self {
            shortcuts: Shortcuts::Result6,
            key_space: None,
            keys_per_peer: 1,
            floor: 0.0,
            two_way: false,
            refresh: Refresh::NEVER,
            near: 1,
            far: 1,
            far_chance: None,
            cache: None,
            replicas: DEFAULT_REPLICAS,
            durable: false,
            upkeep: Upkeep::default(),
            keys: 1,
        }
    }
}

impl ShortcutRing {
    const FAR_CHANCE: f64 = 0.03;

    #[inline]
    fn space(&self) -> Space {
        self.key_space.map_or(Space::FULL, Space::with_places)
    }

    fn check_fit_of_shortcuts(&self) -> Result<(), SettingError> {
        use Shortcuts::{Fixed, Freenet, Harmonic, Result6, Uniform};
        let misfits = [
            (
                "floor",
                self.floor > 0.0 && !matches!(self.shortcuts, Result6 | Harmonic),
                "\"result-6\" or \"harmonic\"",
            ),
            (
                "refresh",
                self.refresh != Refresh::NEVER && matches!(self.shortcuts, Result6 | Freenet),
                "\"harmonic\", \"nested\", \"uniform\" or \"fixed\"",
            ),
            ("near", self.near != 1 && self.shortcuts != Uniform, "\"uniform\""),
            (
                "far",
                self.far != 1 && !matches!(self.shortcuts, Uniform | Freenet | Fixed),
                "\"uniform\", \"freenet\" or \"fixed\"",
            ),
            ("far_chance", self.far_chance.is_some() && self.shortcuts != Freenet, "\"freenet\""),
        ];
        match misfits.into_iter().find(|&(_, is_misfit, _)| is_misfit) {
            None => Ok(()),
            Some((key, _, fitting)) => Err(SettingError::new(
                key,
                format!("it has no effect on this kind of shortcuts; remove it, or set shortcuts to {fitting}"),
            )),
        }
    }
}

impl Overlay for ShortcutRing {
    fn parameters(&self) -> Parameters {
        Parameters {
            space: self.space(),
            keys_per_peer: self.keys_per_peer,
            near: self.near,
            linking: match self.shortcuts {
                Shortcuts::Result6 => Linking::Askers { floor: self.floor },
                Shortcuts::Freenet => Linking::Owners {
                    entries: self.far,
                    far_chance: self.far_chance.map_or(Self::FAR_CHANCE, Probability::get),
                },
                _ => Linking::Aimed,
            },
            two_way: self.two_way,
            cache: self.cache,
            ..Parameters::plain(self.refresh, self.replicas, self.durable, self.upkeep)
        }
    }

    fn prepare(&mut self, setup: &Setup<'_>) -> Result<(), SettingError> {
        within("keys_per_peer", self.keys_per_peer, 1..=64)?;
        within("floor", self.floor, 0.0..=1e6)?;
        within("near", self.near, 1..=256)?;
        within("far", self.far, 0..=1024)?;
        if let Some(cache) = self.cache {
            if self.shortcuts == Shortcuts::Freenet {
                return Err(SettingError::new("cache", "`freenet` shortcuts are the path's cache already; remove it"));
            }
            within("cache.entries", cache.entries, 1..=4096)?;
            within("cache.lifetime", cache.lifetime, Duration::from_millis(1)..=Duration::from_mins(365 * 24 * 60))?;
        }
        self.check_fit_of_shortcuts()?;
        let needed = (setup.peers() * self.keys_per_peer).max(1) as u64;
        self.keys = needed;
        match self.key_space {
            Some(places) if places < needed => {
                let cause = format!(
                    "{} peers need {needed} distinct keys, but there are only {places}; use at least {needed}",
                    setup.peers()
                );
                Err(SettingError::new("key_space", cause))
            }
            _ => Ok(()),
        }
    }

    fn aim_links(&self, position: &Position, _: Time, rng: &mut Rng) -> Vec<Key> {
        let space = self.space();
        match self.shortcuts {
            Shortcuts::Result6 | Shortcuts::Freenet => Vec::new(),
            Shortcuts::Fixed => fixed_aims(space, position.key, self.far, self.keys),
            Shortcuts::Harmonic => vec![harmonic_aim(space, position, self.floor, rng)],
            Shortcuts::Nested => nested_aims(space, position, rng),
            Shortcuts::Uniform => (0..self.far).map(|_| space.random(rng)).collect(),
        }
    }
}

/// The paper draws from the whole key space, where most draws of a sparse ring would find the peer
/// itself. Those are left out.
fn harmonic_aim(space: Space, position: &Position, floor: f64, rng: &mut Rng) -> Key {
    let side = Side::random(rng);
    let own_reach = position.neighbour(side).map_or(0, |neighbour| space.along(side, position.key, neighbour.key) / 2);
    let least = (own_reach as f64 + 1.0).max(floor * position.mean_gap(space));
    space.step(position.key, side, harmonic(least, space.size() / 2.0, rng) as u64)
}

/// Result 1: the lengths that serve a greedy search best, with `each_side` of them among so many `keys`.
fn fixed_aims(space: Space, from: Key, each_side: usize, keys: u64) -> Vec<Key> {
    let length = |level: usize| space.size() * libm::pow(keys as f64, -(level as f64) / (each_side + 1) as f64);
    (1..=each_side).flat_map(|level| Side::BOTH.map(|side| space.step(from, side, length(level) as u64))).collect()
}

/// Result 5: an arc of n peers is cut into log2 n labelled arcs. The peer links to a random place in
/// one of the others, with probability inverse to the difference of labels, and repeats that within
/// its own arc until about log2 N peers are left.
fn nested_aims(space: Space, position: &Position, rng: &mut Rng) -> Vec<Key> {
    let mut peers = (space.size() / position.mean_gap(space)).max(2.0);
    let fewest = libm::log2(peers);
    let (mut start, mut width) = (0.0, 1.0);
    let mut aims = Vec::new();
    while peers > fewest {
        let labels = (libm::log2(peers).round() as usize).max(2);
        width /= labels as f64;
        let own = (((space.share(position.key) - start) / width) as usize).min(labels - 1);
        let weight = |label: usize| {
            let apart = label.abs_diff(own);
            // Only the first level closes into a ring.
            let apart = if aims.is_empty() { apart.min(labels - apart) } else { apart };
            if apart == 0 { 0.0 } else { 1.0 / apart as f64 }
        };
        let mut rest = rng.unit() * (0..labels).map(weight).sum::<f64>();
        let chosen = (0..labels).find(|&label| {
            rest -= weight(label);
            rest < 0.0
        });
        aims.push(space.at_share(start + (chosen.unwrap_or(0) as f64 + rng.unit()) * width));
        start += own as f64 * width;
        peers /= labels as f64;
    }
    aims
}
