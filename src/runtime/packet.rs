//! What passes between the two ends of a connection, and from an end to its protocol.

use crate::actor::{CloseReason, Connection, ConnectionEvent, Duration, OpId, PayloadId, Time};
use crate::network::Transport;

/// The least that a message takes of a buffer and a window. It bounds the number of messages in them.
const SMALLEST_SIZE: u32 = 64;

/// It fills two lines of the cache.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Packet {
    /// As the peer that gets the packet names it.
    pub connection: Connection,
    /// When its sender made it, or when a `Retry` is due.
    pub sent: Time,
    pub leg: Leg,
    pub content: Content,
}

const _: () = assert!(size_of::<Option<Packet>>() <= 128);

/// Where a packet is on its way.
///
/// A lost question goes back to its sender, and a lost answer goes on. Either gets there when the answer would
/// have, and the end then waits for as long as TCP would take to notice. So a message is only ever in one place,
/// and a connection that loses nothing needs no timers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Leg {
    Out,
    PastDownlink,
    Lost,
    /// An end has sent it to itself, as a timer.
    Retry,
}

#[derive(Clone, Copy)]
pub(crate) enum Content {
    /// The handshake has so many round trips to go, this one included. The second is the dialler's tag.
    Dial(u8, u32),
    Data(Flight),
    Probe,
    /// Anything from an end that its NAT has forgotten. It comes from a port that the other end does not know.
    Stray,

    /// So many round trips are left. With none, the dial has been accepted.
    Dialled(u8),
    Ack(Flight),
    Alive,
    Broken(CloseReason),
    NoSuchEnd,

    /// The retransmission timer.
    Alarm,
    /// The time of a presumed acknowledgement that an end waits for.
    AckDue,
    /// The acknowledgement of the flight with this serial number will not come as was presumed.
    Revoked(u32),

    // For the protocol. These wait while the peer is paused or busy.
    /// With the round trip of the handshake, and the tag.
    Offer(Duration, u32),
    Message(Parcel),
    /// So many bytes of a long message, which a running protocol takes off the buffer at once.
    Part(u32),
    Event(ConnectionEvent),
}

/// Some segments of one message that travel together, or wait to.
#[derive(Clone, Copy)]
pub(crate) struct Flight {
    /// The message's place on its connection, and its whole size.
    pub number: u32,
    pub size: u32,
    pub bytes: u32,
    /// Those of its bytes that the network has lost.
    pub lost: u32,
    /// Its place among the flights of its end, and its time of sending. That is `NEVER` unless it measures the
    /// round trip.
    pub serial: u32,
    pub sent: Time,
    /// How often its sender's window had been cut when its bytes were first sent.
    pub cuts: u16,
    pub attempt: Attempt,
    /// What its message lacks of the smallest size. It takes no time on a link.
    pub padding: u8,
    pub kind: Option<u16>,
    /// Whether nothing was waiting to fill its last segment.
    pub is_last: bool,
    /// Whether a segment has arrived after one that is lost, which shows its sender the loss at once.
    pub shows_gap: bool,
    /// Whether its sender has worked out the acknowledgement by itself.
    pub is_presumed: bool,
    /// One of a message's flights has it.
    pub cargo: Option<Cargo>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Attempt {
    First,
    Repair,
    /// Its bytes have arrived before, and their acknowledgement was lost.
    Needless,
}

#[derive(Clone, Copy)]
pub(crate) enum Cargo {
    Message(Parcel),
    /// Its sender will send no more, but still listens.
    Shutdown,
    Close,
}

/// A message, with what the accounts and the trace need of it. It must be taken out of its pool exactly once.
#[derive(Clone, Copy)]
pub(crate) struct Parcel {
    pub message: PayloadId,
    pub is_from_dialler: bool,
    pub op: Option<OpId>,
    pub seq: u32,
    pub bytes: u32,
    pub kind: u16,
}

/// What a message of so many bytes takes on a connection.
pub(super) fn size_on_connection(bytes: usize) -> u32 {
    u32::try_from(bytes).unwrap_or(u32::MAX).max(SMALLEST_SIZE)
}

impl Packet {
    /// The same, once any message that it has is in another pool.
    pub fn carrying(mut self, message: Option<PayloadId>) -> Self {
        self.content.message().zip(message).into_iter().for_each(|(old, new)| *old = new);
        self
    }

    /// Whether it comes from the other end, and has not been lost.
    pub fn is_under_way(&self) -> bool {
        matches!(self.leg, Leg::Out | Leg::PastDownlink)
    }
}

impl Flight {
    /// All of one message.
    #[inline(always)]
    pub fn whole(number: u32, cargo: Cargo) -> Self {
        let (size, kind) = (cargo.size(), cargo.into_parcel().map(|parcel| parcel.kind));
        let padding = (size - cargo.bytes()) as u8;
        Self { number, size, padding, kind, attempt: Attempt::First, cargo: Some(cargo), ..Self::needless(size) }
    }

    /// So many bytes that have arrived before.
    #[inline(always)]
    pub fn needless(bytes: u32) -> Self {
        Self {
            number: 0,
            size: 0,
            bytes,
            lost: 0,
            serial: 0,
            sent: Time::NEVER,
            cuts: 0,
            attempt: Attempt::Needless,
            padding: 0,
            kind: None,
            is_last: false,
            shows_gap: false,
            is_presumed: false,
            cargo: None,
        }
    }

    /// Takes so many of its bytes, all lost or none, as a flight of their own. The cargo goes with the last.
    pub fn split_off(&mut self, bytes: u32, are_lost: bool) -> Self {
        let lost = if are_lost { bytes } else { 0 };
        (self.bytes, self.lost) = (self.bytes - bytes, self.lost - lost);
        Self { bytes, lost, cargo: self.cargo.take_if(|_| self.bytes == 0), ..*self }
    }

    /// Its time of sending, if that measures the round trip.
    pub fn timed_from(&self) -> Option<Time> {
        (self.sent != Time::NEVER).then_some(self.sent)
    }

    /// Its serial number, if its acknowledgement was presumed. It is so no longer.
    pub fn take_presumption(&mut self) -> Option<u32> {
        std::mem::take(&mut self.is_presumed).then_some(self.serial)
    }

    pub fn arrived(&self) -> u32 {
        self.bytes - self.lost
    }

    /// The segments that are still on their way. A last one that the next message shares counts in part.
    #[inline]
    pub fn segments(&self, transport: &Transport) -> f64 {
        self.in_units_of(transport.segment)
    }

    #[inline]
    fn in_units_of(&self, bytes: u32) -> f64 {
        if self.is_last { self.arrived().div_ceil(bytes).into() } else { f64::from(self.arrived()) / f64::from(bytes) }
    }

    /// What the headers take, if each packet is for so many of its `bytes`.
    #[inline(always)]
    fn headers(&self, bytes: u32, transport: &Transport) -> u64 {
        let (arrived, bytes, header) = (u64::from(self.arrived()), u64::from(bytes), u64::from(transport.header()));
        if self.is_last { arrived.div_ceil(bytes) * header } else { (arrived * header + bytes / 2) / bytes }
    }

    /// Loses so many segments: its last, unless one arrives after them.
    pub fn lose(&mut self, (segments, shows_gap): (u32, bool), transport: &Transport) {
        let whole = if shows_gap { self.arrived() } else { self.arrived().next_multiple_of(transport.segment) };
        let left = whole.saturating_sub(segments.saturating_mul(transport.segment)).min(self.arrived());
        (self.lost, self.shows_gap) = (self.bytes - left, self.shows_gap || shows_gap);
    }

    /// Whether more of its message follows it. Nothing then waits for its last segment, and it is acknowledged as its
    /// first comes in: the next flight then reaches the slowest link no later than one that each segment had released.
    pub fn is_midway(&self) -> bool {
        self.attempt == Attempt::First && self.cargo.is_none()
    }

    pub fn has_message(&self) -> bool {
        matches!(self.cargo, Some(Cargo::Message(_)))
    }
}

impl Cargo {
    /// What it takes on a connection.
    #[inline]
    pub fn size(&self) -> u32 {
        size_on_connection(self.bytes() as usize)
    }

    #[inline]
    fn bytes(&self) -> u32 {
        self.into_parcel().map_or(0, |parcel| parcel.bytes)
    }

    pub fn into_parcel(self) -> Option<Parcel> {
        if let Self::Message(parcel) = self { Some(parcel) } else { None }
    }
}

impl Content {
    /// Whether it goes unanswered where the path is cut, or nobody is.
    pub fn needs_answer(&self) -> bool {
        matches!(self, Self::Dial(..) | Self::Data(_) | Self::Probe | Self::Stray)
    }

    /// Whether the other end waits for it.
    pub fn is_answer(&self) -> bool {
        matches!(self, Self::Dialled(_) | Self::Ack(_) | Self::Alive | Self::Broken(CloseReason::Refused))
    }

    /// The IP packets that it stands for. Every second segment is acknowledged.
    #[inline]
    pub fn packets(&self, transport: &Transport) -> f64 {
        match self {
            Self::Data(flight) => flight.segments(transport),
            Self::Ack(flight) => flight.in_units_of(2 * transport.segment),
            _ => 1.0,
        }
    }

    /// The bytes that it takes on a link.
    #[inline(always)]
    pub fn on_wire(&self, transport: &Transport) -> u64 {
        match self {
            Self::Data(it) => {
                u64::from(it.arrived().saturating_sub(it.padding.into())) + it.headers(transport.segment, transport)
            }
            Self::Ack(flight) => flight.headers(2 * transport.segment, transport),
            _ => transport.header().into(),
        }
    }

    /// Loses so many of its packets, as [`Flight::lose`] does, and says whether any is left.
    pub fn survives(&mut self, lost: (u32, bool), transport: &Transport) -> bool {
        match self {
            _ if lost.0 == 0 => true,
            Self::Data(flight) => {
                flight.lose(lost, transport);
                flight.arrived() > 0
            }
            // Any acknowledgement makes up for those before it.
            _ => f64::from(lost.0) < self.packets(transport),
        }
    }

    pub fn is_for_protocol(&self) -> bool {
        matches!(self, Self::Offer(..) | Self::Message(_) | Self::Part(_) | Self::Event(_))
    }

    #[inline]
    pub fn message(&mut self) -> Option<&mut PayloadId> {
        match self {
            Self::Message(parcel) | Self::Data(Flight { cargo: Some(Cargo::Message(parcel)), .. }) => {
                Some(&mut parcel.message)
            }
            _ => None,
        }
    }

    pub fn into_parcel(self) -> Option<Parcel> {
        match self {
            Self::Data(flight) => flight.cargo?.into_parcel(),
            Self::Message(parcel) => Some(parcel),
            _ => None,
        }
    }
}
