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
        let (mut targets, mut sources) = Lists::for_edges(nodes, &edges);
        let (mut filled, are_in_order) = (sources.starts.clone(), edges.is_sorted_by_key(|&(from, _)| from));
        edges.into_iter().for_each(|(from, to)| sources.append(&mut filled, to, from));
        targets.fill_as_reverse_of(&sources, &mut filled);
        if !are_in_order {
            sources.fill_as_reverse_of(&targets, &mut filled);
        }
        let (mut starts, mut neighbours, mut count) = (filled, vec![PeerId::new(0); 2 * targets.nodes.len()], 0);
        for (node, start) in starts[..nodes].iter_mut().enumerate() {
            *start = count;
            count += merge(targets.of(node), sources.of(node), &mut neighbours[count..]);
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

/// A list of nodes for each node, end to end.
struct Lists {
    starts: Vec<usize>,
    nodes: Vec<u32>,
}

impl Lists {
    /// Room for where each node's edges go, and for where they come from.
    fn for_edges(nodes: usize, edges: &[(u32, u32)]) -> (Self, Self) {
        let (mut leaving, mut arriving) = (vec![0; nodes + 1], vec![0; nodes + 1]);
        for &(from, to) in edges {
            leaving[from as usize + 1] += 1;
            arriving[to as usize + 1] += 1;
        }
        for node in 0..nodes {
            leaving[node + 1] += leaving[node];
            arriving[node + 1] += arriving[node];
        }
        (Self { starts: leaving, nodes: vec![0; edges.len()] }, Self { starts: arriving, nodes: vec![0; edges.len()] })
    }

    #[inline]
    fn of(&self, node: usize) -> &[u32] {
        &self.nodes[self.starts[node]..self.starts[node + 1]]
    }

    /// `filled` says how far each list has been written.
    #[inline]
    fn append(&mut self, filled: &mut [usize], list: u32, node: u32) {
        self.nodes[filled[list as usize]] = node;
        filled[list as usize] += 1;
    }

    /// Writes each node into the lists of those that `other` gives it, which leaves every list in order.
    fn fill_as_reverse_of(&mut self, other: &Self, filled: &mut [usize]) {
        filled.copy_from_slice(&self.starts);
        for node in 0..self.starts.len() - 1 {
            other.of(node).iter().for_each(|&list| self.append(filled, list, node as u32));
        }
    }
}

/// Writes the nodes of two ordered lists to `merged`, in order and once each, and says how many they are.
#[inline]
fn merge(first: &[u32], second: &[u32], merged: &mut [PeerId]) -> usize {
    let (mut in_first, mut in_second, mut count, mut last) = (0, 0, 0, u32::MAX);
    while in_first + in_second < first.len() + second.len() {
        let (a, b) = (*first.get(in_first).unwrap_or(&u32::MAX), *second.get(in_second).unwrap_or(&u32::MAX));
        merged[count] = PeerId::new(a.min(b).into());
        count += usize::from(std::mem::replace(&mut last, a.min(b)) != a.min(b));
        (in_first, in_second) = (in_first + usize::from(a <= b), in_second + usize::from(b <= a));
    }
    count
}
