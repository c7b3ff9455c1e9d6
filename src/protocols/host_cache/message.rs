//! What peers and host servers say to each other. Every request may safely be repeated.

use serde::{Deserialize, Serialize};

use super::Cx;
use crate::actor::PeerId;
use crate::protocols::support::Ticket;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Message {
    ToServer(ToServer),
    FromServer(FromServer),
    ToPeer(ToPeer),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum ToServer {
    /// Asks for so many random cache nodes, and offers to fill a vacant seat.
    Ask { hosts: u16, standing: Standing },
    /// Keeps a seat, or takes over that of another peer.
    Renew { replaces: Option<PeerId> },
    /// Gives up a seat that no successor has taken.
    Retire,
    /// From another server, with one of its cache nodes.
    Greeting(PeerId),
}

/// How fit a peer is for a vacant seat.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Standing {
    DNode,
    /// A c-node that has room for more links.
    Spare,
    Unfit,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum FromServer {
    Hosts {
        hosts: Box<[PeerId]>,
        is_seated: bool,
    },
    Renewed {
        vacancy: Option<Need>,
    },
    /// The server does not list the peer.
    Dismissed,
    /// Asks for a link to this cache node of another server.
    Bridge(PeerId),
    /// This cache node is to send a wave, and the others to expect it.
    ReachCheck(PeerId),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum ToPeer {
    Connect {
        is_d_node: bool,
        rank: Rank,
    },
    Accept {
        rank: Rank,
    },
    Refuse,
    /// The sender holds a link to the receiver.
    Linked {
        is_d_node: bool,
    },
    /// The sender holds no link to the receiver.
    Unlink,
    /// Offers a d-node the sender's seat at this server.
    Offer {
        server: PeerId,
        rank: Rank,
    },
    TakeSeat {
        rank: Rank,
    },
    Decline,
    /// Asks an earlier holder of the seat for the d-nodes among its neighbours.
    Examine,
    Candidates(Box<Candidates>),
    /// This server has a vacant seat.
    Invite {
        server: PeerId,
        need: Need,
    },
    ReachWave {
        hops_left: u8,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Candidates {
    pub d_nodes: Vec<PeerId>,
    /// Who held the seat before the sender.
    pub replaced: Option<PeerId>,
}

/// A logical clock that keeps preferred links free of cycles, however stale a reply is. A peer
/// prefers only one of higher rank, and only a cache node, which prefers nobody, raises its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Rank(u64);

impl Rank {
    pub(super) fn rise_above(&mut self, other: Self) {
        self.0 = self.0.max(other.0.saturating_add(1));
    }
}

/// How badly a server wants a vacant seat filled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Need {
    Mild,
    /// Its cache is too small to give a peer D links.
    Dire,
}

#[derive(Debug)]
pub(crate) enum Timer {
    NoReply(Ticket),
    /// For the peer's term in the cache with this number.
    Renew(u32),
    Audit,
    /// A server's only timer.
    Sweep,
}

impl ToServer {
    pub(super) fn send(self, cx: &mut Cx<'_>, server: PeerId) {
        cx.send(server, Message::ToServer(self));
    }
}

impl FromServer {
    pub(super) fn send(self, cx: &mut Cx<'_>, peer: PeerId) {
        cx.send(peer, Message::FromServer(self));
    }
}

impl ToPeer {
    pub(super) fn send(self, cx: &mut Cx<'_>, peer: PeerId) {
        cx.send(peer, Message::ToPeer(self));
    }
}
