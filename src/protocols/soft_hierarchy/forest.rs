//! The observer's picture of the supernodes and their uplinks.

use super::SoftHierarchy;
use super::supernode::Supernode;
use crate::actor::{PeerId, View};

pub(super) struct Forest<'a> {
    /// In ascending order of address.
    pub nodes: Vec<Node<'a>>,
    /// Places in `nodes`, each after all that hang under it. Those on a cycle are left out.
    upwards: Vec<usize>,
}

pub(super) struct Node<'a> {
    pub id: PeerId,
    pub peer: &'a SoftHierarchy,
    pub own: &'a Supernode,
    /// The place of its uplink, if that is live.
    pub above: Option<usize>,
}

/// The measures of one tree of supernodes.
pub(super) struct Shape {
    pub top: PeerId,
    pub supernodes: usize,
    pub height: u32,
    pub diameter: u32,
    /// Over all pairs; absent if there is none.
    pub mean_distance: Option<f64>,
}

/// The supernode that `peer` hangs under, if it is live. One that has restarted since is another.
pub(super) fn live_uplink<'a>(view: &View<'a, SoftHierarchy>, peer: &SoftHierarchy) -> Option<&'a Supernode> {
    let uplink = peer.uplink.as_ref()?;
    view.get(uplink.peer)?.supernode.as_deref().filter(|above| above.rank == uplink.rank)
}

impl<'a> Forest<'a> {
    pub fn of(view: &View<'a, SoftHierarchy>) -> Self {
        let node =
            |(id, peer): (_, &'a SoftHierarchy)| Some(Node { id, peer, own: peer.supernode.as_ref()?, above: None });
        let mut nodes: Vec<Node<'a>> = view.everyone().filter_map(node).collect();
        let mut below = vec![0_u32; nodes.len()];
        for place in 0..nodes.len() {
            let peer = nodes[place].peer;
            let uplink = live_uplink(view, peer).and(peer.uplink_peer());
            nodes[place].above = uplink.and_then(|uplink| nodes.binary_search_by_key(&uplink, |node| node.id).ok());
            if let Some(above) = nodes[place].above {
                below[above] += 1;
            }
        }
        let mut upwards: Vec<usize> = (0..nodes.len()).filter(|&place| below[place] == 0).collect();
        let mut next = 0;
        while let Some(&place) = upwards.get(next) {
            if let Some(above) = nodes[place].above {
                below[above] -= 1;
                upwards.extend((below[above] == 0).then_some(above));
            }
            next += 1;
        }
        Self { nodes, upwards }
    }

    /// The supernodes of one cycle, in the order of their uplinks.
    pub fn cycle(&self) -> Option<Vec<PeerId>> {
        let mut is_on_cycle = vec![true; self.nodes.len()];
        self.upwards.iter().for_each(|&place| is_on_cycle[place] = false);
        let first = is_on_cycle.iter().position(|&is| is)?;
        let round = std::iter::successors(Some(first), |&place| self.nodes[place].above.filter(|&next| next != first));
        Some(round.map(|place| self.nodes[place].id).collect())
    }

    pub fn tops(&self) -> impl Iterator<Item = PeerId> + '_ {
        self.nodes.iter().filter(|node| node.peer.uplink.is_none()).map(|node| node.id)
    }

    /// The tops whose trees have a supernode that `counts`.
    pub fn tops_above(&self, counts: &dyn Fn(&Node<'_>) -> bool) -> Vec<PeerId> {
        let mut has_one: Vec<bool> = self.nodes.iter().map(counts).collect();
        for &place in &self.upwards {
            self.nodes[place].above.into_iter().for_each(|above| has_one[above] |= has_one[place]);
        }
        let tops = self.nodes.iter().zip(has_one).filter(|(node, has_one)| *has_one && node.peer.uplink.is_none());
        tops.map(|(node, _)| node.id).collect()
    }

    /// The shape of the tree with the most supernodes.
    pub fn largest_tree(&self) -> Option<Shape> {
        #[derive(Clone, Default)]
        struct Below {
            /// Supernodes under this one, and the sum of their depths from it.
            count: u64,
            depths: u64,
            /// The sum of the distances between all pairs, this one included.
            distances: u64,
            height: u32,
            diameter: u32,
        }
        let mut sums = vec![Below::default(); self.nodes.len()];
        for &place in &self.upwards {
            let Some(above) = self.nodes[place].above else { continue };
            let (child, tree) = (sums[place].clone(), &mut sums[above]);
            let (size, depths) = (child.count + 1, child.depths + child.count + 1);
            tree.distances += child.distances + depths * (tree.count + 1) + tree.depths * size;
            tree.diameter = tree.diameter.max(child.diameter).max(tree.height + child.height + 1);
            tree.height = tree.height.max(child.height + 1);
            tree.count += size;
            tree.depths += depths;
        }
        let roots = (0..self.nodes.len()).filter(|&place| self.nodes[place].above.is_none());
        let root = roots.max_by_key(|&place| sums[place].count)?;
        let Below { count, distances, height, diameter, .. } = sums[root];
        let mean_distance = (count > 0).then(|| distances as f64 / (count * (count + 1) / 2) as f64);
        Some(Shape { top: self.nodes[root].id, supernodes: count as usize + 1, height, diameter, mean_distance })
    }
}
