//! What `peerlab check` made of a scenario and its files.

use serde::Serialize;

use super::Plan;
use crate::formats::{MatrixFormat, TraceFormat};
use crate::topology::FileFacts;

#[derive(Serialize)]
pub(crate) struct Understood {
    pub scenario: String,
    pub protocol: String,
    pub peers: usize,
    pub duration_ms: f64,
    pub topology: Option<TopologyFacts>,
    pub latency: Option<LatencyFacts>,
    pub churn: Option<TraceFacts>,
    pub operations: usize,
    pub faults: usize,
    pub invariants: usize,
    pub expectations: usize,
    pub warnings: Vec<String>,
}

#[derive(Serialize)]
pub(crate) struct TopologyFacts {
    pub peers: usize,
    pub edges: usize,
    pub max_degree: u32,
    #[serde(flatten)]
    pub file: Option<FileFacts>,
}

#[derive(Serialize)]
pub(crate) struct LatencyFacts {
    pub format: MatrixFormat,
    pub sites: usize,
    /// One way, over the cells off the diagonal that were given.
    pub median_ms: f64,
    pub filled: usize,
}

#[derive(Serialize)]
pub(crate) struct TraceFacts {
    pub format: TraceFormat,
    pub peers: usize,
    pub sessions: usize,
    pub span_seconds: f64,
}

impl Understood {
    pub fn of(plan: &Plan) -> Self {
        let (world, brief) = (&plan.world, &plan.world.brief);
        let trace = world.population.churn.as_ref().and_then(|churn| churn.trace());
        Self {
            scenario: brief.scenario.clone(),
            protocol: plan.file.protocol.get("kind").and_then(toml::Value::as_str).unwrap_or_default().to_owned(),
            peers: world.population.peers,
            duration_ms: brief.end.millis(),
            topology: brief.topology.as_ref().map(|topology| TopologyFacts {
                peers: topology.graph.len(),
                edges: topology.graph.edge_count(),
                max_degree: topology.graph.degrees().into_iter().max().unwrap_or(0),
                file: topology.file.clone(),
            }),
            latency: world.network.latency.matrix().map(|matrix| LatencyFacts {
                format: matrix.format,
                sites: matrix.sites,
                median_ms: matrix.median_ms,
                filled: matrix.filled,
            }),
            churn: trace.map(|trace| TraceFacts {
                format: trace.format,
                peers: trace.names.len(),
                sessions: trace.sessions.len(),
                span_seconds: trace
                    .sessions
                    .iter()
                    .map(|session| session.end.since_start().as_secs_f64())
                    .fold(0.0, f64::max),
            }),
            operations: brief.workloads.iter().map(|workload| workload.count).sum(),
            faults: world.faults.len(),
            invariants: brief.invariants.len(),
            expectations: plan.file.expect.len(),
            warnings: plan.warnings.clone(),
        }
    }
}
