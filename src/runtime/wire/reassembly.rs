//! Puts the pieces of large messages together again, in bounded memory.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddrV4;

use super::{Flaw, LARGEST_MESSAGE, LARGEST_PIECE, Piece};
use crate::actor::{Duration, Time};

/// How long the rest of a message may take after its first piece.
const PATIENCE: Duration = Duration::from_secs(10);
/// Room for four of the largest messages at once.
pub(super) const MOST_HELD: usize = 4 * LARGEST_MESSAGE / LARGEST_PIECE;

type Name = (SocketAddrV4, u32);

struct Partial {
    began: Time,
    count: u16,
    /// Only what has come takes memory, whatever `count` promises.
    pieces: BTreeMap<u16, Box<[u8]>>,
}

#[derive(Default)]
pub(in crate::runtime) struct Reassembly {
    partials: BTreeMap<Name, Partial>,
    by_age: BTreeSet<(Time, Name)>,
    held: usize,
    /// The pieces of messages that were given up as too old, or to make room.
    pub abandoned: u64,
}

impl Reassembly {
    /// Takes in a piece, and returns the payload that it completes.
    pub fn add(&mut self, from: SocketAddrV4, piece: &Piece<'_>, now: Time) -> Result<Option<Vec<u8>>, Flaw> {
        if piece.count == 1 {
            return Ok(Some(piece.bytes.to_vec()));
        }
        self.expire(now);
        let name = (from, piece.message);
        let partial = self.partials.entry(name).or_insert_with(|| {
            self.by_age.insert((now, name));
            Partial { began: now, count: piece.count, pieces: BTreeMap::new() }
        });
        if partial.count != piece.count {
            return Err(Flaw::Damaged);
        }
        self.held += usize::from(partial.pieces.insert(piece.index, piece.bytes.into()).is_none());
        let is_whole = partial.pieces.len() == usize::from(partial.count);
        Ok(is_whole.then(|| self.remove(name).concat()))
    }

    /// Gives up the oldest messages, until none is overdue and there is room for another piece.
    pub fn expire(&mut self, now: Time) {
        while let Some(&(began, name)) = self.by_age.first()
            && (began + PATIENCE < now || self.held >= MOST_HELD)
        {
            self.abandoned += self.remove(name).len() as u64;
        }
    }

    /// How many pieces are waiting for the rest of their messages.
    pub fn held(&self) -> usize {
        self.held
    }

    fn remove(&mut self, name: Name) -> Vec<Box<[u8]>> {
        let Some(partial) = self.partials.remove(&name) else { return Vec::new() };
        self.by_age.remove(&(partial.began, name));
        self.held -= partial.pieces.len();
        partial.pieces.into_values().collect()
    }
}
