//! Graphs: the `[topology]` table, its generators, and measures of any overlay.

mod classes;
mod degrees;
mod generate;
mod graph;
mod measures;
mod spec;
#[cfg(test)]
mod tests;

use serde::Serialize;

pub(crate) use graph::Graph;
pub(crate) use measures::{Components, Distances, Effort, components, components_by, distances};
pub(crate) use spec::TopologySpec;

use crate::formats::{GraphFile, GraphFormat};
use classes::Membership;

/// The graph that a scenario starts from, and what else its source says of the peers.
#[derive(Debug)]
pub(crate) struct Topology {
    pub graph: Graph,
    /// The file's own peer names, unless they are the peers' numbers.
    pub names: Option<Vec<String>>,
    pub capacities: Option<Vec<f64>>,
    pub capacity_exponent: Option<f64>,
    pub file: Option<FileFacts>,
    pub warnings: Vec<String>,
    classes: Option<Membership>,
}

/// How a graph file was read, and what in it did not become a link.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct FileFacts {
    pub format: GraphFormat,
    pub loops: usize,
    /// Edges given more than once, in either direction.
    pub repeated_edges: usize,
    /// Everything else that was passed over, in words.
    pub skipped: Vec<String>,
}

impl Topology {
    /// The name of the class that `node` belongs to, in a `mixed` topology.
    pub fn class_of(&self, node: usize) -> Option<&str> {
        self.classes.as_ref()?.of(node)
    }
}

impl From<Graph> for Topology {
    fn from(graph: Graph) -> Self {
        Self {
            graph,
            names: None,
            capacities: None,
            capacity_exponent: None,
            file: None,
            warnings: Vec::new(),
            classes: None,
        }
    }
}

impl From<GraphFile> for Topology {
    fn from(file: GraphFile) -> Self {
        let given = file.edges.len();
        let loops = file.edges.iter().filter(|(a, b)| a == b).count();
        let graph = Graph::from_edges(file.peers, file.edges);
        let repeated_edges = given - loops - graph.edge_count();
        let facts = FileFacts { format: file.format, loops, repeated_edges, skipped: file.skipped };
        Self { names: file.names, file: Some(facts), warnings: file.warnings, ..graph.into() }
    }
}
