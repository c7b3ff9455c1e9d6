//! The settings that all ring overlays share, and the parameters of the common peer.

use std::borrow::Cow;
use std::fmt::Display;
use std::ops::RangeInclusive;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use super::space::{Ownership, Space};
use crate::actor::{Duration, SettingError};
use crate::protocols::support::Keeping;

pub(crate) const DEFAULT_REPLICAS: usize = 3;
const MOST_REPLICAS: usize = 16;

/// How peers keep the ring whole and their stored values in place.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Upkeep {
    /// How many peers beyond its ring neighbour a peer knows on each side, to close gaps with.
    pub spares: usize,
    /// How often a peer on a ring at rest compares notes with its neighbours. After a change it
    /// does so sooner.
    pub every: Duration,
    /// How long a peer waits for a direct reply. After three unanswered tries it routes around the
    /// silent peer. It waits longer by itself if replies turn out to be slow.
    pub reply_timeout: Duration,
    /// The most values that one peer stores. It refuses new keys beyond that.
    pub max_stored: usize,
}

impl Default for Upkeep {
    fn default() -> Self {
        Self { spares: 7, every: Duration::from_mins(1), reply_timeout: Duration::from_secs(1), max_stored: 100_000 }
    }
}

impl Upkeep {
    pub fn check(&self, replicas: usize) -> Result<(), SettingError> {
        within("replicas", replicas, 1..=MOST_REPLICAS)?;
        within("upkeep.spares", self.spares, 1..=31)?;
        within("upkeep.reply_timeout", self.reply_timeout, Duration::from_millis(1)..=Duration::from_mins(10))?;
        within("upkeep.max_stored", self.max_stored, 1..=1_000_000_000)?;
        if replicas > self.spares + 1 {
            let cause = format!(
                "{replicas} replicas need more peers than the {} known on each side; set upkeep.spares to {} or more",
                self.spares + 1,
                replicas - 1
            );
            return Err(SettingError::new("replicas", cause));
        }
        if self.every < self.reply_timeout {
            let cause = format!(
                "{} is shorter than upkeep.reply_timeout, so rounds would overlap; use at least {}",
                self.every, self.reply_timeout
            );
            return Err(SettingError::new("upkeep.every", cause));
        }
        Ok(())
    }
}

/// Refuses a `value` of the setting `key` that is outside `range`.
pub(crate) fn within<T: PartialOrd + Display>(
    key: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), SettingError> {
    if range.contains(&value) {
        return Ok(());
    }
    Err(SettingError::new(key, format!("{value} is out of range; use {} to {}", range.start(), range.end())))
}

/// How often long links are drawn again: a duration, or `"never"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Refresh(pub Option<Duration>);

impl Refresh {
    pub const NEVER: Self = Self(None);
    pub const USUAL: Self = Self(Some(Duration::from_mins(10)));
}

impl TryFrom<String> for Refresh {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text == "never" {
            return Ok(Self::NEVER);
        }
        match text.parse() {
            Ok(period) if period >= Duration::from_secs(1) => Ok(Self(Some(period))),
            Ok(period) => Err(format!("{period} is too often; use at least \"1s\", or \"never\"")),
            Err(cause) => Err(format!("{cause}, or \"never\"")),
        }
    }
}

impl From<Refresh> for String {
    fn from(refresh: Refresh) -> Self {
        refresh.0.map_or_else(|| "never".to_owned(), |period| period.to_string())
    }
}

impl JsonSchema for Refresh {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Refresh".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "title": "duration or \"never\"" })
    }
}

/// Answers that peers on a request's path keep, to answer the next such request themselves.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Caching {
    /// How many answers a peer keeps. The least recently used one makes way.
    pub entries: usize,
    /// How long an answer is used. Until then it can hide a newer value or a departure.
    pub lifetime: Duration,
    /// Whether a peer also takes neighbours and a shortcut for each cached key, and routes over them.
    pub members: bool,
}

impl Default for Caching {
    fn default() -> Self {
        Self { entries: 32, lifetime: Duration::from_mins(1), members: false }
    }
}

/// Where long links come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Linking {
    /// Result 6: from the peers that ask, unless they are within `floor` mean gaps.
    Askers { floor: f64 },
    /// Freenet: `entries` of the owners that passing requests find. A far one gets in by `far_chance`.
    Owners { entries: usize, far_chance: f64 },
    /// From looking up keys that the overlay aims at.
    Aimed,
    /// The same, after a survey of how the keys lie.
    Surveyed,
}

/// An overlay's settings, as the common peer needs them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Parameters {
    pub space: Space,
    pub ownership: Ownership,
    pub keys_per_peer: usize,
    /// The neighbours on each side that requests are routed over.
    pub near: usize,
    pub linking: Linking,
    pub two_way: bool,
    pub refresh: Refresh,
    pub cache: Option<Caching>,
    pub replicas: usize,
    pub keeping: Keeping,
    pub upkeep: Upkeep,
}

impl Parameters {
    /// One key a peer on the full ring, with one-way links that the overlay aims.
    #[inline]
    pub fn plain(refresh: Refresh, replicas: usize, is_durable: bool, upkeep: Upkeep) -> Self {
        Self {
            space: Space::FULL,
            ownership: Ownership::Nearest,
            keys_per_peer: 1,
            near: 1,
            linking: Linking::Aimed,
            two_way: false,
            refresh,
            cache: None,
            replicas,
            keeping: Keeping { capacity: upkeep.max_stored, is_durable },
            upkeep,
        }
    }

    /// The neighbours that a peer knows on each side.
    pub fn known_each_side(&self) -> usize {
        self.near + self.upkeep.spares
    }
}
