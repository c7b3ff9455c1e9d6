//! What peers send each other, and what they remind themselves of.

use serde::{Deserialize, Serialize};

use crate::actor::PeerId;
use crate::protocols::tree_store::{Query, Reminder, Reply, Trail};

/// A peer's capacity: a finite number, at least 1. Single precision keeps messages small.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "f32", into = "f32")]
pub(crate) struct Capacity(
    /// Positive floats are in the order of their bits.
    u32,
);

impl Capacity {
    pub fn get(self) -> f64 {
        f32::from(self).into()
    }
}

impl From<f32> for Capacity {
    fn from(capacity: f32) -> Self {
        Self(if capacity >= 1.0 { capacity.min(f32::MAX) } else { 1.0 }.to_bits())
    }
}

impl From<Capacity> for f32 {
    fn from(capacity: Capacity) -> Self {
        Self::from_bits(capacity.0)
    }
}

/// Word from a top. Of two tops, the larger stays.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Beacon {
    pub capacity: Capacity,
    pub top: PeerId,
    pub round: u32,
    /// Since the top sent it. A dead top's word ages however it is passed around.
    pub age_ms: u32,
}

/// All that a peer tells a neighbour. Each replaces the one before.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Status {
    pub capacity: Capacity,
    pub degree: u32,
    pub beacon: Option<Beacon>,
    pub is_in_tree: bool,
    /// Whether the sender hangs under the receiver.
    pub is_child: bool,
    pub wants_reply: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Message {
    Status(Status),
    /// To the largest neighbour.
    Climb(Journey),
    /// To the top, back along the way of its flood.
    Escape(Journey),
    /// Down the tree.
    Descend(Journey),
    Goodbye,
    /// Word of the sender's top, for a peer that may be in another piece of the graph.
    Rival {
        beacon: Beacon,
        /// Whether the sender has its word from the receiver, and wants the latest.
        wants_reply: bool,
    },
    Storage(Reply),
}

/// A query on its way.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Journey {
    pub origin: PeerId,
    pub trail: Trail,
    pub query: Box<Query>,
}

#[derive(Debug)]
pub(crate) enum Timer {
    /// The steady pulse of upkeep.
    Tick,
    /// Acts on what neighbours have said in the last moment.
    Review,
    /// The wait to stand for top is over.
    Stand,
    Storage(Reminder),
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
