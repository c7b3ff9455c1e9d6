//! The settings of `power-law-dht`, and the layers that follow from them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::actor::{Duration, SettingError, Setup};
use crate::protocols::tree_store::{Policy, at_least};

/// As alpha nears 2 the paper's number of layers has no bound, and they become too thin to hold a peer.
const MOST_LAYERS: f64 = 64.0;

/// A hash table on a tree within the core of a Poissonian power-law graph, after Reittu and Norros.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// The paper's ε in the recursion that bounds the layers. A larger one gives a smaller core.
    pub epsilon: f64,
    /// How a request finds the top.
    pub ascent: Ascent,
    /// How many leaves hold each stored key, from 1 to 8.
    pub replicas: u8,
    /// Whether stored values are synced to the peer's disk before they are confirmed, and so survive its restarts.
    pub durable: bool,
    /// How often holders look for entries that nobody has put for this long, and put them again.
    pub republish: Duration,
    /// How often the top floods word that it is alive. A top or neighbour that is silent for three
    /// times this long counts as gone.
    pub refresh: Duration,
    /// How long a peer waits for an answer before it asks again. Keep it above a round trip.
    pub retry: Duration,
    #[serde(skip)]
    pub(super) settle: Duration,
    #[serde(skip)]
    pub(super) model: Model,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Ascent {
    /// Go to the largest neighbour. At a local maximum, follow the way that the top's flood came.
    Escape,
    /// Go to the largest neighbour, and stop at a local maximum.
    Paper,
}

/// What the paper takes every node to know of the graph's law.
#[derive(Clone, Debug, Default)]
pub(super) struct Model {
    pub peers: f64,
    pub alpha: f64,
    /// The least capacity of layers 1, 2 and so on: N to the power of each beta.
    pub floors: Vec<f64>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            epsilon: 0.0,
            ascent: Ascent::Escape,
            replicas: 1,
            durable: false,
            republish: Duration::from_mins(1),
            refresh: Duration::from_secs(30),
            retry: Duration::from_secs(2),
            settle: Duration::ZERO,
            model: Model::default(),
        }
    }
}

impl Settings {
    pub(super) fn prepare(&mut self, setup: &Setup<'_>) -> Result<(), SettingError> {
        let Some(alpha) = setup.capacity_exponent() else {
            let cause = "power-law-dht needs each peer's capacity, which only the Poissonian graph has; \
                         use [topology] kind = \"poissonian\"";
            return Err(SettingError::new("kind", cause));
        };
        if setup.has_detector() {
            let cause = "power-law-dht finds failures by its own `refresh`, and uses no detector; remove [detector]";
            return Err(SettingError::new("kind", cause));
        }
        // From here on the first layer would begin above the largest capacity to be expected.
        let limit = (2.0 - alpha) / (2.0 * alpha);
        if !(0.0..limit).contains(&self.epsilon) {
            let cause = format!(
                "{} leaves no layers at alpha = {alpha}; use at least 0 and less than {limit:.3}",
                self.epsilon
            );
            return Err(SettingError::new("epsilon", cause));
        }
        self.settle = setup.settle();
        self.policy().check()?;
        at_least("refresh", self.refresh, Duration::from_secs(1))?;
        self.model = Model::new(setup.peers() as f64, alpha, self.epsilon);
        Ok(())
    }

    pub(super) fn policy(&self) -> Policy {
        Policy { replicas: self.replicas, is_durable: self.durable, retry: self.retry, republish: self.republish }
    }

    /// How long word of a top or a neighbour holds.
    pub(super) fn expiry(&self) -> Duration {
        self.refresh * 3
    }
}

impl Model {
    fn new(peers: f64, alpha: f64, epsilon: f64) -> Self {
        let layers = (libm::log(libm::log(peers.max(3.0))) / -libm::log(alpha - 1.0)).ceil().clamp(1.0, MOST_LAYERS);
        let beta_0 = 1.0 / alpha + epsilon / (alpha - 1.0);
        let betas = std::iter::successors(Some(beta_0), |beta| Some((alpha - 1.0) * beta + epsilon));
        let floors = betas.skip(1).take(layers as usize).map(|beta| libm::pow(peers, beta)).collect();
        Self { peers, alpha, floors }
    }

    /// The layer of a capacity, from 1; none below the core.
    pub fn layer(&self, capacity: f64) -> Option<usize> {
        self.floors.iter().position(|&floor| capacity >= floor).map(|place| place + 1)
    }

    /// How many link ends a peer must see among its neighbours to know that it is in the giant
    /// component. The other components have only a few peers, of the order of log N.
    pub fn giant_reach(&self) -> f64 {
        (2.0 * libm::log2(self.peers)).min(self.peers / 4.0)
    }

    /// How many peers can be expected to have at least this capacity.
    pub fn expected_rank(&self, capacity: f64) -> f64 {
        self.peers * libm::pow(capacity, -self.alpha)
    }
}
