//! What never changes in a run.

use std::sync::Arc;

use super::detector::{Beat, DetectorSpec};
use super::{EPOCH, World};
use crate::actor::{Duration, Kinds, Marks, Measurement, PeerId, Stream, mix};
use crate::network::Network;
use crate::population::Names;
use crate::topology::Topology;

const BEAT_KINDS: [&str; 2] = ["heartbeat", "heartbeat-ack"];

pub(crate) struct RunConfig {
    pub kinds: Kinds,
    beat_kinds: [u16; 2],
    /// Of a heartbeat, one that insists, and an acknowledgement, from a first life.
    usual_beats: [Measurement; 3],
    pub marks: Marks,
    pub encoding_flaw: Option<String>,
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
    pub has_uplinks_or_nat: bool,
    /// Whether heartbeats meet no queue, and follow each other no sooner than the lookahead.
    pub has_plain_beats: bool,
    /// Whether peers need a `Host` each.
    pub has_hosts: bool,
    /// The processor and the connections are real.
    pub is_node: bool,
}

/// A protocol's own kinds of message, and then the failure detector's.
pub(super) fn all_kinds(mut own: Kinds) -> (Kinds, [u16; 2]) {
    let beat_kinds = BEAT_KINDS.map(|name| own.add(name));
    (own, beat_kinds)
}

#[inline(never)]
fn measure_beat(kinds: [u16; 2], beat: Beat) -> Measurement {
    Measurement {
        kind: kinds[usize::from(matches!(beat, Beat::HeartbeatAck { .. }))].into(),
        ..Kinds::measure_content(&beat)
    }
}

impl RunConfig {
    pub fn new(own_kinds: Kinds, world: &World, trace: bool) -> Self {
        let (kinds, beat_kinds) = all_kinds(own_kinds);
        let soonest_signal = match world.detector {
            DetectorSpec::Ideal { delay } => delay / 2,
            DetectorSpec::Heartbeat { .. } => EPOCH,
        };
        let hosts = &world.network.hosts;
        let has_downlinks = hosts.classes.iter().any(|class| class.downlink.is_some());
        let has_uplinks_or_nat = hosts.has_nat() || hosts.classes.iter().any(|class| class.uplink.is_some());
        let beats_slowly = matches!(world.detector, DetectorSpec::Heartbeat { interval, .. } if interval >= EPOCH);
        let heartbeat = |insists| Beat::Heartbeat { life: 0, insists };
        let usual_beats = [heartbeat(false), heartbeat(true), Beat::HeartbeatAck { life: 0 }];
        Self {
            has_uplinks_or_nat,
            has_plain_beats: beats_slowly && !has_uplinks_or_nat,
            has_hosts: hosts.has_nat() || has_downlinks || world.network.transport.is_some(),
            is_node: false,
            kinds,
            beat_kinds,
            usual_beats: usual_beats.map(|beat| measure_beat(beat_kinds, beat)),
            marks: world.facts.marks.clone(),
            encoding_flaw: world.facts.encoding_flaw.clone(),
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

    /// Whether a datagram meets nothing but latency and loss between faults, and nobody is to be told of it.
    pub fn has_plain_sends(&self) -> bool {
        !(self.has_uplinks_or_nat || self.describes_events || self.network.duplicates())
    }

    #[inline]
    pub fn kind_of(&self, beat: Beat) -> u16 {
        self.beat_kinds[usize::from(matches!(beat, Beat::HeartbeatAck { .. }))]
    }

    #[inline(always)]
    pub fn measure(&self, beat: Beat) -> Measurement {
        match beat {
            Beat::Heartbeat { life: 0, insists } => self.usual_beats[usize::from(insists)],
            Beat::HeartbeatAck { life: 0 } => self.usual_beats[2],
            _ => measure_beat(self.beat_kinds, beat),
        }
    }

    /// The size of a heartbeat that does not insist.
    #[inline(always)]
    pub fn heartbeat_bytes(&self, life: u32) -> usize {
        let measured = || measure_beat(self.beat_kinds, Beat::Heartbeat { life, insists: false });
        if life == 0 { self.usual_beats[0].bytes } else { measured().bytes }
    }

    #[inline]
    pub fn neighbours_of(&self, peer: PeerId) -> &[PeerId] {
        match &self.topology {
            Some(topology) if !peer.is_server() => topology.graph.neighbours(peer.number() as usize),
            _ => &self.neighbours,
        }
    }
}
