//! What the scenario's own graph cuts off, which no protocol can serve.

use std::sync::Arc;

use crate::actor::{PeerId, Request, Target, Truth};
use crate::topology::{Graph, Topology, components};

/// The largest component that the live peers form in a given topology. Without one, all peers are in it.
pub(super) struct Giant {
    topology: Option<Arc<Topology>>,
    /// By number, until a peer starts or departs.
    members: Option<Vec<bool>>,
    /// Whether, since then, a read has succeeded on a key that lies outside. The protocol then has no such excuse.
    is_bridged: bool,
}

impl Giant {
    pub fn new(topology: Option<Arc<Topology>>) -> Self {
        Self { topology, members: None, is_bridged: false }
    }

    pub fn forget(&mut self) {
        (self.members, self.is_bridged) = (None, false);
    }

    /// Whether `peer` is live, and outside.
    pub fn excludes(&mut self, peer: PeerId, truth: &Truth) -> bool {
        let Some(Topology { graph, .. }) = self.topology.as_deref() else { return false };
        let is_live = |node: u32| truth.is_live(PeerId::new(node.into()));
        let members = self.members.get_or_insert_with(|| match truth.live() == graph.len() {
            true => components(graph).in_largest,
            false => {
                let edges = graph.edges().filter(|&(a, b)| is_live(a) && is_live(b)).collect();
                components(&Graph::from_edges(graph.len(), edges)).in_largest
            }
        });
        truth.is_live(peer) && !members[peer.number() as usize]
    }

    /// How many live peers are outside.
    pub fn count_excluded(&mut self, truth: &Truth) -> usize {
        let places = self.topology.as_ref().map_or(0, |it| it.graph.len());
        (0..places).filter(|&place| self.excludes(PeerId::new(place as u64), truth)).count()
    }

    /// Whether all that `request` is about lies outside.
    fn excludes_object(&mut self, request: &Request, target: Target, truth: &Truth) -> bool {
        match target {
            _ if self.topology.is_none() => false,
            Target::Read => self.excludes_all(&truth.sources(request), truth),
            Target::Claimed => self.excludes_all(&truth.claimants(request.key).collect::<Vec<_>>(), truth),
            _ => false,
        }
    }

    /// Whether the graph stood between an operation and its origin or its object.
    pub fn cuts_off(&mut self, request: &Request, target: Target, has_succeeded: bool, truth: &Truth) -> bool {
        if self.excludes(request.origin, truth) {
            return true;
        }
        let is_outside = self.excludes_object(request, target, truth);
        self.is_bridged |= is_outside && has_succeeded && target == Target::Read;
        is_outside && !self.is_bridged
    }

    /// Whether there are any `peers`, and all are outside.
    fn excludes_all(&mut self, peers: &[PeerId], truth: &Truth) -> bool {
        !peers.is_empty() && peers.iter().all(|&peer| self.excludes(peer, truth))
    }
}
