//! What a workload asks of a peer.

use std::sync::Arc;

use super::{Duration, Key, OpId, PeerId, Time, Value};

/// An operation for a peer to carry out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request {
    /// What to pass to [`Context::finish`](super::Context::finish).
    pub id: OpId,
    /// The [`Operation`](super::Operation)'s name.
    pub op: &'static str,
    /// The peer that was asked.
    pub origin: PeerId,
    /// What to look for, or where to store.
    pub key: Key,
    /// What to store, for a [`Target::Write`](super::Target::Write) or a swap.
    pub value: Option<Value>,
    /// For a [`Target::Swap`](super::Target::Swap): what the key must hold for `value` to take its place.
    /// Without one, it must hold nothing.
    pub expected: Option<Value>,
    /// The workload's `value_size`: for a [broadcast](super::Operation::broadcast), the bytes to spread.
    pub size: usize,
    /// For an operation with [topics](super::Operation::topics): the one that the workload names, or else the first.
    /// A `node` gives none.
    pub topic: Option<Arc<str>>,
    /// How long the caller waits for an answer.
    pub timeout: Duration,
    pub(crate) issued: Time,
}
