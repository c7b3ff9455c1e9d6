//! What peers send each other, and what they remind themselves of.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::actor::PeerId;
use crate::protocols::support::Ticket;
use crate::protocols::tree_store::{Query, Reminder, Reply, Trail};

/// A supernode's age, fixed for as long as it is one. The lower rank is the older.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Rank {
    /// The top numbers arrivals, since peers share no clock.
    pub arrival: u32,
    /// Breaks ties, and tells a restarted supernode from its earlier self.
    pub nonce: u32,
}

/// What a supernode tells its uplink.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Subtree {
    pub rank: Rank,
    /// The peers in it, supernodes included.
    pub peers: u32,
    pub has_entries: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Message {
    /// On the way to the top.
    Climb(Journey),
    /// On the way down.
    Descend(Journey),
    /// To the peer that was picked, or from it to its supernode.
    Deliver(Journey),
    /// The sender is a supernode to attach to. A newcomer takes its rank from `arrival`.
    Found {
        arrival: u32,
    },
    /// The sender is a supernode with a larger degree `than` the receiver's uplink.
    Larger {
        than: PeerId,
    },
    /// The sender is the answer to a `find-up`.
    Picked {
        find: Ticket,
        hops: u8,
    },
    /// Makes a link upwards, renews it, or reports a change. Attached peers have no subtree.
    Attach(Option<Subtree>),
    /// The link stands. `peers` repeats the size that was reported, and `elders` are peers to turn
    /// to if the sender dies.
    Welcome {
        rank: Rank,
        peers: u32,
        last_arrival: u32,
        elders: Arc<[PeerId]>,
    },
    /// The sender cannot be the receiver's uplink.
    Refuse,
    /// The sender no longer hangs under the receiver.
    Detach,
    /// The sender is leaving, and names some of its contacts and neighbours.
    Goodbye(Box<[PeerId]>),
    /// The sender took the receiver for gone. If it is not, it should attach again.
    Dropped,
    /// Keys may now lead elsewhere: the receiver's subtree should pass its entries on.
    HandOver {
        depth: u8,
    },
    Storage(Reply),
}

/// A request that is routed over the tree.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Journey {
    pub origin: PeerId,
    pub trail: Trail,
    pub errand: Errand,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Errand {
    /// FindUP for a workload.
    Find(Ticket),
    /// FindUP for a newcomer or an orphaned peer. The top fills in the arrival number.
    Join {
        arrival: u32,
    },
    /// FindUP for a supernode that looks for a better uplink, which fills in its own degree.
    Sample {
        rank: Rank,
        uplink: PeerId,
        degree: u32,
    },
    /// The top of one tree looks for another.
    Merge(Rank),
    /// The top asks the peer at `place` to send a `Merge` to everyone that it remembers.
    Scout {
        rank: Rank,
        place: u32,
    },
    /// Lists the origin at the leaf that its address hashes to, for the sketched FindUP.
    Register,
    Query(Box<Query>),
}

#[derive(Debug)]
pub(crate) enum Timer {
    /// Renews the uplink, or looks for one. Only the timer with the latest number counts.
    Upkeep(u32),
    /// The candidate for uplink with this number has not answered.
    Candidate(u32),
    /// Tells a former uplink so many more times, since it would count this peer until the lease lapsed.
    Detach {
        peer: PeerId,
        times: u8,
    },
    /// Tells a dependant that was given up so many more times.
    Dropped {
        peer: PeerId,
        times: u8,
    },
    /// Tells the uplink what has changed in the last moment.
    Report,
    /// The supernode of this rank ends lapsed leases, from this place in its lists on.
    Patrol {
        rank: Rank,
        from: u32,
    },
    /// Passes a hand-over down to the children from this place on.
    HandOver {
        depth: u8,
        from: u32,
    },
    /// Registers this many of the directory's peers again, at whichever leaves their keys now lead to.
    Relist(u32),
    Find(Ticket),
    Storage(Reminder),
}

impl Journey {
    pub fn new(origin: PeerId, errand: Errand) -> Self {
        Self { origin, trail: Trail::default(), errand }
    }
}

impl From<Reply> for Message {
    fn from(reply: Reply) -> Self {
        Self::Storage(reply)
    }
}

impl From<Reminder> for Timer {
    fn from(reminder: Reminder) -> Self {
        Self::Storage(reminder)
    }
}
