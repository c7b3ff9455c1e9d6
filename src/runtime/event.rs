//! What lands in a mailbox.

use std::num::NonZeroU8;

use super::detector::{Beat, Signal};
use super::packet::{Content, Parcel};
use crate::actor::{Connection, Measurement, OpId, PayloadId, PeerId, Pool, Request, Start, Time, TimerId, mix};
use crate::population::Exit;

/// What it carries waits in a pool, and must be taken out of that exactly once.
#[derive(Clone, Copy)]
pub(crate) struct Event {
    pub at: Time,
    pub to: PeerId,
    pub from: PeerId,
    /// The sender's running number, which breaks ties.
    pub seq: u32,
    pub op: Option<OpId>,
    pub body: Body,
}

const _: () = assert!(size_of::<Event>() <= 56);

/// Timers and ticks name the life that set them, so that none fires after a restart.
#[derive(Clone, Copy)]
#[repr(u8)] // A tag of its own is quicker to read than one that is folded into a field.
pub(crate) enum Body {
    Message {
        /// Once it is in a downlink: a tag of the life that has begun to receive it.
        downloaded_by: Option<NonZeroU8>,
        kind: u16,
        id: PayloadId,
        bytes: u32,
    },
    /// Of a connection.
    Packet {
        is_for_protocol: bool,
        id: PayloadId,
        /// The one that the packet has.
        message: Option<PayloadId>,
    },
    /// It is time to look for connections that have been silent.
    KeepAlive {
        life: u32,
    },
    /// The processor time that a handler spent is over.
    WorkDone,
    Beat(Beat),
    Timer {
        id: PayloadId,
        life: u32,
    },
    /// A timer that may have been cancelled or reset since.
    Armed {
        id: TimerId,
        life: u32,
    },
    Tick {
        life: u32,
    },
    Signal(Signal, WatchStart),
    /// The bootstrap service answers.
    Contacts {
        life: u32,
    },
    /// An adversary turns, or acts again.
    Act {
        life: u32,
    },
    /// The first message in the peer's uplink has left.
    Uploaded,
    /// A peer that lingers has used up its time.
    LingerOver {
        life: u32,
    },
    Instruction {
        id: PayloadId,
        is_start: bool,
        is_request: bool,
    },
    /// The instruction to start with nothing given. A million can be due at once, so it takes no pool.
    PlainStart {
        life: u32,
    },
}

/// When a watch began. As bytes it needs no alignment, which keeps every event a word smaller.
#[derive(Clone, Copy)]
pub(crate) struct WatchStart([u8; 8]);

impl From<Time> for WatchStart {
    fn from(time: Time) -> Self {
        Self(time.nanos().to_ne_bytes())
    }
}

impl From<WatchStart> for Time {
    fn from(start: WatchStart) -> Self {
        Self::from_nanos(u64::from_ne_bytes(start.0))
    }
}

/// What the driver tells a peer.
#[derive(Debug)]
pub(crate) enum Instruction {
    /// `life` is higher than that of any earlier start at the same address.
    Start {
        life: u32,
        start: Start,
        /// The rates of the drifts that its clock has from the first moment.
        drifts: Vec<f64>,
        /// Whether its disk was lost while it was down.
        is_wiped: bool,
    },
    Depart {
        exit: Exit,
        keeps_disk: bool,
    },
    Request(Request),
    Pause,
    Resume,
    /// Resets all of its connections.
    Reset,
    /// Multiplies the rate of the peer's clock by this, or with `undo` takes that back.
    Drift {
        rate: f64,
        undo: bool,
    },
}

/// The time, the sender's lot and the sender's running number.
pub(super) type Rank = (Time, u64, u32);

/// The sender of instructions. They come first among the events of one instant.
const DRIVER: PeerId = PeerId::new(u64::MAX);

impl Body {
    /// The message that it has in the pool, by itself or in a packet.
    #[inline]
    pub fn pooled_message(&mut self) -> Option<&mut PayloadId> {
        match self {
            Self::Message { id, .. } | Self::Packet { message: Some(id), .. } => Some(id),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn packet(id: PayloadId, mut content: Content) -> Self {
        Self::Packet { id, message: content.message().copied(), is_for_protocol: content.is_for_protocol() }
    }

    #[inline]
    pub fn message(id: PayloadId, Measurement { kind, bytes, .. }: Measurement) -> Self {
        Self::Message { id, kind: kind as u16, bytes: bytes.try_into().unwrap_or(u32::MAX), downloaded_by: None }
    }
}

impl Event {
    pub fn instruction(
        at: Time,
        to: PeerId,
        seq: u32,
        instruction: Instruction,
        pool: &mut Pool<Box<Instruction>>,
    ) -> Self {
        let op = if let Instruction::Request(request) = &instruction { Some(request.id) } else { None };
        let body = match instruction {
            Instruction::Start { life, start, drifts, is_wiped: false }
                if start == Start::default() && drifts.is_empty() =>
            {
                Body::PlainStart { life }
            }
            _ => Body::Instruction {
                is_start: matches!(instruction, Instruction::Start { .. }),
                is_request: op.is_some(),
                id: pool.insert(Box::new(instruction)),
            },
        };
        Self { at, to, from: DRIVER, seq, op, body }
    }

    /// The event that delivers or drops a parcel, given the connection as `me` names it.
    #[inline(always)]
    pub fn of_parcel(me: PeerId, at: Time, connection: Connection, parcel: Parcel) -> Self {
        let (Parcel { message: id, is_from_dialler, op, seq, bytes, kind }, other) = (parcel, connection.peer());
        let (from, to) = if is_from_dialler == connection.is_outbound() { (me, other) } else { (other, me) };
        Self { at, to, from, seq, op, body: Body::Message { id, kind, bytes, downloaded_by: None } }
    }

    /// One that comes before all others of its instant.
    pub fn foremost(at: Time, to: PeerId, body: Body) -> Self {
        Self { at, to, from: DRIVER, seq: 0, op: None, body }
    }

    /// A peer handles its events in this order. Senders draw lots afresh for each receiver and
    /// instant, so that no address tends to come first.
    #[inline]
    pub fn rank(&self, salt: u64) -> Rank {
        let lot = || mix(salt ^ self.at.nanos() ^ self.to.number().rotate_left(40), self.from.number()).max(1);
        (self.at, if self.from == DRIVER { 0 } else { lot() }, self.seq)
    }

    /// Whether it has a message that the accounts must show as in flight.
    pub fn has_message(&self) -> bool {
        self.is_datagram() || matches!(self.body, Body::Packet { message: Some(_), .. })
    }

    #[inline]
    pub fn is_datagram(&self) -> bool {
        matches!(self.body, Body::Message { .. } | Body::Beat(_))
    }

    #[inline]
    pub fn is_the_detectors(&self) -> bool {
        matches!(self.body, Body::Beat(_) | Body::Tick { .. })
    }

    /// Whether it waits while its peer is paused or busy. Faults, the ideal detector's bookkeeping and
    /// the work of the peer's system do not.
    pub fn waits_for_peer(&self) -> bool {
        match self.body {
            Body::Instruction { is_request, .. } => is_request,
            Body::Packet { is_for_protocol, .. } => is_for_protocol,
            Body::PlainStart { .. } | Body::Uploaded | Body::KeepAlive { .. } | Body::WorkDone => false,
            Body::Signal(signal, _) => matches!(signal, Signal::Down),
            _ => true,
        }
    }

    pub fn is_start(&self) -> bool {
        matches!(self.body, Body::Instruction { is_start: true, .. } | Body::PlainStart { .. })
    }
}
