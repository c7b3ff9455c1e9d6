//! What the peers of every search send each other, and remind themselves of.

use serde::{Deserialize, Serialize};

use super::clock::Stamp;
use super::settings::Shared;
use crate::actor::{Duration, Key, PeerId, Protocol};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Message<M> {
    Method(M),
    /// Straight to the origin, from a peer with a match.
    Hit {
        search: u32,
        holder: PeerId,
        hops: u16,
    },
    /// To a neighbour that is not known to be up.
    Hello,
    Welcome,
    /// Peers come and go, so lists should be sent more often.
    Turnover,
    /// Straight to the origin, whose clock may be behind: its query came too late for a peer that has this time.
    Expired {
        search: u32,
        clock: Stamp,
    },
}

#[derive(Debug)]
pub(crate) enum Timer<T> {
    Method(T),
    /// Counts only if lists are still sent at this period.
    Publish(Duration),
    Probe,
    Retry(u32),
    GiveUp(u32),
}

/// One attempt of one search, on its way.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Query {
    pub origin: PeerId,
    pub key: Key,
    /// The origin's number for the search.
    pub search: u32,
    /// Counted from 0.
    pub attempt: u8,
    pub hops: u16,
    pub sent: Stamp,
}

impl Query {
    /// What duplicate filters know it by.
    pub fn name(&self) -> u64 {
        self.origin.number().wrapping_mul(0x9e37_79b9_7f4a_7c15)
            ^ (u64::from(self.sent) << 40 | u64::from(self.search) << 8 | u64::from(self.attempt))
    }

    /// The query as the next peer gets it.
    pub fn onward(self) -> Option<Self> {
        Some(Self { hops: self.hops.checked_add(1)?, ..self })
    }
}

/// A protocol with these messages and timers. That is all that the shared steps need to know of it.
pub(crate) trait Search:
    Protocol<Message = Message<Self::MethodMessage>, Timer = Timer<Self::MethodTimer>, Settings: AsRef<Shared>>
{
    type MethodMessage: Clone;
    type MethodTimer;
}
