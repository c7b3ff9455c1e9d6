//! Messages as bytes, and bytes as datagrams. `docs/reference/runtimes.md` gives the layout.

mod reassembly;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::detector::Beat;
use crate::actor::{Key, mix};
pub(super) use reassembly::Reassembly;

const MAGIC: [u8; 4] = *b"PLAB";
const VERSION: u8 = 1;
const HEADER: usize = 17;
const CHECKSUM: usize = 4;
/// Small enough to cross the Internet's tunnels whole.
pub(super) const LARGEST_DATAGRAM: usize = 1200;
const LARGEST_PIECE: usize = LARGEST_DATAGRAM - HEADER - CHECKSUM;
pub(super) const LARGEST_MESSAGE: usize = 4 << 20;
const MOST_PIECES: usize = LARGEST_MESSAGE.div_ceil(LARGEST_PIECE);
/// So many datagrams fit into the smallest receive buffer that systems give by default.
pub(super) const BURST: usize = 32;

/// Messages of the built-in protocols that a node may not know, and then drops. It is still understood.
const OPTIONAL_KINDS: [&str; 4] = ["reach-check", "reach-wave", "turnover", "cache-member"];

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

/// Why a datagram was not taken in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flaw {
    /// It does not begin as peerlab's datagrams do.
    Foreign,
    OtherVersion,
    OtherProtocol,
    Oversized,
    /// It is cut short, fails its checksum or contradicts itself.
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

/// Makes and checks the datagrams of one protocol.
#[derive(Clone, Copy)]
pub(crate) struct Framing {
    fingerprint: u32,
}

impl Framing {
    /// Peers understand each other if they agree on the name of the protocol and of its messages.
    pub fn new(protocol: &str, message_kinds: &[String]) -> Self {
        let kinds = message_kinds.iter().map(String::as_str).filter(|kind| !OPTIONAL_KINDS.contains(kind));
        Self { fingerprint: hash(&format!("{protocol}:{}", kinds.collect::<Vec<_>>().join(","))).0 as u32 }
    }

    /// What a TCP connection begins with, from the node that listens on `port`.
    pub(super) fn greeting(self, port: u16) -> Vec<u8> {
        [&MAGIC[..], &[VERSION], &self.fingerprint.to_be_bytes(), &port.to_be_bytes()].concat()
    }

    /// The datagrams that carry `payload`, unless it is larger than [`LARGEST_MESSAGE`].
    pub(crate) fn split(self, message: u32, payload: &[u8]) -> Option<impl Iterator<Item = Vec<u8>>> {
        let count = payload.len().div_ceil(LARGEST_PIECE) as u16;
        let frame = move |(bytes, index)| self.frame(&Piece { message, index, count, bytes });
        (payload.len() <= LARGEST_MESSAGE).then(|| payload.chunks(LARGEST_PIECE).zip(0..).map(frame))
    }

    fn frame(self, piece: &Piece<'_>) -> Vec<u8> {
        let mut datagram = Vec::with_capacity(HEADER + piece.bytes.len() + CHECKSUM);
        datagram.extend(MAGIC);
        datagram.push(VERSION);
        datagram.extend(self.fingerprint.to_be_bytes());
        datagram.extend(piece.message.to_be_bytes());
        datagram.extend(piece.index.to_be_bytes());
        datagram.extend(piece.count.to_be_bytes());
        datagram.extend(piece.bytes);
        datagram.extend(checksum(&datagram));
        datagram
    }

    pub(super) fn read(self, datagram: &[u8]) -> Result<Piece<'_>, Flaw> {
        match datagram.strip_prefix(&MAGIC) {
            None => return Err(Flaw::Foreign),
            // Another version may have other limits and another checksum.
            Some([version, ..]) if *version != VERSION => return Err(Flaw::OtherVersion),
            Some(_) if datagram.len() > LARGEST_DATAGRAM => return Err(Flaw::Oversized),
            Some(_) => {}
        }
        let intact = datagram.split_last_chunk().filter(|(body, sum)| checksum(body) == **sum);
        let (header, bytes) = intact.and_then(|(body, _)| body.split_first_chunk::<HEADER>()).ok_or(Flaw::Damaged)?;
        let word = |at: usize| u32::from_be_bytes([header[at], header[at + 1], header[at + 2], header[at + 3]]);
        let (fingerprint, message, index, count) = (word(5), word(9), (word(13) >> 16) as u16, word(13) as u16);
        if fingerprint != self.fingerprint {
            Err(Flaw::OtherProtocol)
        } else if usize::from(count) > MOST_PIECES {
            Err(Flaw::Oversized)
        } else if index >= count || bytes.is_empty() || (index + 1 < count && bytes.len() < LARGEST_PIECE) {
            Err(Flaw::Damaged)
        } else {
            Ok(Piece { message, index, count, bytes })
        }
    }
}

fn checksum(bytes: &[u8]) -> [u8; CHECKSUM] {
    crc32fast::hash(bytes).to_be_bytes()
}

#[cfg(test)]
mod tests;
