//! What lands in a mailbox.

use super::detector::{Beat, Signal};
use crate::actor::{OpId, PeerId, Protocol, Request, Start, Time};
use crate::population::Exit;

pub(crate) struct Event<P: Protocol> {
    pub at: Time,
    pub to: PeerId,
    pub from: PeerId,
    /// The sender's running number, which breaks ties.
    pub seq: u32,
    /// The kind of a message or heartbeat.
    pub kind: u16,
    pub op: Option<OpId>,
    pub what: What<P>,
}

/// Timers and ticks name the life that set them, so that none fires after a restart.
pub(crate) enum What<P: Protocol> {
    Message(P::Message),
    Beat(Beat),
    Timer(P::Timer, u32),
    Tick(u32),
    Signal(Signal, Time),
    Order(Box<Order>),
    /// The order to start with nothing given. A million can be due at once, so it goes without a box.
    PlainStart(u32),
}

/// What the director tells a peer.
#[derive(Debug)]
pub(crate) enum Order {
    /// `life` is higher than that of any earlier start at the same address.
    Start {
        life: u32,
        start: Start,
    },
    Depart(Exit),
    Request(Request),
    Pause,
    Resume,
    /// Multiplies the rate of the peer's clock by this, or with `undo` takes that back.
    Drift {
        rate: f64,
        undo: bool,
    },
}

/// The time, the sender and the sender's running number.
pub(super) type Rank = (Time, u64, u32);

/// The sender of orders. They come first among the events of one instant.
const DIRECTOR: PeerId = PeerId::new(u64::MAX);

impl<P: Protocol> Event<P> {
    pub fn order(at: Time, to: PeerId, seq: u32, order: Order) -> Self {
        let op = if let Order::Request(request) = &order { Some(request.id) } else { None };
        let what = match order {
            Order::Start { life, start } if start == Start::default() => What::PlainStart(life),
            order => What::Order(Box::new(order)),
        };
        Self { at, to, from: DIRECTOR, seq, kind: 0, op, what }
    }

    /// A peer handles its events in this order.
    #[inline]
    pub fn rank(&self) -> Rank {
        (self.at, self.from.number().wrapping_add(1), self.seq)
    }

    /// Whether it crossed the network, and so appears in the accounts.
    #[inline]
    pub fn is_datagram(&self) -> bool {
        matches!(self.what, What::Message(_) | What::Beat(_))
    }

    /// Whether a pause holds it back. Faults and the ideal detector's books do not wait.
    pub fn waits_for_pause(&self) -> bool {
        match &self.what {
            What::Order(order) => matches!(**order, Order::Request(_)),
            What::PlainStart(_) => false,
            What::Signal(signal, _) => matches!(signal, Signal::Down),
            _ => true,
        }
    }

    pub fn is_start(&self) -> bool {
        match &self.what {
            What::Order(order) => matches!(**order, Order::Start { .. }),
            what => matches!(what, What::PlainStart(_)),
        }
    }
}
