//! What a peer is given to build its swarm from.

use std::time::Duration;

use libp2p_core::muxing::StreamMuxerBox;
use libp2p_core::transport::Boxed;
use libp2p_core::transport::timeout::TransportTimeout;
use libp2p_core::{Multiaddr, Transport as _};
use libp2p_identity::{Keypair, PeerId};
use libp2p_swarm::{Config, NetworkBehaviour, Swarm};

use crate::identity;
use crate::links::SharedLinks;
use crate::transport::Transport;

/// As libp2p's own builder has it.
const DIAL_TIMEOUT: Duration = Duration::from_secs(10);

/// A peer's key, its address, its first contacts and its transport.
#[non_exhaustive]
pub struct Host {
    /// The same in each of the peer's lives, and another with each seed.
    pub keypair: Keypair,
    /// Where others can dial it, once it listens on any TCP address.
    pub address: Multiaddr,
    /// Some peers to join through, like a list of bootstrap nodes. The first peer of a network has none.
    pub contacts: Vec<Contact>,
    links: SharedLinks,
}

/// Another peer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contact {
    /// Its identity.
    pub id: PeerId,
    /// Its address, which ends with that identity.
    pub address: Multiaddr,
}

impl Host {
    pub(crate) fn new(me: peerlab::PeerId, contacts: &[peerlab::PeerId], links: SharedLinks) -> Self {
        let contact = |&peer: &peerlab::PeerId| {
            let id = identity::id_of(peer);
            Contact { id, address: identity::multiaddr_of(peer).with(libp2p_core::multiaddr::Protocol::P2p(id)) }
        };
        let contacts = contacts.iter().map(contact).collect();
        let keypair = identity::keypair_of(me);
        identity::register(keypair.public().to_peer_id(), me);
        Self { keypair, address: identity::multiaddr_of(me), contacts, links }
    }

    /// A swarm with this behaviour and libp2p's default settings, which is listening.
    pub fn swarm<B: NetworkBehaviour>(&self, behaviour: B) -> Swarm<B> {
        self.swarm_with(behaviour, |config| config)
    }

    /// Like [`swarm`](Self::swarm), with other settings.
    pub fn swarm_with<B: NetworkBehaviour>(&self, behaviour: B, configure: impl FnOnce(Config) -> Config) -> Swarm<B> {
        let id = self.keypair.public().to_peer_id();
        let mut swarm = Swarm::new(self.transport(), behaviour, id, configure(Config::without_executor()));
        swarm.listen_on(self.address.clone()).expect("the transport takes its own address");
        swarm
    }

    /// The transport over peerlab's connections, for a swarm that is built with `Swarm::new` and
    /// `Config::without_executor()`. It is authenticated and multiplexed already.
    pub fn transport(&self) -> Boxed<(PeerId, StreamMuxerBox)> {
        TransportTimeout::new(Transport::new(self.links.clone(), self.address.clone()), DIAL_TIMEOUT).boxed()
    }
}
