//! What is known of a run before it starts.

use std::sync::Arc;

use crate::actor::{Duration, Marks, Promise, Time};
use crate::network::Hosts;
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
    pub hosts: Arc<Hosts>,
    pub uses_connections: bool,
    pub kinds: Vec<String>,
    /// Whether any of them is bytes.
    pub has_bytes: bool,
    /// What keeps the messages from crossing a real socket, in words.
    pub encoding_flaw: Option<String>,
    pub marks: Marks,
    pub invariants: Vec<(&'static str, Promise)>,
    /// Whether the last of them is `linearizable`.
    pub is_linearizable: bool,
    pub linearizability_steps: u64,
}
