//! What all shards of a run share.

use std::sync::{Arc, Mutex};

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::detector::{Beat, DetectorSpec};
use super::event::{Body, Event};
use super::{EPOCH, World};
use crate::actor::{Duration, Kinds, Marks, Measurement, PeerId, Stream, Time, mix};
use crate::network::Network;
use crate::observe::BEAT_KINDS;
use crate::population::{Conduct, Directory, Names};
use crate::topology::Topology;

/// What a run tells of itself, besides its results. None of it changes the run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Tracing {
    Off,
    /// The patterns in what peers do, which guide a search.
    Patterns,
    Events,
    /// The events from this time on, and each peer's state after each of its handlers.
    States {
        from: Time,
    },
}

impl Tracing {
    pub fn has_events(self) -> bool {
        matches!(self, Self::Events | Self::States { .. })
    }
}

pub(crate) struct RunConfig {
    pub kinds: Kinds,
    beat_kinds: [u16; 2],
    pub marks: Marks,
    pub encoding_flaw: Option<String>,
    pub seed: u64,
    pub network: Network,
    pub detector: DetectorSpec,
    pub topology: Option<Arc<Topology>>,
    /// Those of a peer that is in no topology: none, unless it is a node.
    pub neighbours: Vec<PeerId>,
    pub names: Names,
    /// By class of hosts.
    pub conducts: Arc<[Option<Conduct>]>,
    /// What the bootstrap service draws from, and how many it draws for each class of hosts.
    pub directory: Arc<Directory>,
    pub contacts: Vec<usize>,
    /// No peer can affect another sooner than this.
    pub lookahead: Duration,
    pub tracing: Tracing,
    /// Whether events are described at all, for the trace or for the log.
    pub describes_events: bool,
    pub network_salt: u64,
    pub has_uplinks_or_nat: bool,
    /// Whether a datagram meets nothing but latency and loss between faults, and nobody is to be told of it.
    pub has_plain_sends: bool,
    /// Whether heartbeats meet no queue, and follow each other no sooner than the lookahead.
    pub has_plain_beats: bool,
    /// Whether a sender can tell when the acknowledgement of a flight will come, between faults.
    pub has_plain_acks: bool,
    /// The processor and the connections are real.
    pub is_node: bool,
    /// The addresses whose peers have left, and whose hosts are still up. In virtual time only
    /// an address's own shard asks about it.
    pub vacant_hosts: Mutex<FxHashSet<PeerId>>,
}

/// A protocol's own kinds of message, and then the failure detector's.
pub(super) fn all_kinds(mut own: Kinds) -> (Kinds, [u16; 2]) {
    let beat_kinds = BEAT_KINDS.map(|name| own.add(name));
    (own, beat_kinds)
}

impl RunConfig {
    pub fn new(own_kinds: Kinds, world: &World, tracing: Tracing) -> Self {
        let (kinds, beat_kinds) = all_kinds(own_kinds);
        let soonest_signal = match world.detector {
            DetectorSpec::Ideal { delay } => delay / 2,
            DetectorSpec::Heartbeat { .. } => EPOCH,
        };
        let hosts = &world.network.hosts;
        let has_uplinks_or_nat = hosts.has_nat() || hosts.classes.iter().any(|class| class.uplink.is_some());
        let beats_slowly = matches!(world.detector, DetectorSpec::Heartbeat { interval, .. } if interval >= EPOCH);
        let describes_events = tracing.has_events() || tracing::enabled!(tracing::Level::DEBUG);
        Self {
            has_uplinks_or_nat,
            has_plain_sends: !(has_uplinks_or_nat || describes_events || world.network.duplicates()),
            has_plain_beats: beats_slowly && !has_uplinks_or_nat,
            has_plain_acks: false,
            is_node: false,
            vacant_hosts: Mutex::default(),
            kinds,
            beat_kinds,
            marks: world.facts.marks.clone(),
            encoding_flaw: world.facts.encoding_flaw.clone(),
            seed: world.facts.seed,
            network: world.network.clone(),
            detector: world.detector,
            topology: world.facts.topology.clone(),
            neighbours: Vec::new(),
            names: world.facts.names.clone(),
            conducts: Arc::clone(&world.conducts),
            directory: Arc::default(),
            contacts: (0..hosts.classes.len()).map(|class| world.population.contacts_of(class)).collect(),
            lookahead: world.network.latency.least().min(soonest_signal).min(EPOCH),
            tracing,
            describes_events,
            network_salt: mix(world.facts.seed, Stream::Network as u64),
        }
    }

    /// For how long peers can run without hearing of each other, or of their own next heartbeats.
    pub fn longest_window(&self) -> Duration {
        match self.detector {
            DetectorSpec::Ideal { .. } => self.lookahead,
            DetectorSpec::Heartbeat { interval, .. } => self.network.latency.least().min(interval.max(EPOCH)),
        }
    }

    /// What `peer` does, if it is an adversary.
    pub fn conduct_of(&self, peer: PeerId) -> Option<&Conduct> {
        self.conducts.get(self.network.hosts.index_of(peer))?.as_ref()
    }

    #[inline]
    pub fn kind_of(&self, datagram: &Event) -> u16 {
        match datagram.body {
            Body::Message { kind, .. } => kind,
            Body::Beat(beat) => self.kind_of_beat(beat),
            _ => unreachable!("only datagrams have a kind"),
        }
    }

    #[inline]
    pub fn kind_of_beat(&self, beat: Beat) -> u16 {
        self.beat_kinds[usize::from(matches!(beat, Beat::HeartbeatAck { .. }))]
    }

    #[inline]
    pub fn measure(&self, beat: Beat) -> Measurement {
        Measurement { kind: self.kind_of_beat(beat).into(), ..Kinds::measure_content(&beat) }
    }

    #[inline]
    pub fn neighbours_of(&self, peer: PeerId) -> &[PeerId] {
        match &self.topology {
            Some(topology) if !peer.is_server() => topology.graph.neighbours(peer.number() as usize),
            _ => &self.neighbours,
        }
    }
}
