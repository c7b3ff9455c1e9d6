//! What gossipsub peers tell each other.

use serde::{Deserialize, Serialize};

use crate::actor::{Key, Padding, PeerId};

/// A published message. Its key is its id.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Publication {
    pub key: Key,
    pub origin: PeerId,
    pub hops: u32,
    pub body: Padding,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Message {
    /// From its origin.
    Publish(Publication),
    /// From any other peer.
    Relay(Publication),
    Ihave(Vec<Key>),
    Iwant(Vec<Key>),
    Idontwant(Key),
    Graft,
    Prune,
    /// These two stand in for a discovery service.
    FindPeers,
    Peers(Vec<PeerId>),
}
