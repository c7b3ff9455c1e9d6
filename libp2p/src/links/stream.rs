//! One end of one stream.

use std::collections::VecDeque;
use std::task::Waker;
use std::time::Duration;

use super::wake;
use super::window::{FIRST_WINDOW, Window};
use crate::frame::{Action, HEADER, Kind, negotiation};

/// A longer write is cut. A shorter one is one frame, so that a fault on a protocol withholds whole messages.
const LONGEST_FRAME: usize = FIRST_WINDOW as usize / 2;
const MULTISTREAM: &str = "/multistream/1.0.0";

#[derive(Default)]
pub(crate) struct Stream {
    /// Whole frames, and how far into the first one's bytes the reader is.
    inbox: VecDeque<Vec<u8>>,
    read: usize,
    window: Window,
    /// How much this end has written, and how much beyond the first window it may write in all.
    pub written: u64,
    allowed: u64,
    /// Whether the other end has been told that this one waits.
    pub is_blocked: bool,
    holds_writer_up: bool,
    /// Whether the other end knows of the stream.
    pub is_open: bool,
    pub has_closed: bool,
    pub is_closed_by_peer: bool,
    pub is_reset: bool,
    pub reader: Option<Waker>,
    pub writer: Option<Waker>,
    /// The last protocol that this end has proposed or confirmed, until it writes anything else.
    proposal: Option<Box<str>>,
    protocol: Option<u8>,
}

impl Stream {
    pub fn inbound() -> Self {
        Self { is_open: true, ..Self::default() }
    }

    pub fn reset(&mut self) {
        self.receive(Action::Reset, Vec::new());
    }

    pub fn receive(&mut self, action: Action, frame: Vec<u8>) {
        match action {
            Action::Open | Action::Write if frame.len() > HEADER => {
                self.window.receive(frame.len() - HEADER);
                self.inbox.push_back(frame);
            }
            Action::Close => self.is_closed_by_peer = true,
            Action::Reset => (self.is_closed_by_peer, self.is_reset) = (true, true),
            Action::Allow => (self.allowed, self.is_blocked) = (count_in(&frame).saturating_sub(FIRST_WINDOW), false),
            Action::Blocked => {
                self.holds_writer_up = true;
                self.window.skip_to(count_in(&frame));
            }
            _ => {}
        }
        wake(&mut self.reader);
        wake(&mut self.writer);
    }

    /// Fills as much of `buffer` as it can, and says how much that is.
    pub fn read(&mut self, buffer: &mut [u8]) -> usize {
        let Some(rest) = self.inbox.front().map(|frame| &frame[HEADER + self.read..]) else { return 0 };
        let count = rest.len().min(buffer.len());
        buffer[..count].copy_from_slice(&rest[..count]);
        self.read += count;
        self.window.read(count);
        if count == rest.len() {
            self.inbox.pop_front();
            self.read = 0;
        }
        count
    }

    /// The start of `bytes` that makes the next frame, unless the other end has no room for it.
    pub fn next_frame<'a>(&self, bytes: &'a [u8]) -> Option<&'a [u8]> {
        let frame = &bytes[..bytes.len().min(LONGEST_FRAME)];
        (self.written + frame.len() as u64 <= FIRST_WINDOW.saturating_add(self.allowed)).then_some(frame)
    }

    /// Whether the other end has said that it waits, and has not been given room since.
    pub fn holds_writer_up(&self) -> bool {
        self.holds_writer_up
    }

    pub fn has_room_to_give(&self) -> bool {
        self.window.is_half_read() && !self.is_closed_by_peer
    }

    /// How much the other end may now write in all, if it is time to tell it.
    pub fn give_room(&mut self, round_trip: Duration) -> Option<u64> {
        self.holds_writer_up &= !self.has_room_to_give();
        self.has_room_to_give().then(|| self.window.renew(round_trip))
    }

    /// What to count `bytes` as, which this end writes. A negotiation is written by itself, in whole messages.
    pub fn kind_of(&mut self, bytes: &[u8], protocols: &[&str]) -> Kind {
        if let Some(place) = self.protocol {
            return Kind::Protocol(place);
        } else if let Some(words) = negotiation(bytes) {
            self.proposal = words.last().filter(|&&word| word != MULTISTREAM && word != "na").map(|&word| word.into());
            return Kind::Negotiation;
        }
        let Some(name) = self.proposal.take() else { return Kind::Negotiation };
        let Some(place) = protocols.iter().position(|&known| known == &*name) else {
            panic!("a stream speaks {name:?}; add that to the app's PROTOCOLS");
        };
        Kind::Protocol(*self.protocol.insert(place as u8))
    }
}

fn count_in(frame: &[u8]) -> u64 {
    frame.last_chunk().map_or(0, |&bytes| u64::from_be_bytes(bytes))
}
