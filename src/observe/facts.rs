//! What is known of a run before it starts.

use std::sync::Arc;

use crate::actor::{Duration, Marks, Promise, Time};
use crate::network::{Hosts, Sites};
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
    pub has_final_check: bool,
    pub names: Names,
    pub topology: Option<Arc<Topology>>,
    pub workloads: Vec<Workload>,
    /// The final check's own, for the confirmed keys.
    pub read_back: Option<Workload>,
    pub losses: Losses,
    pub hosts: Arc<Hosts>,
    pub sites: Option<Sites>,
    pub uses_connections: bool,
    /// Whether each operation's messages are known.
    pub traces_causes: bool,
    pub kinds: Vec<String>,
    /// Whether any of them is bytes.
    pub has_bytes: bool,
    /// What keeps the messages from crossing a real socket, in words.
    pub encoding_flaw: Option<String>,
    /// That a churn trace does next to nothing in the run, in words.
    pub lull: Option<String>,
    pub marks: Marks,
    /// Those of the protocol's own that need no keys, and that a search can therefore draw.
    pub behaviours: Vec<&'static str>,
    pub invariants: Vec<(&'static str, Promise)>,
    /// Whether the last of them is `linearizable`.
    pub is_linearizable: bool,
    pub linearizability_steps: u64,
}

/// Which losses of confirmed writes fail a run. Reads of the other lost keys are not held against it either.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Losses {
    Forbidden,
    /// For a search, which may itself crash every holder of a key.
    AllowedIfUnavoidable,
    /// The scenario has a bound of its own on them.
    Allowed,
}

impl RunFacts {
    /// The scenario's workloads, and then the final check's.
    pub fn all_workloads(&self) -> impl Iterator<Item = &Workload> {
        self.workloads.iter().chain(&self.read_back)
    }

    pub fn workload(&self, index: usize) -> &Workload {
        self.workloads.get(index).or(self.read_back.as_ref()).expect("an operation has a workload")
    }
}
