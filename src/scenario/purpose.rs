//! What a plan is made for, and what that spares it.

use super::ScenarioFile;
use crate::actor::SettingError;
use crate::formats::limits;
use crate::network::NetworkSpec;
use crate::observe::ObserveSpec;
use crate::population::PopulationSpec;
use crate::runtime::memory::Estimate;
use crate::topology::{Topology, TopologySpec};

/// The size of a graph that stands in for one that does not fit in memory.
const SAMPLE_PEERS: usize = 20_000;
/// The size of network that a node assumes if nothing tells it.
const USUAL_PEERS: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only commands plan what they do not run"))]
pub(crate) enum Purpose {
    Run,
    /// To know a run's settings and the fields of its summary, even if it is too large for this machine.
    Outline,
    /// For the settings of one peer on a real network, which has no emulated world.
    Node,
}

impl Purpose {
    /// For a node, removes the emulated world. A trace or a graph stays only as far as settings follow from it.
    pub(super) fn trim(self, file: &mut ScenarioFile, warnings: &mut Vec<String>) {
        if self != Self::Node {
            return;
        }
        let (mut peers, churn) = (file.population.peers, file.churn.take());
        if peers.is_none() && !matches!(file.topology, Some(TopologySpec::File { .. })) {
            peers = churn.map_or(Ok(None), |churn| churn.read_trace()).map_or_else(
                |error| {
                    warnings.push(format!(
                        "settings assume {USUAL_PEERS} peers, unless --set population.peers says otherwise, since the \
                         churn trace cannot be used: {}",
                        error.cause
                    ));
                    self.usual_peers()
                },
                |trace| trace.map(|trace| trace.names.len()),
            );
        }
        file.population = PopulationSpec { peers, ..PopulationSpec::default() };
        file.network = NetworkSpec { connections: file.network.connections.take(), ..NetworkSpec::default() };
        file.observe = ObserveSpec { settle: file.observe.settle, ..ObserveSpec::default() };
        (file.hosts, file.workload, file.fault, file.expect, file.explore, file.sweep) = Default::default();
    }

    pub(super) fn usual_peers(self) -> Option<usize> {
        (self == Self::Node).then_some(USUAL_PEERS)
    }

    pub(super) fn check_memory(self, memory: &Estimate) -> Result<(), SettingError> {
        if self == Self::Run { memory.check() } else { Ok(()) }
    }

    /// Reads or draws the graph, for peers that need `memory`.
    pub(super) fn graph(
        self,
        spec: &TopologySpec,
        peers: Option<usize>,
        seed: u64,
        mut memory: Estimate,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Topology>, SettingError> {
        memory.add_edges(foreseen_edges(spec, peers.unwrap_or(0)));
        let is_file = matches!(spec, TopologySpec::File { .. });
        match memory.check() {
            Err(too_large) if self == Self::Run => Err(too_large),
            Err(too_large) if !is_file => {
                let sample = spec.build(peers.min(Some(SAMPLE_PEERS)), seed).map_err(|_| too_large)?;
                warnings.push(format!(
                    "the graph does not fit in memory, so settings that follow from it come from one of {} peers",
                    sample.graph.len()
                ));
                Ok(Some(sample))
            }
            _ if self == Self::Node && is_file => match spec.build(None, seed) {
                Ok(mut topology) => {
                    topology.warnings.clear();
                    Ok(Some(topology))
                }
                Err(error) => {
                    warnings.push(format!(
                        "settings that would follow from the graph are as over an overlay, since its file cannot be used: {}",
                        error.cause
                    ));
                    Ok(None)
                }
            },
            _ => spec.build(peers, seed).map(Some),
        }
    }
}

/// The edges that the settings promise before the graph is drawn, or 0. What is out of range is left
/// for the generator to refuse.
fn foreseen_edges(spec: &TopologySpec, peers: usize) -> usize {
    let degree = match spec {
        TopologySpec::RandomRegular { degree } => f64::from(*degree),
        TopologySpec::ErdosRenyi { mean_degree: Some(mean), .. } => *mean,
        TopologySpec::ErdosRenyi { probability: Some(probability), .. } => probability.get() * (peers as f64 - 1.0),
        _ => 0.0,
    };
    let edges = (degree * peers as f64 / 2.0) as usize;
    if degree < peers as f64 && edges <= limits::EDGES { edges } else { 0 }
}
