//! Messages as bytes, and bytes as datagrams. `docs/reference/runtimes.md` gives the layout.

mod reassembly;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::detector::Beat;
use crate::actor::{Key, mix};
pub(super) use reassembly::Reassembly;

const HEADER: usize = 12;
/// What a node adds to each piece.
pub(super) const SEAL: usize = 53;
/// Small enough to cross the Internet's tunnels whole.
pub(super) const LARGEST_DATAGRAM: usize = 1200;
const LARGEST_PIECE: usize = LARGEST_DATAGRAM - SEAL - HEADER;
pub(super) const LARGEST_MESSAGE: usize = 4 << 20;
const MOST_PIECES: usize = LARGEST_MESSAGE.div_ceil(LARGEST_PIECE);
/// So many datagrams fit into the smallest receive buffer that systems give by default.
pub(super) const BURST: usize = 32;

/// What one peer tells another, before it is cut into datagrams.
#[derive(Serialize, Deserialize)]
pub(crate) enum WireMessage<M> {
    Message(M),
    Beat(Beat),
}

impl<M: Serialize> WireMessage<M> {
    /// What postcard cannot write comes out as a byte that does not decode.
    pub fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(self).unwrap_or_else(|_| vec![u8::MAX])
    }
}

impl<M: DeserializeOwned> WireMessage<M> {
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        postcard::take_from_bytes(bytes).ok().and_then(|(payload, rest)| rest.is_empty().then_some(payload))
    }
}

/// The key that a text stands for, on every machine: its FNV-1a hash, stirred to spread it evenly.
pub(super) fn hash(text: &str) -> Key {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x0000_0100_0000_01b3);
    Key(mix(text.bytes().fold(0xcbf2_9ce4_8422_2325, step), 0))
}

/// Why a piece was not taken in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flaw {
    OtherProtocol,
    Oversized,
    /// It is cut short, or contradicts itself.
    Damaged,
}

/// One datagram's share of a payload.
pub(super) struct Piece<'a> {
    /// The sender's number for the whole payload.
    pub message: u32,
    index: u16,
    count: u16,
    bytes: &'a [u8],
}

/// Makes and checks the pieces of one protocol's messages.
#[derive(Clone, Copy)]
pub(crate) struct Framing {
    pub(super) fingerprint: u32,
}

impl Framing {
    /// Peers understand each other if they agree on the name of the protocol and of its messages.
    pub fn new(protocol: &str, message_kinds: &[String]) -> Self {
        Self { fingerprint: hash(&format!("{protocol}:{}", message_kinds.join(","))).0 as u32 }
    }

    /// The pieces that carry `payload`, unless it is larger than [`LARGEST_MESSAGE`].
    pub(crate) fn split(self, message: u32, payload: &[u8]) -> Option<impl Iterator<Item = Vec<u8>>> {
        let count = payload.len().div_ceil(LARGEST_PIECE) as u16;
        let frame = move |(bytes, index)| self.frame(&Piece { message, index, count, bytes });
        (payload.len() <= LARGEST_MESSAGE).then(|| payload.chunks(LARGEST_PIECE).zip(0..).map(frame))
    }

    fn frame(self, piece: &Piece<'_>) -> Vec<u8> {
        let place = u32::from(piece.index) << 16 | u32::from(piece.count);
        [[self.fingerprint, piece.message, place].map(u32::to_be_bytes).as_flattened(), piece.bytes].concat()
    }

    pub(super) fn read(self, piece: &[u8]) -> Result<Piece<'_>, Flaw> {
        let (header, bytes) = piece.split_first_chunk::<HEADER>().ok_or(Flaw::Damaged)?;
        let word = |at: usize| u32::from_be_bytes([header[at], header[at + 1], header[at + 2], header[at + 3]]);
        let (fingerprint, message, index, count) = (word(0), word(4), (word(8) >> 16) as u16, word(8) as u16);
        if fingerprint != self.fingerprint {
            Err(Flaw::OtherProtocol)
        } else if usize::from(count) > MOST_PIECES || bytes.len() > LARGEST_PIECE {
            Err(Flaw::Oversized)
        } else if index >= count || bytes.is_empty() || (index + 1 < count && bytes.len() < LARGEST_PIECE) {
            Err(Flaw::Damaged)
        } else {
            Ok(Piece { message, index, count, bytes })
        }
    }
}

#[cfg(test)]
mod tests;
