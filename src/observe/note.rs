//! What runtimes tell the observer as it happens.

use super::TraceEvent;
use crate::actor::{Answer, Key, OpId, PeerId, Time};
use crate::population::Exit;

pub(crate) struct Note {
    pub at: Time,
    pub peer: PeerId,
    pub kind: NoteKind,
}

pub(crate) enum NoteKind {
    Started {
        has_joined: bool,
    },
    Joined,
    Departed {
        exit: Exit,
        received: u64,
    },
    Claimed(Key),
    Released(Key),
    /// Without an answer, the operation has failed.
    Finished(OpId, Option<Box<Answer>>),
    /// The failure detector reported `peer`, which was last known to be there at `heard`.
    Suspected {
        peer: PeerId,
        heard: Time,
    },
    /// The peer broke the invariant with this index.
    Broke(usize, Box<str>),
    Traced(Box<TraceEvent>),
}
