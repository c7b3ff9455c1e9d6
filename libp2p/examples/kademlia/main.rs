//! rust-libp2p's Kademlia, with identify, under peerlab's command line.
//!
//! ```sh
//! cargo run --release --example kademlia -- run examples/kademlia/kademlia.toml
//! ```

#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashMap};

use libp2p::kad::store::MemoryStore;
use libp2p::kad::{self, KBucketKey, QueryId, QueryResult};
use libp2p::swarm::{ConnectionError, NetworkBehaviour, SwarmEvent};
use libp2p::{PeerId, Swarm, identify};
use peerlab::{
    Answer, Duration, Figures, Invariant, Key, OpId, Operation, Request, SettingError, Setup, Target, Truth, View,
};
use peerlab_libp2p::{App, Cx, Event, Host, Node, address_of};
use serde::{Deserialize, Serialize};

#[derive(NetworkBehaviour)]
struct Behaviour {
    kad: kad::Behaviour<MemoryStore>,
    identify: identify::Behaviour,
}

/// The keys of `[protocol]`.
#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
struct Settings {
    /// How often a peer refreshes its routing table.
    bootstrap_every: Duration,
    /// How long a lookup goes on before it settles for what it has found.
    query_timeout: Duration,
}

impl Default for Settings {
    /// rust-libp2p's own.
    fn default() -> Self {
        Self { bootstrap_every: Duration::from_mins(5), query_timeout: Duration::from_mins(1) }
    }
}

#[derive(Default)]
struct Dht {
    lookups: HashMap<QueryId, (OpId, Key)>,
    /// A copy of the routing table, which Kademlia shows only to those who may change it.
    table: BTreeSet<PeerId>,
    has_joined: bool,
}

/// The first 64 bits of where Kademlia puts these bytes.
fn place_of(bytes: Vec<u8>) -> u64 {
    u64::from_be_bytes(*KBucketKey::new(bytes).hashed_bytes().first_chunk().expect("a hash has 32 bytes"))
}

fn bytes_of(key: Key) -> Vec<u8> {
    key.0.to_be_bytes().into()
}

/// A lookup is right if it names a live peer, and none is nearer to the key that was live all the while.
fn is_nearest(truth: &Truth, request: &Request, answer: &Answer) -> bool {
    let (target, stayed) = (place_of(bytes_of(request.key)), truth.live_throughout(request));
    let rivals = truth.claims().filter(|&(_, peer)| Some(peer) == answer.peer || stayed.binary_search(&peer).is_ok());
    rivals.min_by_key(|(place, _)| place.0 ^ target).is_some_and(|(_, nearest)| Some(nearest) == answer.peer)
}

impl Dht {
    fn on_kad(&mut self, me: PeerId, cx: &mut Cx<'_, Self>, event: kad::Event) {
        match event {
            kad::Event::RoutingUpdated { peer, old_peer, .. } => {
                self.table.insert(peer);
                old_peer.inspect(|old| _ = self.table.remove(old));
            }
            kad::Event::OutboundQueryProgressed { result: QueryResult::Bootstrap(_), stats, step, .. } => {
                self.has_joined = true;
                cx.count("bootstraps", step.last.into());
                cx.count("bootstrap_lookups", 1);
                cx.count("bootstrap_requests", stats.num_requests().into());
            }
            kad::Event::OutboundQueryProgressed { id, result: QueryResult::GetClosestPeers(result), stats, .. } => {
                let Some((op, key)) = self.lookups.remove(&id) else { return };
                cx.count("lookups", 1);
                cx.count("requests", stats.num_requests().into());
                let found = result.map_or_else(|kad::GetClosestPeersError::Timeout { peers, .. }| peers, |ok| ok.peers);
                let (target, others) = (place_of(bytes_of(key)), found.iter().map(|info| info.peer_id));
                let nearest = others.chain([me]).min_by_key(|peer| place_of(peer.to_bytes()) ^ target);
                match nearest.as_ref().and_then(address_of).filter(|_| !found.is_empty()) {
                    Some(peer) => cx.finish(op, Answer::after_hops(Answer::UNKNOWN_HOPS).peer(peer)),
                    None => cx.fail(op),
                }
            }
            _ => {}
        }
    }
}

impl App for Dht {
    const KIND: &str = "libp2p-kad";
    const PROTOCOLS: &[&str] = &["/ipfs/kad/1.0.0", "/ipfs/id/1.0.0"];
    type Settings = Settings;
    type Behaviour = Behaviour;
    type Timer = ();

    fn start(cx: &mut Cx<'_, Self>, host: &Host) -> (Self, Swarm<Behaviour>) {
        let (id, mut config) = (host.keypair.public().to_peer_id(), kad::Config::new(kad::PROTOCOL_NAME));
        config.set_periodic_bootstrap_interval(Some(cx.settings().bootstrap_every.into()));
        config.set_query_timeout(cx.settings().query_timeout.into());
        let mut kad = kad::Behaviour::with_config(id, MemoryStore::new(id), config);
        kad.set_mode(Some(kad::Mode::Server));
        // That sets off its first bootstrap.
        host.contacts.iter().for_each(|contact| _ = kad.add_address(&contact.id, contact.address.clone()));
        let identify = identify::Behaviour::new(identify::Config::new("peerlab/1".into(), host.keypair.public()));
        cx.claim(Key(place_of(id.to_bytes())));
        (Self { has_joined: host.contacts.is_empty(), ..Self::default() }, host.swarm(Behaviour { kad, identify }))
    }

    fn on_event(&mut self, swarm: &mut Swarm<Behaviour>, cx: &mut Cx<'_, Self>, event: Event<Self>) {
        match event {
            SwarmEvent::Behaviour(BehaviourEvent::Kad(event)) => self.on_kad(*swarm.local_peer_id(), cx, event),
            SwarmEvent::Dialing { .. } => cx.count("dials", 1),
            SwarmEvent::ConnectionClosed { cause: Some(ConnectionError::KeepAliveTimeout), .. } => {
                cx.count("closed_as_idle", 1)
            }
            // Kademlia cannot tell by itself where a peer that has dialled it listens.
            SwarmEvent::Behaviour(BehaviourEvent::Identify(identify::Event::Received { peer_id, info, .. })) => {
                info.listen_addrs
                    .into_iter()
                    .for_each(|address| _ = swarm.behaviour_mut().kad.add_address(&peer_id, address));
            }
            _ => {}
        }
    }

    fn on_request(&mut self, swarm: &mut Swarm<Behaviour>, _: &mut Cx<'_, Self>, request: Request) {
        let query = swarm.behaviour_mut().kad.get_closest_peers(bytes_of(request.key));
        self.lookups.insert(query, (request.id, request.key));
    }

    fn operations(_: &Settings) -> Vec<Operation> {
        vec![Operation::new("lookup", Target::Random, is_nearest)]
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Node<Self>>> {
        vec![Invariant::connected()]
    }

    fn has_joined(&self) -> bool {
        self.has_joined
    }

    fn links(&self, _: &Swarm<Behaviour>) -> Vec<PeerId> {
        self.table.iter().copied().collect()
    }

    fn figures(view: &View<'_, Node<Self>>, figures: &mut Figures) {
        figures.distribution("table", view.peers().map(|(_, node)| node.app.table.len() as u64));
        for name in ["bootstraps", "bootstrap_lookups", "bootstrap_requests", "dials", "closed_as_idle"] {
            figures.set(name, view.counter(name) as f64);
        }
        figures.set("requests_per_lookup", view.counter("requests") as f64 / view.counter("lookups") as f64);
    }

    fn prepare(settings: &mut Settings, _: &Setup<'_>) -> Result<(), SettingError> {
        let spans = [("bootstrap_every", settings.bootstrap_every), ("query_timeout", settings.query_timeout)];
        let too_short = spans.into_iter().find(|&(_, span)| span < Duration::from_secs(1));
        too_short
            .map_or(Ok(()), |(key, span)| Err(SettingError::new(key, format!("{span} is too short; use at least 1s"))))
    }
}

fn main() -> std::process::ExitCode {
    peerlab::Lab::new().register::<Node<Dht>>().main()
}
