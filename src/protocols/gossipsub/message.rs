//! What gossipsub peers tell each other.

use serde::{Deserialize, Serialize};

use super::topic::Topic;
use crate::actor::{Duration, Key, Padding, PeerId};

/// A published message. Its key is its id.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Publication {
    pub key: Key,
    pub topic: Topic,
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
    /// Stands for one that fails validation. Only an adversary sends it.
    Invalid(Topic),
    Ihave(Topic, Vec<Key>),
    Iwant(Vec<Key>),
    Idontwant(Key),
    /// All of the sender's topics.
    Subscribe(Vec<Topic>),
    Graft(Topic),
    /// With its backoff, and the peers that it offers instead.
    Prune(Topic, Duration, Box<[PeerId]>),
    /// These two stand in for a discovery service.
    FindPeers,
    Peers(Vec<PeerId>),
}
