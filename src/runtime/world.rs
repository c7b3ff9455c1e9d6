//! The emulated world that a scenario describes.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::DetectorSpec;
use crate::actor::Duration;
use crate::network::Network;
use crate::observe::RunFacts;
use crate::population::{Conduct, Fault, Population};

/// The driver plans in stretches of this length, on a fixed grid, knowing what happened before
/// the stretch began. That is what lets threads run ahead of it without changing the result.
pub(super) const EPOCH: Duration = Duration::from_millis(10);

/// Where a run gives up.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    /// A run with more messages and timers than this waiting at once is stopped as a storm.
    pub pending_events: usize,
    /// The check of linearizability gives up on a key after so many steps, with a caveat. Ten million
    /// take about a second.
    pub linearizability_steps: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { pending_events: 30_000_000, linearizability_steps: 20_000_000 }
    }
}

/// All of a checked scenario but its protocol.
#[derive(Clone)]
pub(crate) struct World {
    pub facts: RunFacts,
    pub network: Network,
    pub detector: DetectorSpec,
    pub population: Population,
    pub faults: Vec<Fault>,
    /// By class of hosts.
    pub conducts: Arc<[Option<Conduct>]>,
    pub limits: Limits,
}
