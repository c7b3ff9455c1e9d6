//! A simple undirected graph, stored compactly.

use crate::actor::{PeerId, prefetch};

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
        // Every edge is in both lists. Writing each node into its neighbours' lists thus gives the same ones, in order.
        let (mut sorted, mut filled) = (vec![0u32; ends.len()], starts.clone());
        for node in 0..nodes {
            for &other in &ends[starts[node]..starts[node + 1]] {
                sorted[filled[other as usize]] = node as u32;
                filled[other as usize] += 1;
            }
        }
        drop(ends);
        let (mut neighbours, mut count) = (vec![PeerId::new(0); sorted.len()], 0);
        for node in 0..nodes {
            let (start, mut last) = (std::mem::replace(&mut starts[node], count), u32::MAX);
            for &other in &sorted[start..filled[node]] {
                neighbours[count] = PeerId::new(other.into());
                count += usize::from(std::mem::replace(&mut last, other) != other);
            }
        }
        starts[nodes] = count;
        neighbours.truncate(count);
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
    #[inline]
    pub fn neighbours(&self, node: usize) -> &[PeerId] {
        &self.neighbours[self.starts[node]..self.starts[node + 1]]
    }

    /// Asks the processor for the place of a node's neighbours, if there is such a node.
    #[inline]
    pub fn prefetch(&self, node: usize) {
        self.starts.get(node..node.saturating_add(2)).into_iter().for_each(prefetch);
    }

    pub fn degrees(&self) -> Vec<u32> {
        self.starts.windows(2).map(|pair| (pair[1] - pair[0]) as u32).collect()
    }

    /// Each edge once, the lower node first, in ascending order.
    pub fn edges(&self) -> impl Iterator<Item = (u32, u32)> {
        (0..self.len()).flat_map(|a| self.adjacent(a).filter(move |&b| a < b).map(move |b| (a as u32, b as u32)))
    }

    /// The neighbours of `node`, as indexes.
    #[inline]
    pub(super) fn adjacent(&self, node: usize) -> impl Iterator<Item = usize> {
        self.neighbours(node).iter().map(|peer| peer.number() as usize)
    }
}
