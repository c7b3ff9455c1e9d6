//! One line of `trace.jsonl`.

use std::fmt::Debug;

use serde::{Deserialize, Serialize};

use crate::actor::{OpId, Time};
use crate::network::DropCause;

/// Something that happened at one peer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TraceEvent {
    pub time_ms: f64,
    pub event: EventKind,
    /// Where it happened.
    pub peer: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub from: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub to: Option<String>,
    /// The sender's number for a message. With `from`, it ties a delivery or drop to its send.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seq: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes: Option<usize>,
    /// The operation's id in `operations.csv`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub op: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<DropCause>,
    /// The message, timer, request or answer, as its `Debug` prints it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum EventKind {
    Send,
    Duplicate,
    Deliver,
    Drop,
    Timer,
    Request,
    Finish,
    Fail,
    Suspect,
    Start,
    Leave,
    Crash,
    Pause,
    Resume,
    Drift,
    Linger,
    Connection,
    Reset,
    Accept,
    Corrupt,
    LoseWrites,
    LoseDisk,
    Reach,
    RarePath,
    Contacts,
    Turn,
}

impl EventKind {
    /// What the peer at which it happens does.
    pub fn verb(self) -> &'static str {
        match self {
            Self::Send => "sends",
            Self::Duplicate => "doubles",
            Self::Deliver => "receives",
            Self::Drop => "loses",
            Self::Timer => "fires timer",
            Self::Request => "is given",
            Self::Finish => "answers",
            Self::Fail => "gives up",
            Self::Suspect => "suspects",
            Self::Start => "starts",
            Self::Leave => "leaves",
            Self::Linger => "begins to leave",
            Self::Connection => "finds its connection",
            Self::Reset => "has its connections reset",
            Self::Accept => "accepts",
            Self::Corrupt => "has damaged",
            Self::LoseWrites => "loses unsynced writes:",
            Self::LoseDisk => "loses its disk",
            Self::Reach => "reaches the state",
            Self::Contacts => "gets the contacts",
            Self::RarePath => "takes the rare path",
            Self::Turn => "begins to misbehave",
            Self::Crash => "crashes",
            Self::Pause => "is paused",
            Self::Resume => "resumes",
            Self::Drift => "changes its clock's rate",
        }
    }
}

impl TraceEvent {
    /// A line without the fields of a datagram.
    pub fn new(event: EventKind, at: Time, peer: String, op: Option<OpId>, detail: Option<&dyn Debug>) -> Self {
        let (op, detail) = (op.map(OpId::index), detail.map(|detail| format!("{detail:?}")));
        let (from, to, seq, kind, bytes, cause) = Default::default();
        Self { time_ms: at.millis(), event, peer, from, to, seq, kind, bytes, op, cause, detail }
    }

    /// Logs ordinary traffic at `trace` level, and the rest at `debug`.
    pub fn log(&self) {
        let Self { event, from, to, kind, op, cause, detail, .. } = self;
        let (from, to, kind, detail) = (from.as_deref(), to.as_deref(), kind.as_deref(), detail.as_deref());
        let cause = cause.map(tracing::field::debug);
        if matches!(event, EventKind::Send | EventKind::Deliver | EventKind::Timer) {
            tracing::trace!(kind, from, to, op, detail, "{event:?}");
        } else {
            tracing::debug!(kind, from, to, op, cause, detail, "{event:?}");
        }
    }
}
