//! What `peerlab check` made of a scenario and its files.

use serde::Serialize;

use super::Plan;
use crate::actor::Time;
use crate::formats::{LatencyMatrix, MatrixFormat, Sessions, TraceFormat, median};
use crate::topology::{FileFacts, Topology, components};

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
    pub components: usize,
    pub largest_component: usize,
    #[serde(flatten)]
    pub file: Option<FileFacts>,
}

#[derive(Serialize)]
pub(crate) struct LatencyFacts {
    pub format: MatrixFormat,
    pub sites: usize,
    /// In the order in which peers are dealt to them.
    pub site_names: Option<Vec<String>>,
    /// One way, over the cells off the diagonal that were given.
    pub median_ms: f64,
    pub filled: usize,
    pub skipped: Vec<String>,
}

#[derive(Serialize)]
pub(crate) struct TraceFacts {
    pub format: TraceFormat,
    pub peers: usize,
    pub sessions: usize,
    /// Sessions that are still open count up to the end of the trace.
    pub median_session_seconds: f64,
    /// From 0 to the last time in the trace.
    pub span_seconds: f64,
    pub skipped: Vec<String>,
}

impl Understood {
    pub fn of(plan: &Plan) -> Self {
        let (world, facts) = (&plan.world, &plan.world.facts);
        let trace = world.population.churn.as_ref().and_then(|churn| churn.trace());
        Self {
            scenario: facts.scenario.clone(),
            protocol: plan.file.protocol.get("kind").and_then(toml::Value::as_str).unwrap_or_default().to_owned(),
            peers: world.population.peers,
            duration_ms: facts.end.millis(),
            topology: facts.topology.as_deref().map(TopologyFacts::of),
            latency: facts
                .sites
                .as_ref()
                .filter(|_| plan.file.network.reads_a_file())
                .map(|it| LatencyFacts::of(&it.matrix)),
            churn: trace.map(TraceFacts::of),
            operations: facts.workloads.iter().map(|workload| workload.count).sum(),
            faults: world.faults.len(),
            invariants: facts.invariants.len(),
            expectations: plan.file.expect.len(),
            warnings: plan.warnings.clone(),
        }
    }
}

impl TopologyFacts {
    fn of(Topology { graph, file, .. }: &Topology) -> Self {
        let components = components(graph);
        Self {
            peers: graph.len(),
            edges: graph.edge_count(),
            max_degree: graph.degrees().into_iter().max().unwrap_or(0),
            components: components.count,
            largest_component: components.largest,
            file: file.clone(),
        }
    }
}

impl LatencyFacts {
    fn of(matrix: &LatencyMatrix) -> Self {
        let &LatencyMatrix { format, sites, median_ms, filled, .. } = matrix;
        Self { format, sites, site_names: matrix.names.clone(), median_ms, filled, skipped: matrix.skipped.clone() }
    }
}

impl TraceFacts {
    fn of(trace: &Sessions) -> Self {
        let times = trace.sessions.iter().flat_map(|session| [session.start, session.end]);
        let end = times.filter(|&time| time != Time::NEVER).max().unwrap_or_default();
        let lengths = trace.sessions.iter().map(|session| session.end.min(end) - session.start);
        Self {
            format: trace.format,
            peers: trace.names.len(),
            sessions: trace.sessions.len(),
            median_session_seconds: median(lengths.collect()).unwrap_or_default().as_secs_f64(),
            span_seconds: end.since_start().as_secs_f64(),
            skipped: trace.skipped.clone(),
        }
    }
}
