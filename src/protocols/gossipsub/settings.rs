//! The settings of `gossipsub`. The defaults are the specification's.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::actor::{Duration, SettingError};

/// Whose way to follow, where the specification leaves a choice.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) enum Implementation {
    #[serde(rename = "go-libp2p")]
    Go,
    #[serde(rename = "rust-libp2p")]
    Rust,
}

/// libp2p's gossipsub on one topic that all peers subscribe to, without peer scoring.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// How many peers each is connected to, on average. It dials half as many, and accepts all who dial it.
    pub connections: usize,
    /// The number of peers that each wants in its mesh.
    pub d: usize,
    /// With fewer it grafts more. Default: two thirds of `d`.
    pub d_low: Option<usize>,
    /// With more it prunes some. Default: twice `d`.
    pub d_high: Option<usize>,
    /// The least number of other peers that it tells of its recent messages at each heartbeat.
    /// With 0 there is no gossip. Default: `d`.
    pub d_lazy: Option<usize>,
    /// The share of the peers outside its mesh that it tells, if those are more than `d_lazy`.
    pub gossip_factor: f64,
    /// The time between two rounds of mesh upkeep and gossip.
    pub heartbeat: Duration,
    /// How long two peers stay out of each other's mesh after a prune.
    pub prune_backoff: Duration,
    /// How long a peer remembers a message's id. A copy that comes later is taken for a new message.
    pub seen_for: Duration,
    /// Whether a peer sends its own messages on all its connections, and not only to its mesh.
    pub flood_publish: bool,
    /// Whether a peer that gets a message of 1 kB or more asks its mesh not to send it.
    pub idontwant: bool,
    /// Whom a peer asks for a message that it lacks. go-libp2p asks all who tell of it, and rust-libp2p one
    /// at a time, for 3 s each.
    pub ask_like: Implementation,
    /// What becomes of messages that wait for a connection. rust-libp2p drops those that are no longer wanted,
    /// relays after 1 s, and a peer's own after 5 s. go-libp2p keeps them.
    pub queue_like: Implementation,
    /// How many messages can wait for one connection. Default: 5,000 like rust-libp2p, and 32 like go-libp2p.
    pub queue: Option<usize>,
    /// The processor time that it takes to publish.
    pub sign: Duration,
    /// The processor time that it takes to accept a new message.
    pub validate: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            connections: 50,
            d: 6,
            d_low: None,
            d_high: None,
            d_lazy: None,
            gossip_factor: 0.25,
            heartbeat: Duration::from_secs(1),
            prune_backoff: Duration::from_mins(1),
            seen_for: Duration::from_mins(2),
            flood_publish: true,
            idontwant: true,
            ask_like: Implementation::Go,
            queue_like: Implementation::Rust,
            queue: None,
            sign: Duration::ZERO,
            validate: Duration::ZERO,
        }
    }
}

impl Settings {
    pub fn d_low(&self) -> usize {
        self.d_low.unwrap_or((2 * self.d / 3).max(1))
    }

    pub fn d_high(&self) -> usize {
        self.d_high.unwrap_or(2 * self.d)
    }

    pub fn d_lazy(&self) -> usize {
        self.d_lazy.unwrap_or(self.d)
    }

    pub fn queue(&self) -> usize {
        self.queue.unwrap_or(if self.queue_like == Implementation::Go { 32 } else { 5_000 })
    }

    pub fn check(&self) -> Result<(), SettingError> {
        const MOST_CONNECTIONS: usize = 1_000;
        const SHORTEST: Duration = Duration::from_millis(10);
        let Self { connections, d, gossip_factor, heartbeat, .. } = *self;
        let (key, cause) = if !(1..=MOST_CONNECTIONS).contains(&connections) {
            ("connections", format!("{connections} is out of range; use 1 to {MOST_CONNECTIONS}"))
        } else if !(1..=connections).contains(&d) {
            ("d", format!("{d} is out of range; use 1 to `connections`, which is {connections}"))
        } else if !(1..=d).contains(&self.d_low()) {
            ("d_low", format!("{} is out of range; use 1 to `d`, which is {d}", self.d_low()))
        } else if self.d_high() < d {
            ("d_high", format!("{} is below `d`; use at least {d}", self.d_high()))
        } else if !(0.0..=1.0).contains(&gossip_factor) {
            ("gossip_factor", format!("{gossip_factor} is no share; use 0 to 1"))
        } else if self.d_lazy() == 0 && ![0.0, Self::default().gossip_factor].contains(&gossip_factor) {
            ("gossip_factor", "with `d_lazy` at 0 there is no gossip; remove one of the two".into())
        } else if heartbeat < SHORTEST {
            ("heartbeat", format!("{heartbeat} is too short; use at least {SHORTEST}"))
        } else {
            return Ok(());
        };
        Err(SettingError::new(key, cause))
    }
}
