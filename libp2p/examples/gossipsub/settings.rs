//! The keys of the built-in `gossipsub`, as rust-libp2p's configuration.

use libp2p::gossipsub::{
    Config, ConfigBuilder, ConfigBuilderError, PeerScoreParams, PeerScoreThresholds, TopicHash, TopicScoreParams,
};
use peerlab::{Duration, Rng, SettingError};
use serde::{Deserialize, Serialize};

/// Room for the largest broadcast of a workload.
const LARGEST_MESSAGE: usize = 33 << 20;

/// docs/reference/settings.md describes them, under `gossipsub`.
#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    pub connections: usize,
    d: usize,
    d_low: Option<usize>,
    d_high: Option<usize>,
    d_lazy: Option<usize>,
    gossip_factor: f64,
    heartbeat: Duration,
    prune_backoff: Duration,
    flood_publish: bool,
    idontwant: bool,
    pub sign: Duration,
    pub validate: Duration,
    pub score: Option<Score>,
    /// The built-in one has no such key. Without it, a peer takes messages and passes none on.
    pub forwards: bool,
}

/// The parameters that the built-in score leaves to the user. The others have its defaults.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Score {
    mesh_message_deliveries_weight: f64,
    mesh_failure_penalty_weight: f64,
}

impl Score {
    pub fn parameters(&self, topic: TopicHash) -> (PeerScoreParams, PeerScoreThresholds) {
        let second = std::time::Duration::from_secs(1);
        let in_topic = TopicScoreParams {
            topic_weight: 0.25,
            time_in_mesh_weight: 0.0027,
            time_in_mesh_quantum: second,
            time_in_mesh_cap: 3_600.0,
            first_message_deliveries_weight: 0.664,
            first_message_deliveries_decay: 0.9916,
            first_message_deliveries_cap: 1_500.0,
            mesh_message_deliveries_weight: self.mesh_message_deliveries_weight,
            mesh_message_deliveries_decay: 0.997,
            mesh_message_deliveries_cap: 400.0,
            mesh_message_deliveries_threshold: 10.0,
            mesh_message_deliveries_window: second / 200,
            mesh_message_deliveries_activation: second * 60,
            mesh_failure_penalty_weight: self.mesh_failure_penalty_weight,
            mesh_failure_penalty_decay: 0.997,
            invalid_message_deliveries_weight: -99.0,
            invalid_message_deliveries_decay: 0.9994,
        };
        let parameters = PeerScoreParams {
            topics: [(topic, in_topic)].into(),
            topic_score_cap: 0.0,
            ip_colocation_factor_weight: 0.0,
            behaviour_penalty_weight: 0.0,
            slow_peer_weight: 0.0,
            decay_interval: second,
            decay_to_zero: 0.01,
            retain_score: second * 30,
            ..PeerScoreParams::default()
        };
        let thresholds = PeerScoreThresholds {
            gossip_threshold: -4_000.0,
            publish_threshold: -5_000.0,
            graylist_threshold: -10_000.0,
            accept_px_threshold: 0.0,
            opportunistic_graft_threshold: 0.0,
        };
        (parameters, thresholds)
    }
}

impl Default for Settings {
    fn default() -> Self {
        let (d_low, d_high, d_lazy, sign, validate) = Default::default();
        let (heartbeat, prune_backoff) = (Duration::from_secs(1), Duration::from_mins(1));
        let (connections, d, gossip_factor, flood_publish, idontwant) = (50, 6, 0.25, true, true);
        Self {
            connections,
            d,
            d_low,
            d_high,
            d_lazy,
            gossip_factor,
            heartbeat,
            prune_backoff,
            flood_publish,
            idontwant,
            sign,
            validate,
            score: None,
            forwards: true,
        }
    }
}

impl Settings {
    pub fn config(&self, rng: &mut Rng) -> Result<Config, ConfigBuilderError> {
        let (low, lazy) = (self.d_low.unwrap_or((2 * self.d / 3).max(1)), self.d_lazy.unwrap_or(self.d));
        ConfigBuilder::default()
            .mesh_n(self.d)
            .mesh_n_low(low)
            .mesh_n_high(self.d_high.unwrap_or(2 * self.d))
            .mesh_outbound_min(low.min(self.d / 2).min(2))
            .gossip_lazy(lazy)
            .gossip_factor(if lazy == 0 { 0.0 } else { self.gossip_factor })
            .heartbeat_interval(self.heartbeat.into())
            // Real nodes do not all start at one instant, and so do not beat in step.
            .heartbeat_initial_delay(rng.between(self.heartbeat, self.heartbeat * 2).into())
            .prune_backoff(self.prune_backoff.into())
            .flood_publish(self.flood_publish)
            .idontwant_message_size_threshold(if self.idontwant { 1_000 } else { usize::MAX })
            .max_transmit_size(LARGEST_MESSAGE)
            .validate_messages()
            .build()
    }

    pub fn check(&self) -> Result<(), SettingError> {
        let (d, low, high) = (self.d, self.d_low.unwrap_or(1), self.d_high.unwrap_or(self.d));
        let rules = [
            ("connections", (1..=1_000).contains(&self.connections), "use 1 to 1000"),
            ("d", (1..=self.connections).contains(&d), "use 1 to `connections`"),
            ("d_low", (1..=d).contains(&low), "use 1 to `d`"),
            ("d_high", high >= d, "use at least `d`"),
            ("gossip_factor", (0.0..=1.0).contains(&self.gossip_factor), "use 0 to 1"),
            (
                "score",
                self.score.as_ref().is_none_or(|it| it.parameters(TopicHash::from_raw("")).0.validate().is_ok()),
                "use weights of 0 or less",
            ),
            ("heartbeat", self.heartbeat >= Duration::from_millis(10), "use at least 10ms"),
        ];
        match rules.into_iter().find(|&(_, holds, _)| !holds) {
            Some((key, _, fix)) => Err(SettingError::new(key, format!("it is out of range; {fix}"))),
            None => self.config(&mut Rng::new(0)).map(drop).map_err(|error| SettingError::new("", error.to_string())),
        }
    }
}
