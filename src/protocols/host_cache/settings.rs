//! The settings of `host-cache`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::actor::{Duration, SettingError};

/// The low-diameter overlay of Pandurangan, Raghavan and Upfal.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// D: the links that a newcomer makes, and the fewest that any peer keeps.
    pub(super) min_degree: u16,
    /// C: the degree at which a peer leaves the cache. The paper's proofs need more than 3D + 1.
    pub(super) capacity: u16,
    /// K: how many peers each host server lists.
    pub(super) cache_size: u16,
    /// Whether a peer that has left the cache keeps a preferred link towards it (rules 4 and 5).
    pub(super) preferred: bool,
    /// How many host servers there are, each with a cache of its own.
    pub(super) servers: u16,
    /// How long a peer waits for a reply before it sends a request again.
    pub(super) timeout: Duration,
    /// How long a cache node and its server go without hearing from each other before the seat is
    /// given up. The node renews it four times in this span.
    pub(super) lease: Duration,
    /// How often a peer tells its neighbours that it holds a link to them, which clears links
    /// that only one side knows of.
    pub(super) audit: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            min_degree: 4,
            capacity: 16,
            cache_size: 16,
            preferred: true,
            servers: 1,
            timeout: Duration::from_secs(2),
            lease: Duration::from_secs(20),
            audit: Duration::from_mins(1),
        }
    }
}

impl Settings {
    pub(super) const RENEWALS_A_LEASE: u8 = 4;
    /// Every server greets every other.
    const MOST_SERVERS: u16 = 64;

    pub(super) fn renew_every(&self) -> Duration {
        self.lease / u64::from(Self::RENEWALS_A_LEASE)
    }

    pub(super) fn check(&self) -> Result<(), SettingError> {
        let (d, c, k) = (u32::from(self.min_degree), u32::from(self.capacity), u32::from(self.cache_size));
        let refuse = |key: &str, cause: String| Err(SettingError::new(key, cause));
        if d == 0 {
            return refuse("min_degree", "peers would make no links; use at least 1".into());
        }
        if c < 2 * d + 2 {
            let (mean, least, proved) = (2 * d, 2 * d + 2, 3 * d + 2);
            let cause = format!(
                "{c} leaves no room for newcomers, since `min_degree` = {d} makes the mean degree {mean} or more; \
                 use at least {least}, or {proved} for the paper's proofs to hold"
            );
            return refuse("capacity", cause);
        }
        if k <= d {
            let cause = format!("a cache of {k} cannot give each of its own nodes {d} links; use at least {}", d + 1);
            return refuse("cache_size", cause);
        }
        if !(1..=Self::MOST_SERVERS).contains(&self.servers) {
            return refuse("servers", format!("{} is out of range; use 1 to {}", self.servers, Self::MOST_SERVERS));
        }
        let shortest = Duration::from_millis(10);
        let spans = [("timeout", self.timeout), ("lease", self.lease), ("audit", self.audit)];
        match spans.into_iter().find(|&(_, span)| span < shortest) {
            Some((key, span)) => refuse(key, format!("{span} is too short for a reply; use at least \"{shortest}\"")),
            None => Ok(()),
        }
    }
}
