//! What never changes in a run.

use std::sync::Arc;

use super::detector::{Beat, DetectorSpec};
use super::{EPOCH, World};
use crate::actor::{Duration, Kinds, PeerId, Stream, mix};
use crate::network::Network;
use crate::population::Names;
use crate::topology::Topology;

const BEAT_KINDS: [&str; 2] = ["heartbeat", "heartbeat-ack"];

pub(crate) struct RunConfig {
    pub kinds: Kinds,
    beat_kinds: [u16; 2],
    pub seed: u64,
    pub network: Network,
    pub detector: DetectorSpec,
    pub topology: Option<Arc<Topology>>,
    /// Those of a peer that is in no topology: none, unless it is a node.
    pub neighbours: Vec<PeerId>,
    pub names: Names,
    /// No peer can affect another sooner than this.
    pub lookahead: Duration,
    pub trace: bool,
    /// Whether events are described at all, for the trace or for the log.
    pub describes_events: bool,
    pub network_salt: u64,
}

/// A protocol's own kinds of message, and then the failure detector's.
pub(super) fn all_kinds(mut own: Kinds) -> (Kinds, [u16; 2]) {
    let beat_kinds = BEAT_KINDS.map(|name| own.add(name));
    (own, beat_kinds)
}

impl RunConfig {
    pub fn new(own_kinds: Kinds, world: &World, trace: bool) -> Self {
        let (kinds, beat_kinds) = all_kinds(own_kinds);
        let soonest_signal = match world.detector {
            DetectorSpec::Ideal { delay } => delay / 2,
            DetectorSpec::Heartbeat { .. } => EPOCH,
        };
        Self {
            kinds,
            beat_kinds,
            seed: world.facts.seed,
            network: world.network.clone(),
            detector: world.detector,
            topology: world.facts.topology.clone(),
            neighbours: Vec::new(),
            names: world.facts.names.clone(),
            lookahead: world.network.latency.least().min(soonest_signal).min(EPOCH),
            trace,
            describes_events: trace || tracing::enabled!(tracing::Level::DEBUG),
            network_salt: mix(world.facts.seed, Stream::Network as u64),
        }
    }

    #[inline]
    pub fn kind_of(&self, beat: Beat) -> u16 {
        self.beat_kinds[usize::from(matches!(beat, Beat::HeartbeatAck { .. }))]
    }

    #[inline]
    pub fn neighbours_of(&self, peer: PeerId) -> &[PeerId] {
        match &self.topology {
            Some(topology) if !peer.is_server() => topology.graph.neighbours(peer.number() as usize),
            _ => &self.neighbours,
        }
    }
}
