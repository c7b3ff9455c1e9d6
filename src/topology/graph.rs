//! A simple undirected graph, stored compactly.

use crate::actor::PeerId;

/// Every node's neighbours, end to end in one list.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Graph {
    /// Where each node's neighbours start, and last where they all end.
    starts: Vec<usize>,
    neighbours: Vec<PeerId>,
}

impl Graph {
    /// The graph on `nodes` nodes with these edges, less loops and repeats.
    pub fn from_edges(nodes: usize, mut edges: Vec<(u32, u32)>) -> Self {
        edges.retain(|(a, b)| a != b);
        let mut starts = vec![0; nodes + 1];
        for &(a, b) in &edges {
            starts[a as usize] += 1;
            starts[b as usize] += 1;
        }
        // Each entry becomes the end of its node's list, and the filling walks it back to the start.
        for node in 0..nodes {
            starts[node + 1] += starts[node];
        }
        let mut ends = vec![0u32; starts[nodes]];
        for (a, b) in edges.into_iter().rev() {
            for (node, other) in [(a, b), (b, a)] {
                starts[node as usize] -= 1;
                ends[starts[node as usize]] = other;
            }
        }
        let mut neighbours = Vec::with_capacity(ends.len());
        for node in 0..nodes {
            let list = &mut ends[starts[node]..starts[node + 1]];
            list.sort_unstable();
            starts[node] = neighbours.len();
            neighbours.extend(list.chunk_by(u32::eq).map(|repeats| PeerId::new(repeats[0].into())));
        }
        starts[nodes] = neighbours.len();
        neighbours.shrink_to_fit();
        Self { starts, neighbours }
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn edge_count(&self) -> usize {
        self.neighbours.len() / 2
    }

    /// In ascending order.
    pub fn neighbours(&self, node: usize) -> &[PeerId] {
        &self.neighbours[self.starts[node]..self.starts[node + 1]]
    }

    pub fn degrees(&self) -> Vec<u32> {
        self.starts.windows(2).map(|pair| (pair[1] - pair[0]) as u32).collect()
    }

    /// Each edge once, the lower node first, in ascending order.
    pub fn edges(&self) -> impl Iterator<Item = (u32, u32)> {
        (0..self.len()).flat_map(|a| self.adjacent(a).filter(move |&b| a < b).map(move |b| (a as u32, b as u32)))
    }

    /// The neighbours of `node`, as indexes.
    pub(super) fn adjacent(&self, node: usize) -> impl Iterator<Item = usize> {
        self.neighbours(node).iter().map(|peer| peer.number() as usize)
    }
}
