//! What the two sides of this package tell each other. Each has its own heap, so all of it is encoded.

use peerlab::{Duration, Key, OpId, PeerId, Time, Value};
use serde::{Deserialize, Serialize};

use crate::machine::call_kernel;

/// From the guest.
#[derive(Serialize, Deserialize)]
pub(crate) enum Notice<'a> {
    /// With its message and its place.
    Panic(&'a str),
    /// An event of `tracing`, with its level as that writes it.
    Log {
        level: &'a str,
        target: &'a str,
        text: &'a str,
    },
    /// The host answers whether it wants such events.
    Logs {
        level: &'a str,
        target: &'a str,
    },
    /// A handler has spent time.
    SetTime(Time),

    /// `main` has returned, perhaps with an error.
    Ended(Option<&'a str>),
    Show(&'a [u8]),
    Finish {
        op: OpId,
        hops: u32,
        peer: Option<PeerId>,
        value: Option<Value>,
        swapped: Option<bool>,
    },
    Fail(OpId),
    Reject(OpId),
    Accept(Key, u32),
    Duplicate(Key),
    Claim(Key),
    Release(Key),
    Store(Key),
    Discard(Key),
    Count(&'a str, u64),
    Reach(&'a str),
    /// The host answers whether to take that path.
    Rarely(&'a str),
    Spend(Duration),
}

impl Notice<'_> {
    /// Gives the host's answer.
    pub fn send(&self) -> bool {
        call_kernel(&postcard::to_stdvec(self).expect("it is text and numbers")) > 0
    }
}

/// The first thing that a program is told.
#[derive(Serialize, Deserialize)]
pub(crate) struct Birth {
    pub me: PeerId,
    pub life: u32,
    pub contacts: Vec<PeerId>,
    /// As JSON, which suits any settings that TOML does.
    pub settings: String,
}

/// As it goes on the stream from the host: after its length.
pub(crate) fn frame(message: &impl Serialize) -> Vec<u8> {
    let bytes = postcard::to_stdvec(message).expect("it is text and numbers");
    [&(bytes.len() as u32).to_le_bytes()[..], &bytes].concat()
}

/// Takes the first message off `bytes`, if all of it is there.
pub(crate) fn unframe<T: serde::de::DeserializeOwned>(bytes: &mut Vec<u8>) -> Option<T> {
    let (length, rest) = bytes.split_first_chunk()?;
    let length = u32::from_le_bytes(*length) as usize;
    let message = postcard::from_bytes(rest.get(..length)?).expect("the host has encoded it");
    bytes.drain(..size_of::<u32>() + length);
    Some(message)
}
