//! The parameters of the score, under the names of the specification.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::actor::{Duration, PeerId, SettingError};

/// What each peer thinks of its neighbours. The same parameters hold for all topics. The defaults are those of the
/// v1.1 evaluation report, but for P3, which is off because it must suit the rate of messages.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ScoreSettings {
    /// Below this, a peer gets no gossip, and its own is ignored.
    pub gossip_threshold: f64,
    /// Below this, it is not published to.
    pub publish_threshold: f64,
    /// Below this, all that it sends is ignored.
    pub graylist_threshold: f64,
    /// From this on, the peers that it offers with a prune are dialled.
    pub accept_px_threshold: f64,
    /// If a mesh's median score is below this, two better peers are grafted each 60 heartbeats.
    pub opportunistic_graft_threshold: f64,
    /// How often each counter is multiplied by its decay.
    pub decay_interval: Duration,
    /// A counter below this is set to 0.
    pub decay_to_zero: f64,
    /// How long a score that is not positive outlasts its connection.
    pub retain_score: Duration,
    /// Multiplies P1 to P4 of each topic.
    pub topic_weight: f64,
    /// The most that all topics together can add.
    pub topic_score_cap: Option<f64>,
    /// P1, for each quantum of time in the mesh.
    pub time_in_mesh_weight: f64,
    /// That quantum.
    pub time_in_mesh_quantum: Duration,
    /// The most quanta that count.
    pub time_in_mesh_cap: f64,
    /// P2, for each message that it was the first to bring.
    pub first_message_deliveries_weight: f64,
    /// The decay of that count.
    pub first_message_deliveries_decay: f64,
    /// The most that it can be.
    pub first_message_deliveries_cap: f64,
    /// P3, for the square of what a mesh peer's deliveries fall short of the threshold by.
    pub mesh_message_deliveries_weight: f64,
    /// The decay of those deliveries.
    pub mesh_message_deliveries_decay: f64,
    /// That threshold.
    pub mesh_message_deliveries_threshold: f64,
    /// The most deliveries that count.
    pub mesh_message_deliveries_cap: f64,
    /// P3 applies after so long in the mesh.
    pub mesh_message_deliveries_activation: Duration,
    /// A copy counts as a delivery until so long after the first was validated.
    pub mesh_message_deliveries_window: Duration,
    /// P3b, for the sum of the squared shortfalls with which it has left the mesh.
    pub mesh_failure_penalty_weight: f64,
    /// The decay of that sum.
    pub mesh_failure_penalty_decay: f64,
    /// P4, for the square of its invalid messages.
    pub invalid_message_deliveries_weight: f64,
    /// The decay of that count.
    pub invalid_message_deliveries_decay: f64,
    /// P5, for the application's own score.
    pub app_specific_weight: f64,
    /// Those scores, as pairs of a peer's number and its score: `[[0, 2500]]`.
    #[schemars(with = "Vec<(u64, f64)>")]
    pub app_specific_scores: Vec<(PeerId, f64)>,
    /// P6, for the square of the neighbours at its IP address beyond the threshold.
    pub ip_colocation_factor_weight: f64,
    /// That threshold.
    pub ip_colocation_factor_threshold: u32,
    /// P7, for the square of its grafts during a backoff and its IHAVEs that came to nothing, beyond the threshold.
    pub behaviour_penalty_weight: f64,
    /// That threshold.
    pub behaviour_penalty_threshold: f64,
    /// The decay of that count.
    pub behaviour_penalty_decay: f64,
}

impl Default for ScoreSettings {
    fn default() -> Self {
        const SECOND: Duration = Duration::from_secs(1);
        Self {
            gossip_threshold: -4_000.0,
            publish_threshold: -5_000.0,
            graylist_threshold: -10_000.0,
            accept_px_threshold: 0.0,
            opportunistic_graft_threshold: 0.0,
            decay_interval: SECOND,
            decay_to_zero: 0.01,
            retain_score: SECOND * 30,
            topic_weight: 0.25,
            topic_score_cap: None,
            time_in_mesh_weight: 0.0027,
            time_in_mesh_quantum: SECOND,
            time_in_mesh_cap: 3_600.0,
            first_message_deliveries_weight: 0.664,
            first_message_deliveries_decay: 0.9916,
            first_message_deliveries_cap: 1_500.0,
            mesh_message_deliveries_weight: 0.0,
            mesh_message_deliveries_decay: 0.997,
            mesh_message_deliveries_threshold: 10.0,
            mesh_message_deliveries_cap: 400.0,
            mesh_message_deliveries_activation: SECOND * 60,
            mesh_message_deliveries_window: Duration::from_millis(5),
            mesh_failure_penalty_weight: 0.0,
            mesh_failure_penalty_decay: 0.997,
            invalid_message_deliveries_weight: -99.0,
            invalid_message_deliveries_decay: 0.9994,
            app_specific_weight: 1.0,
            app_specific_scores: Vec::new(),
            ip_colocation_factor_weight: 0.0,
            ip_colocation_factor_threshold: 1,
            behaviour_penalty_weight: 0.0,
            behaviour_penalty_threshold: 0.0,
            behaviour_penalty_decay: 0.99,
        }
    }
}

/// Each field's name, with its value.
macro_rules! named {
    ($it:ident: $($field:ident)+) => { [$((stringify!($field), $it.$field)),+] };
}

impl ScoreSettings {
    pub fn check(&self) -> Result<(), SettingError> {
        let it = self;
        let rewards = named!(it: accept_px_threshold opportunistic_graft_threshold topic_weight time_in_mesh_weight time_in_mesh_cap
            first_message_deliveries_weight first_message_deliveries_cap mesh_message_deliveries_threshold behaviour_penalty_threshold);
        let penalties = named!(it: gossip_threshold mesh_message_deliveries_weight mesh_failure_penalty_weight
            invalid_message_deliveries_weight ip_colocation_factor_weight behaviour_penalty_weight);
        let decays = named!(it: decay_to_zero first_message_deliveries_decay mesh_message_deliveries_decay
            mesh_failure_penalty_decay invalid_message_deliveries_decay behaviour_penalty_decay);
        let spans = named!(it: decay_interval time_in_mesh_quantum);
        let cap = self.topic_score_cap.map(|cap| ("topic_score_cap", cap));
        let (key, cause) = if let Some((key, value)) = rewards.into_iter().chain(cap).find(|&(_, value)| value < 0.0) {
            (key, format!("{value} is negative; use 0 or more"))
        } else if let Some((key, value)) = penalties.into_iter().find(|&(_, value)| value > 0.0) {
            (key, format!("{value} is positive; use 0 or less"))
        } else if let Some((key, value)) = decays.into_iter().find(|&(_, value)| value <= 0.0 || value >= 1.0) {
            (key, format!("{value} is out of range; use more than 0 and less than 1"))
        } else if let Some((key, span)) = spans.into_iter().find(|&(_, span)| span < Duration::from_millis(10)) {
            (key, format!("{span} is too short; use at least 10ms"))
        } else if self.publish_threshold > self.gossip_threshold {
            ("publish_threshold", format!("it is above gossip_threshold; use at most {}", self.gossip_threshold))
        } else if self.graylist_threshold > self.publish_threshold {
            ("graylist_threshold", format!("it is above publish_threshold; use at most {}", self.publish_threshold))
        } else if self.mesh_message_deliveries_cap < self.mesh_message_deliveries_threshold {
            (
                "mesh_message_deliveries_cap",
                "no peer could reach mesh_message_deliveries_threshold; use at least that".into(),
            )
        } else {
            return Ok(());
        };
        Err(SettingError::new(format!("score.{key}"), cause))
    }
}
