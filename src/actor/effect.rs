//! What a handler asks for, in a form that is the same for every protocol.

use super::{Answer, Arming, Connection, Duration, Key, Mark, OpId, Order, PayloadId, PeerId, TimerId};

/// Something that a handler asked for. The runtime carries it out when the handler returns.
pub(crate) enum Effect {
    Send {
        to: PeerId,
        message: PayloadId,
        op: Option<OpId>,
    },
    Timer {
        after: Duration,
        timer: PayloadId,
        op: Option<OpId>,
    },
    Watch(PeerId),
    Unwatch(PeerId),
    AskForContacts,
    /// Without an answer, the operation has failed.
    Finish(OpId, Option<Box<Answer>>),
    Reject(OpId),
    Claim(Key),
    Release(Key),
    Count(&'static str, u64),
    Store(Key),
    Discard(Key),
    Disturb,
    Linger(Duration),
    FinishLeaving,
    /// All that follows it waits for so long.
    Spend(Duration),
    /// A broadcast has been accepted after so many hops or, without them, has come once more.
    Accept(Key, Option<u32>),
    OnConnection(Connection, Order),
    Arm(Box<Arming>),
    Cancel(TimerId),
    /// The next change to the peer's disk happens.
    Write,
    /// Of the named files, or else of all.
    Sync(Option<Box<[String]>>),
    Mark(Mark),
    /// The next datagram's running number tells a fellow twin whether it is from the second copy.
    SignAsTwin(bool),
}

impl Effect {
    /// The timer that it sets or starts.
    pub fn timer(&mut self) -> Option<&mut PayloadId> {
        match self {
            Self::Timer { timer, .. } => Some(timer),
            Self::Arm(arming) => arming.timer.as_mut(),
            _ => None,
        }
    }

    /// Whom it sends a message to, and on which connection if on any.
    pub fn route(&self) -> Option<(PeerId, Option<Connection>)> {
        match *self {
            Self::Send { to, .. } => Some((to, None)),
            Self::OnConnection(connection, Order::Send { .. }) => Some((connection.peer(), Some(connection))),
            _ => None,
        }
    }

    /// What is left to do of a send whose message has been taken back.
    pub fn unsent(self) -> Option<Self> {
        let Self::OnConnection(connection, Order::Send { reserved, .. }) = self else { return None };
        Some(Self::OnConnection(connection, Order::Forgo(reserved)))
    }

    /// The message that it sends, as a datagram or on a connection. The caller may put another in its place.
    pub fn message(&mut self) -> Option<&mut PayloadId> {
        match self {
            Self::Send { message, .. } => Some(message),
            Self::OnConnection(_, Order::Send { message, measured, .. }) => {
                *measured = None;
                Some(message)
            }
            _ => None,
        }
    }
}

/// `push` would make the effect on the stack and copy it, and that copy waits for all earlier writes to memory.
#[inline(always)]
pub(crate) fn push_in_place(effects: &mut Vec<Effect>, effect: impl FnOnce() -> Effect) {
    effects.extend(std::iter::once_with(effect));
}
