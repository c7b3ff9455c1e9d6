//! What is known of a run before it starts.

use std::sync::Arc;

use crate::actor::{Duration, Promise, Time};
use crate::population::{Names, Workload};
use crate::topology::Topology;

/// What the checked scenario says of a run, for the observer and the results.
#[derive(Clone)]
pub(crate) struct RunFacts {
    pub scenario: String,
    pub seed: u64,
    pub end: Time,
    pub every: Duration,
    pub settle: Duration,
    /// When the first peers have all had their turn to start.
    pub formed: Time,
    pub names: Names,
    pub topology: Option<Arc<Topology>>,
    pub workloads: Vec<Workload>,
    pub kinds: Vec<String>,
    pub invariants: Vec<(&'static str, Promise)>,
}
