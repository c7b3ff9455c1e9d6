//! The undirected graph of the links among live peers.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Snapshot;
use super::capture::Capture;
use super::summary::OverlayReport;
use crate::actor::{GivenGraph, PeerId, Rng, Stream, Truth};
use crate::network::Conditions;
use crate::stats::Histogram;
use crate::stats::share;
use crate::topology::{self, Components, Distances, Effort, Graph, Topology};

/// Up to so many links are kept from one observation to the next, to tell whether anything has changed.
const MOST_KEPT: usize = 1 << 14;

pub(crate) struct Overlay {
    /// In ascending order. A peer's place here is its node in the graph.
    pub peers: Vec<PeerId>,
    pub graph: Graph,
    pub components: Components,
    /// By node.
    pub is_honest: Vec<bool>,
    pub capture: Capture,
    /// The honest peers outside the largest component, which is the one with the most of them.
    pub cut_off: Vec<PeerId>,
    pub joined: usize,
    /// The share of the joined honest peers that are in the largest component.
    pub joined_connected: Option<f64>,
    /// What it was made from, if that is small.
    source: Option<Links>,
}

/// What the peers say of themselves at one instant.
#[derive(Clone, PartialEq)]
pub(super) struct Links {
    peers: Vec<PeerId>,
    has_joined: Vec<bool>,
    is_honest: Vec<bool>,
    /// Whether each link is listed at only one of the two ends that have it.
    is_given: bool,
    /// From a node to the number of a peer, who may have gone.
    links: Vec<(u32, u32)>,
}

impl Links {
    /// The links are those of `given`, if the protocol runs on a topology. One that a partition cuts,
    /// either way, is no link.
    pub fn of(snapshot: &dyn Snapshot, given: Option<&Arc<Topology>>, conditions: &Conditions, truth: &Truth) -> Self {
        let (mut peers, mut has_joined, mut links) = (Vec::with_capacity(snapshot.len()), Vec::new(), Vec::new());
        snapshot.each_peer(&mut |seen| {
            let node = peers.len() as u32;
            let number = |peer: &PeerId| u32::try_from(peer.number()).unwrap_or(u32::MAX);
            match given {
                Some(topology) => {
                    let neighbours = topology.graph.neighbours(seen.peer.number() as usize);
                    links.extend(
                        neighbours.iter().filter(|&&other| other > seen.peer).map(|other| (node, number(other))),
                    );
                }
                None => links.extend(seen.links.iter().map(|other| (node, number(other)))),
            }
            peers.push(seen.peer);
            has_joined.push(seen.has_joined);
        });
        if conditions.has_partition() {
            links.retain(|&(node, other)| {
                let (peer, other) = (peers[node as usize], PeerId::new(other.into()));
                !conditions.is_cut(peer, other) && !conditions.is_cut(other, peer)
            });
        }
        let is_honest = peers.iter().map(|&peer| truth.is_honest(peer)).collect();
        Self { peers, has_joined, is_honest, is_given: given.is_some(), links }
    }
}

impl Overlay {
    pub(super) fn is_made_of(&self, links: &Links) -> bool {
        self.source.as_ref() == Some(links)
    }

    pub(super) fn of(source: Links) -> Self {
        let kept = (source.peers.len() + source.links.len() <= MOST_KEPT).then(|| source.clone());
        let Links { peers, has_joined, is_honest, is_given, mut links } = source;
        if peers.last().is_none_or(|last| last.number() + 1 == peers.len() as u64) {
            links.retain(|&(_, other)| (other as usize) < peers.len());
        } else {
            let node_of: FxHashMap<u32, u32> = peers.iter().map(|peer| peer.number() as u32).zip(0..).collect();
            links.retain_mut(|(_, other)| node_of.get(other).map(|&node| *other = node).is_some());
        }
        let reversed = links.iter().filter(|_| is_given).map(|&(node, other)| (other, node));
        let capture = match is_honest.contains(&false) {
            true => Capture::of(links.iter().copied().chain(reversed).collect(), &is_honest),
            false => Capture::none(!links.is_empty()),
        };
        let graph = Graph::from_edges(peers.len(), links);
        let honest_among = |nodes: &[u32]| nodes.iter().filter(|&&node| is_honest[node as usize]).count();
        let components = topology::components_by(&graph, &honest_among);
        let honest = || (0..peers.len()).filter(|&node| is_honest[node]);
        let judged = || honest().filter(|&node| has_joined[node]);
        let joined_connected =
            share(judged().filter(|&node| components.in_largest[node]).count() as u64, judged().count() as u64);
        let cut_off = honest().filter(|&node| !components.in_largest[node]).map(|node| peers[node]).collect();
        let joined = has_joined.iter().filter(|&&joined| joined).count();
        Self { peers, graph, components, is_honest, capture, cut_off, joined, joined_connected, source: kept }
    }

    pub fn distances(&self, effort: Effort, seed: u64) -> Distances {
        topology::distances(&self.graph, &self.components, effort, &mut Rng::stream(seed, Stream::Observer, 0))
    }

    pub fn degree(&self, peer: PeerId) -> Option<usize> {
        self.peers.binary_search(&peer).ok().map(|node| self.graph.neighbours(node).len())
    }

    pub fn report(&self, seed: u64) -> OverlayReport {
        let distances = self.distances(Effort::Thorough, seed);
        OverlayReport {
            peers: self.peers.len(),
            edges: Some(self.graph.edge_count()),
            components: Some(self.components.count),
            largest_component: Some(self.components.largest),
            degree: self.graph.degrees().into_iter().map(u64::from).collect::<Histogram>().distribution(),
            diameter: Some(distances.diameter),
            mean_distance: distances.mean,
            sampled: distances.sampled,
        }
    }
}

impl GivenGraph for Topology {
    fn neighbours(&self, peer: PeerId) -> &[PeerId] {
        self.graph.neighbours(peer.number() as usize)
    }

    fn class(&self, peer: PeerId) -> Option<&str> {
        self.class_of(peer.number() as usize)
    }
}
