//! The settings of `kademlia`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::actor::{Duration, SettingError};
use crate::protocols::support::Keeping;

/// The DHT of Maymounkov and Mazières, after libp2p's specification.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// The size of a bucket. A lookup ends when so many of the nearest peers have answered.
    pub k: usize,
    /// How many requests each path of a lookup has under way.
    pub alpha: usize,
    /// How many paths an operation's lookup takes, no two through the same peer, as in S/Kademlia.
    pub disjoint_paths: usize,
    /// How many peers store each record. Default: `k`.
    pub replicas: Option<usize>,
    /// Whether a peer answers requests, and so gets into others' tables.
    pub mode: Mode,
    /// How often a peer looks up its own key and one in each bucket, and pings those that it has not heard from.
    pub refresh: Duration,
    /// With this, a refresh fills each bucket to so many peers by finding the nearest to one random key after another.
    /// Without it, it makes one whole lookup, which finds `k` peers that are close together.
    pub samples: Option<usize>,
    /// How often a peer asks its three nearest neighbours for nearer ones, and tries one that it has lost.
    pub keep_in_touch: Duration,
    /// How often one of a record's holders stores it again at the nearest peers.
    pub republish: Duration,
    /// Whether records are synced to the peer's disk before they are confirmed, and so survive its restarts.
    pub durable: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Mode {
    /// It is a client until another peer has succeeded in dialling it.
    Auto,
    /// It only asks.
    Client,
    /// It serves, even behind NAT.
    Server,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            k: 20,
            alpha: 3,
            disjoint_paths: 1,
            replicas: None,
            mode: Mode::Auto,
            refresh: Duration::from_mins(10),
            samples: None,
            keep_in_touch: Duration::from_secs(30),
            republish: Duration::from_mins(60),
            durable: false,
        }
    }
}

impl Settings {
    pub fn replicas(&self) -> usize {
        self.replicas.unwrap_or(self.k)
    }

    pub fn keeping(&self) -> Keeping {
        const MOST_RECORDS: usize = 1 << 16;
        Keeping { capacity: MOST_RECORDS, is_durable: self.durable }
    }

    pub fn check(&self) -> Result<(), SettingError> {
        const LARGEST_K: usize = 64;
        const SHORTEST: Duration = Duration::from_secs(1);
        if !(2..=LARGEST_K).contains(&self.k) {
            return Err(SettingError::new("k", format!("{} is out of range; use 2 to {LARGEST_K}", self.k)));
        }
        if !(1..=LARGEST_K).contains(&self.alpha) {
            return Err(SettingError::new("alpha", format!("{} is out of range; use 1 to {LARGEST_K}", self.alpha)));
        }
        let counts = [
            ("disjoint_paths", self.disjoint_paths),
            ("replicas", self.replicas()),
            ("samples", self.samples.unwrap_or(1)),
        ];
        if let Some((key, count)) = counts.into_iter().find(|(_, count)| !(1..=self.k).contains(count)) {
            return Err(SettingError::new(key, format!("{count} is out of range; use 1 to `k`, which is {}", self.k)));
        }
        let periods = [("refresh", self.refresh), ("keep_in_touch", self.keep_in_touch), ("republish", self.republish)];
        match periods.into_iter().find(|&(_, period)| period < SHORTEST) {
            Some((key, period)) => {
                Err(SettingError::new(key, format!("{period} is too short; use at least {SHORTEST}")))
            }
            None => Ok(()),
        }
    }
}
