//! The settings of `gossipsub`. The defaults are the specification's.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::score_settings::ScoreSettings;
use super::topic::Topic;
use crate::actor::{Duration, SettingError};

/// Whose way to follow, where the specification leaves a choice.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) enum Implementation {
    #[serde(rename = "go-libp2p")]
    Go,
    #[serde(rename = "rust-libp2p")]
    Rust,
}

/// libp2p's gossipsub.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// How many peers each is connected to, on average. It dials half as many, and accepts all who dial it.
    pub connections: usize,
    /// The topics that a peer subscribes to. A class of hosts can have others, or none.
    pub topics: Vec<String>,
    /// The number of peers that each wants in its mesh.
    pub d: usize,
    /// With fewer it grafts more. Default: two thirds of `d`.
    pub d_low: Option<usize>,
    /// With more it prunes some. Default: twice `d`.
    pub d_high: Option<usize>,
    /// So many of its mesh must be peers that it has dialled. Default: 2, but below `d_low` and at most half of `d`.
    pub d_out: Option<usize>,
    /// When it prunes to `d`, it keeps so many for their scores, and the rest at random. Default: two thirds of `d`.
    pub d_score: Option<usize>,
    /// Whether a mesh of `d_high` refuses the grafts of peers that it has not dialled.
    pub refuse_when_full: bool,
    /// Whether a peer that prunes a neighbour for lack of room offers it others to dial.
    pub peer_exchange: bool,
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
    /// Without this table, peers keep no scores.
    pub score: Option<ScoreSettings>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            connections: 50,
            topics: vec![Topic::USUAL_NAME.into()],
            d: 6,
            d_low: None,
            d_high: None,
            d_out: None,
            d_score: None,
            refuse_when_full: true,
            peer_exchange: false,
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
            score: None,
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

    pub fn d_out(&self) -> usize {
        self.d_out.unwrap_or(self.most_d_out().min(2))
    }

    fn most_d_out(&self) -> usize {
        (self.d / 2).min(self.d_low().saturating_sub(1))
    }

    pub fn d_score(&self) -> usize {
        self.d_score.unwrap_or(2 * self.d / 3)
    }

    pub fn topics(&self) -> impl Iterator<Item = Topic> {
        self.topics.iter().map(|name| Topic::named(name))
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
        } else if self.d_out() > self.most_d_out() {
            ("d_out", format!("it must be below `d_low` and at most half of `d`; use at most {}", self.most_d_out()))
        } else if self.d_score() > d {
            ("d_score", format!("{} is above `d`; use at most {d}", self.d_score()))
        } else if let Some((_, name)) =
            self.topics.iter().enumerate().find(|&(place, name)| self.topics[..place].contains(name))
        {
            ("topics", format!("{name:?} is listed twice; remove one"))
        } else if !(0.0..=1.0).contains(&gossip_factor) {
            ("gossip_factor", format!("{gossip_factor} is no share; use 0 to 1"))
        } else if self.d_lazy() == 0 && ![0.0, Self::default().gossip_factor].contains(&gossip_factor) {
            ("gossip_factor", "with `d_lazy` at 0 there is no gossip; remove one of the two".into())
        } else if heartbeat < SHORTEST {
            ("heartbeat", format!("{heartbeat} is too short; use at least {SHORTEST}"))
        } else {
            return self.score.as_ref().map_or(Ok(()), ScoreSettings::check);
        };
        Err(SettingError::new(key, cause))
    }
}
