//! The shape of `operations.csv`.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::observe::{Ending, Reason};

pub(super) const OPERATION_COLUMNS: [&str; 11] = [
    "id",
    "workload",
    "origin",
    "start_ms",
    "outcome",
    "hops",
    "latency_ms",
    "messages",
    "result",
    "reason",
    "coverage",
];

/// A line of `operations.csv`.
#[derive(Serialize, Deserialize)]
pub(crate) struct OperationLine<'a> {
    pub id: usize,
    pub workload: Cow<'a, str>,
    pub origin: Option<String>,
    pub start_ms: f64,
    pub outcome: Ending,
    pub hops: Option<u32>,
    pub latency_ms: Option<f64>,
    pub messages: Option<u64>,
    pub result: Option<String>,
    #[serde(default)]
    pub reason: Option<Reason>,
    #[serde(default)]
    pub coverage: Option<f32>,
}
