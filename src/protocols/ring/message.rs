//! What ring peers send each other, and what they remind themselves of.

use serde::{Deserialize, Serialize};

use super::cache::{Cached, Member};
use super::chart::Mark;
use super::position::Neighbourhood;
use super::space::{Contact, Side};
use crate::actor::{Duration, Key, PeerId};
use crate::protocols::support::{Due, Parcel, Reading, Receipt, Ticket, Transfer, Version};

/// An answer is cached on at most this many peers: those nearest to the owner, where paths meet.
pub(crate) const LONGEST_TRAIL: usize = 64;

/// A peer has a position on the ring for each of its keys. `from` and `to` name the positions of the sender
/// and the receiver.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Message {
    /// Asks for a way into the receiver's ring.
    Knock,
    /// Answers a knock.
    Here {
        from: Key,
    },
    /// The receiver's key belongs to the sender. The next one to the right that may be free is `vacancy`.
    Taken {
        key: Key,
        vacancy: Key,
    },
    /// Asks for a welcome.
    Greet(Box<Neighbourhood>),
    Welcome(Box<Neighbourhood>),
    /// News that needs an answer only if the receiver knows better.
    Neighbours(Box<Neighbourhood>),
    /// The sender is leaving this position. If it leaves the ring, it names some peers that it remembers.
    Goodbye {
        from: Key,
        known: Vec<PeerId>,
    },
    /// The sender was addressed at a position that it does not have.
    Gone {
        from: Key,
    },

    Route(Route),
    /// One hop of a route has arrived.
    Ack(Ticket),
    /// Answers a lookup, or with `value` a get.
    Found {
        ticket: Ticket,
        hops: u16,
        owner: PeerId,
        value: Option<Reading>,
    },
    /// Leaves an answer with a peer on its path. Under Freenet's rule its key is the owner's own.
    Cache {
        answer: Box<Cached>,
        lifetime: Duration,
    },

    /// The sender owns the key that a long link aimed at.
    Link {
        from: Key,
        to: Key,
        slot: u16,
    },
    /// The sender has a long link to the receiver, which may use it backwards.
    Linked {
        from: Key,
        to: Key,
    },
    Unlinked {
        from: Key,
        to: Key,
    },
    /// Answers one step of a survey.
    Milestone {
        to: Key,
        ticket: Ticket,
        mark: Mark,
    },

    /// Tells a writer whom to write to, the owner first.
    Holders {
        ticket: Ticket,
        hops: u16,
        peers: Vec<PeerId>,
        receipt: Box<Receipt>,
    },
    /// Asks for a receipt, and writes nothing.
    Consult {
        ticket: Ticket,
        key: Key,
    },
    Write {
        ticket: Ticket,
        parcel: Box<Parcel>,
    },
    /// Answers either.
    Written {
        ticket: Ticket,
        receipt: Receipt,
    },
    /// Asks which versions of these keys the receiver holds.
    Offer {
        to: Key,
        keys: Vec<Key>,
    },
    /// Answers an offer or a copy.
    Have(Vec<(Key, Option<Version>)>),
    Copy(Vec<Parcel>),
    Transfer(Box<Transfer>),

    /// Leaves an answer with a peer on its path, which is to hold its key as if it were its own.
    CacheMember(Box<Member>),
}

/// A request or a piece of upkeep on its way to the owner of `key`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Route {
    pub purpose: Purpose,
    pub key: Key,
    pub origin: Contact,
    pub ticket: Ticket,
    pub acks: Acks,
    pub hops: u16,
    /// How often it has gone round a hop that was overdue.
    pub detours: u8,
    /// The position that the sender means. Without it, stale links could lead in a circle.
    pub to: Key,
    /// Present if the sender waits for an [`Ack`](Message::Ack).
    pub receipt: Option<Ticket>,
    /// Under successor ownership: the route has passed its key, and may now only step back.
    pub passed: bool,
    /// The peers on the way that want to cache the answer.
    #[allow(clippy::box_collection, reason = "most routes have none, and every hop moves this struct")]
    pub trail: Option<Box<Vec<PeerId>>>,
}

impl Route {
    pub fn new(purpose: Purpose, key: Key, origin: Contact, ticket: Ticket, acks: Acks) -> Self {
        Self {
            purpose,
            key,
            origin,
            ticket,
            acks,
            hops: 0,
            detours: 0,
            to: origin.key,
            receipt: None,
            passed: false,
            trail: None,
        }
    }

    /// Equal for the copies of one try that reach a peer, and almost never for anything else.
    #[inline]
    pub fn fingerprint(&self) -> u32 {
        let attempt = match self.acks {
            Acks::Usual | Acks::EveryHop | Acks::Wary => 0,
            Acks::Retry(attempt) => u32::from(attempt),
            Acks::Overdue => u8::MAX.into(),
        };
        self.ticket.0 ^ (self.key.0 as u32).rotate_left(7) ^ (attempt << 24) ^ (u32::from(self.passed) << 23)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Purpose {
    Lookup,
    Get,
    Put,
    /// Introduces the origin to the peer nearest its key.
    Join,
    Link {
        slot: u16,
    },
    /// Asks for the owner's farthest milestone within `2^doublings` peers to `side`.
    Survey {
        side: Side,
        doublings: u8,
    },
}

impl Purpose {
    /// Whether a user asked for it, as opposed to upkeep.
    #[inline]
    pub fn is_request(self) -> bool {
        matches!(self, Self::Lookup | Self::Get | Self::Put)
    }
}

/// Whether the hops of a route are acknowledged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Acks {
    /// Only those from a wary peer.
    Usual,
    EveryHop,
    /// Every hop, since it has passed a peer that has lately seen trouble. That makes the peers on the way wary.
    Wary,
    /// Every hop, since so many tries have failed. That counts as trouble for the peers on the way.
    Retry(u8),
    /// Every hop, since the first try should have been answered by now. It may only be slow.
    Overdue,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Timer {
    Join(Ticket),
    Upkeep(Ticket),
    Greeting(Ticket),
    Hop(Ticket),
    /// By the measured round trips, the hop should have been acknowledged.
    HopOverdue(Ticket),
    Request(Ticket),
    /// Likewise a request's first route. Its next try is so much later.
    RouteOverdue(Ticket, Duration),
    /// A get found nothing, perhaps because the value was being handed over.
    Miss(Ticket),
    Write(Ticket),
    Links,
    Replicate,
    /// Time to take a key from the new density.
    Move,
    /// The next round of a leaving peer's handover.
    Handover,
    Transfer(Due),
}
