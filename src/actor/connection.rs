//! Connections, as a handler sees them.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

use super::{Duration, Measurement, OpId, PayloadId, PeerId};

/// This peer's end of a connection. No two connections of one life of a peer are equal.
#[derive(Clone, Copy)]
pub struct Connection {
    peer: PeerId,
    /// The dialler's life, and its count of dials above a bit that is set at the dialler's end.
    life: u32,
    dial: u32,
    /// Where this end and the other are kept, as far as that is known. It saves a search, and is no part of the name.
    places: [u32; 2],
}

impl Connection {
    pub(crate) fn outbound(peer: PeerId, life: u32, dials: u32) -> Self {
        Self { peer, life, dial: dials << 1 | 1, places: [u32::MAX; 2] }
    }

    #[inline]
    fn name(&self) -> (PeerId, u32, u32) {
        (self.peer, self.life, self.dial)
    }

    #[inline]
    pub(crate) fn place(self) -> usize {
        self.places[0] as usize
    }

    #[inline]
    pub(crate) fn kept_at(self, place: usize) -> Self {
        Self { places: [place as u32, self.places[1]], ..self }
    }

    /// The other end, given that this one is at `me`.
    #[inline]
    pub(crate) fn other_end(self, me: PeerId) -> Self {
        Self { peer: me, dial: self.dial ^ 1, places: [self.places[1], self.places[0]], ..self }
    }

    /// Set in the count of dials of the second of two twins.
    pub(crate) const SECOND_TWIN: u32 = 1 << 30;

    pub(crate) fn is_dialled_by_second_twin(self) -> bool {
        self.dial >> 1 & Self::SECOND_TWIN != 0
    }

    /// The peer at the other end.
    pub fn peer(self) -> PeerId {
        self.peer
    }

    /// Whether this peer dialled it.
    pub fn is_outbound(self) -> bool {
        self.dial & 1 == 1
    }
}

impl PartialEq for Connection {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Connection {}

impl Ord for Connection {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.name().cmp(&other.name())
    }
}

impl PartialOrd for Connection {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Connection {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name().hash(state);
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "connection {} {} {}",
            self.dial >> 1 & !Self::SECOND_TWIN,
            if self.is_outbound() { "to" } else { "from" },
            self.peer
        )
    }
}

/// What [`Protocol::on_connection`](super::Protocol::on_connection) is told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConnectionEvent {
    /// The handshake is over. It comes before any message, at both ends.
    Opened,
    /// A connection that was [full](SendError::Full), or not [writable](super::Context::is_writable), has room again.
    Writable,
    /// The other end has [shut down](super::Context::shut_down), and all that it sent has been delivered. This end
    /// can still send.
    HalfClosed,
    /// Nothing more will come. A dial that fails gets this and no `Opened`.
    Closed(CloseReason),
}

/// Why a connection has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CloseReason {
    /// The other end closed it or left, and all that it sent has been delivered.
    ByPeer,
    /// The other end did not [accept](super::Protocol::accept) it, or has left.
    Refused,
    /// The other end reset it or has restarted, or a `reset` fault did.
    Reset,
    /// Nothing was heard for `network.connections.timeout`.
    TimedOut,
}

/// Why [`Context::send_on`](super::Context::send_on) did not take a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// Its buffer is full. [`ConnectionEvent::Writable`] will say when there is room.
    #[error("the connection's buffer is full")]
    Full,
    /// It has ended, or this peer has closed it or shut it down.
    #[error("the connection is closed")]
    Closed,
}

/// What a handler asks of a connection.
pub(crate) enum Order {
    Dial(u32),
    /// `reserved` bytes of the buffer have been set aside for it.
    Send {
        message: PayloadId,
        op: Option<OpId>,
        reserved: u32,
        /// Absent if the message may have changed since.
        measured: Option<Measurement>,
    },
    /// So many bytes were set aside for a message that is not sent after all.
    Forgo(u32),
    /// A send was refused, which is only to be counted.
    PushedBack,
    ShutDown,
    Close,
    Reset,
    SetTimeouts(Box<Timeouts>),
}

/// What a socket has in the place of the scenario's `timeout` and `keep_alive`. It is for `peerlab-tokio`.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub struct Timeouts {
    /// For what it has sent.
    pub data: Duration,
    /// For a dial or a probe.
    pub question: Duration,
    pub keep_alive: Duration,
}

/// What a handler must know of its peer's connections at once. All else waits for its [`Order`]s.
pub(crate) trait ConnectionTable {
    fn add_outbound(&mut self, peer: PeerId) -> Connection;
    /// Sets room aside for a message of this size, and says how much.
    fn reserve(&mut self, connection: Connection, bytes: usize) -> Result<u32, SendError>;
    fn prefetch(&self, connection: Connection);
    fn backlog(&mut self, connection: Connection) -> Option<usize>;
    fn is_writable(&mut self, connection: Connection) -> bool;
    /// The protocol will send no more on it. False if that was so already.
    fn shut_down(&mut self, connection: Connection) -> bool;
    /// The protocol will hear no more of it. False if that was so already.
    fn give_up(&mut self, connection: Connection) -> bool;
    fn tag(&self, connection: Connection) -> u32;
    /// The one that the message being handled came by.
    fn current(&self) -> Option<Connection>;
}
