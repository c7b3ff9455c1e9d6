//! The settings of `soft-hierarchy`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::actor::{Duration, SettingError, Setup};
use crate::protocols::tree_store::{Policy, at_least};

/// A self-organising tree of supernodes with power-law degrees, after Reittu and Norros.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// The chance p that a newcomer becomes a supernode, above 0 and below 1.
    pub supernode_probability: f64,
    /// Which supernodes may become a supernode's uplink.
    pub uplink: UplinkRule,
    /// What a supernode does when it regains peers that it had lost.
    pub history: HistoryRule,
    /// How FindUP picks a peer.
    pub find_up: FindUpRule,
    /// How many of the largest supernodes churn spares, as if a provider ran them. Faults still
    /// reach them.
    pub provider_backed: usize,
    /// How many peers hold each stored key, from 1 to 8.
    pub replicas: u8,
    /// Whether stored values are synced to the peer's disk before they are confirmed, and so survive its restarts.
    pub durable: bool,
    /// How often holders look for entries that nobody has put for this long, and put them again.
    pub republish: Duration,
    /// How often a peer renews the link to its supernode or uplink. A link that is not renewed for
    /// two and a half times this long ends.
    pub refresh: Duration,
    /// How long a peer waits for an answer before it asks again. Keep it above a round trip.
    pub retry: Duration,
    #[serde(skip)]
    pub(super) settle: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum UplinkRule {
    /// Only an older supernode, so uplinks never form a cycle.
    Ranked,
    /// Any supernode with a larger degree than the present uplink. This forms cycles.
    Paper,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum FindUpRule {
    /// Descend by the number of peers in each subtree. This is uniform.
    Weighted,
    /// The paper's sketch: descend by a random hash, then take a random entry of the leaf. This is
    /// not uniform.
    Sketch,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum HistoryRule {
    /// It has forgotten the uplinks that it went back from, and samples at every gain.
    Forget,
    /// It goes forward through the uplinks that it had, and samples only at a degree that it never had.
    Paper,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            supernode_probability: 0.1,
            uplink: UplinkRule::Ranked,
            history: HistoryRule::Forget,
            find_up: FindUpRule::Weighted,
            provider_backed: 0,
            replicas: 3,
            durable: false,
            republish: Duration::from_mins(1),
            refresh: Duration::from_mins(1),
            retry: Duration::from_secs(2),
            settle: Duration::ZERO,
        }
    }
}

impl Settings {
    pub(super) fn prepare(&mut self, setup: &Setup<'_>) -> Result<(), SettingError> {
        let probability = self.supernode_probability;
        if !(probability > 0.0 && probability < 1.0) {
            let cause = format!(
                "{probability} is outside (0, 1), and the hierarchy needs both supernodes and attached peers; \
                 use a share such as 0.1"
            );
            return Err(SettingError::new("supernode_probability", cause));
        }
        if self.provider_backed > 0 && !setup.has_departures() {
            let cause = "no peer departs, so there is nothing to spare supernodes from; add [churn], or remove it";
            return Err(SettingError::new("provider_backed", cause));
        }
        self.settle = setup.settle();
        self.policy().check()?;
        at_least("refresh", self.refresh, self.retry * 4)
    }

    pub(super) fn policy(&self) -> Policy {
        Policy { replicas: self.replicas, is_durable: self.durable, retry: self.retry, republish: self.republish }
    }

    /// How long a supernode keeps a silent dependant: one renewal may be lost, and the next retried.
    pub(super) fn lease(&self) -> Duration {
        self.refresh * 5 / 2
    }
}
