//! What passes between the two ends of a connection, and from an end to its protocol.

use super::states::AnyMessage;
use crate::actor::{CloseReason, Connection, ConnectionEvent, OpId, PeerId, Time};

/// The least that a message takes of a buffer, a window and a link: an Ethernet frame's. It is also
/// what bounds the number of messages in a buffer.
const SMALLEST_SIZE: u32 = 64;

pub(crate) struct Packet {
    /// As the peer that gets the packet names it.
    pub connection: Connection,
    /// When it left its sender.
    pub sent: Time,
    pub leg: Leg,
    pub content: Content,
}

/// Where a packet is on its way.
///
/// What is lost goes back to its sender, and gets there when the answer would have. A message is
/// thus only ever in one place, and cannot be delivered twice.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Leg {
    Out,
    PastDownlink,
    Lost,
    /// Its sender has waited for its retransmission timeout.
    Retry,
}

pub(crate) enum Content {
    /// The handshake has so many round trips to go, this one included.
    Dial(u8),
    Data(Flight),
    Probe,
    Broken(CloseReason),

    // Answers. They are never lost, as a later one would make up for each.
    /// So many round trips are left. With none, the dial has been accepted.
    Dialled(u8),
    Ack(Flight),
    Alive,
    NoSuchEnd,

    // For the protocol. These wait while the peer is paused or busy.
    Offer,
    Message(Parcel),
    Event(ConnectionEvent),
}

/// Some segments of one message that travel together, or wait to.
pub(crate) struct Flight {
    /// The message's place on its connection, and its whole size.
    pub number: u32,
    pub size: u32,
    pub bytes: u32,
    /// Those of its bytes that the network has lost.
    pub lost: u32,
    /// How often its sender's window had been cut when it was sent.
    pub cuts: u32,
    pub kind: Option<u16>,
    /// Whether nothing was waiting to fill its last segment.
    pub is_last: bool,
    /// One of a message's flights has it.
    pub cargo: Option<Cargo>,
}

pub(crate) enum Cargo {
    Message(Parcel),
    Close,
}

/// A message, with what the accounts and the trace need of it.
pub(crate) struct Parcel {
    pub message: Box<dyn AnyMessage>,
    pub from: PeerId,
    pub op: Option<OpId>,
    pub seq: u32,
    pub bytes: u32,
    pub kind: u16,
}

/// What a message of so many bytes takes on a connection.
pub(super) fn size_on_connection(bytes: usize) -> u32 {
    u32::try_from(bytes).unwrap_or(u32::MAX).max(SMALLEST_SIZE)
}

impl Flight {
    /// All of one message.
    pub fn whole(number: u32, cargo: Cargo) -> Self {
        let (bytes, kind) = match &cargo {
            Cargo::Message(parcel) => (parcel.bytes as usize, Some(parcel.kind)),
            Cargo::Close => (0, None),
        };
        let size = size_on_connection(bytes);
        Self { number, size, bytes: size, lost: 0, cuts: 0, kind, is_last: false, cargo: Some(cargo) }
    }

    pub fn has_message(&self) -> bool {
        matches!(self.cargo, Some(Cargo::Message(_)))
    }
}

impl Cargo {
    pub fn into_parcel(self) -> Option<Parcel> {
        if let Self::Message(parcel) = self { Some(parcel) } else { None }
    }
}

impl Content {
    /// Whether it goes unanswered where the path is cut, or nobody is.
    pub fn needs_answer(&self) -> bool {
        matches!(self, Self::Dial(_) | Self::Data(_) | Self::Probe)
    }

    pub fn is_for_protocol(&self) -> bool {
        matches!(self, Self::Offer | Self::Message(_) | Self::Event(_))
    }

    pub fn has_message(&self) -> bool {
        matches!(self, Self::Message(_)) || matches!(self, Self::Data(flight) if flight.has_message())
    }

    pub fn into_parcel(self) -> Option<Parcel> {
        match self {
            Self::Data(flight) => flight.cargo?.into_parcel(),
            Self::Message(parcel) => Some(parcel),
            _ => None,
        }
    }
}
