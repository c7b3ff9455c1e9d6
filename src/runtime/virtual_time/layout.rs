//! How time is cut into windows, and peers into shards.

use crate::actor::{Duration, PeerId, Time};
use crate::runtime::EPOCH;

/// How many threads a run may use.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Threads {
    /// Up to so many, where they help.
    AtMost(usize),
    /// So many, on every window, however small.
    Exactly(usize),
}

/// With fewer peers to a thread, or a shorter lookahead, windows hold too little to share.
const PEERS_A_THREAD: usize = 10_000;
const LOOKAHEAD_FOR_THREADS: Duration = Duration::from_micros(500);
/// A peer with connections causes many more events, which are worth sharing if the windows are long too.
const CONNECTED_PEERS_A_THREAD: usize = 500;
/// Steps are shared out while they have this many events.
const EVENTS_FOR_THREADS: usize = 16;
const MOST_JOINED: u64 = 10;
const MOST_THREADS: usize = 256;

#[derive(Clone, Copy)]
pub(super) struct Layout {
    window_nanos: u64,
    /// So many windows in a row can be run as one.
    pub joined: u64,
    shards: u32,
    first_peers: u32,
    pub events_for_threads: usize,
}

impl Layout {
    pub fn new(lookahead: Duration, peers: usize, has_connections: bool, threads: Threads) -> Self {
        let peers_a_thread =
            if has_connections && lookahead >= EPOCH { CONNECTED_PEERS_A_THREAD } else { PEERS_A_THREAD };
        let (shards, events_for_threads) = match threads {
            Threads::Exactly(threads) => (threads, 0),
            Threads::AtMost(_) if lookahead < LOOKAHEAD_FOR_THREADS => (1, 0),
            Threads::AtMost(threads) => (threads.min(peers / peers_a_thread), EVENTS_FOR_THREADS),
        };
        // A length that divides the epoch, so that the driver seldom has to stop in mid-window.
        let epoch = EPOCH.as_nanos();
        let windows = (epoch.div_ceil(lookahead.as_nanos())..).find(|&windows| epoch.is_multiple_of(windows));
        Self {
            window_nanos: epoch / windows.unwrap_or(epoch),
            joined: (lookahead.as_nanos() / epoch).clamp(1, MOST_JOINED),
            shards: shards.clamp(1, MOST_THREADS) as u32,
            first_peers: peers as u32,
            events_for_threads,
        }
    }

    #[inline]
    pub fn window_of(self, time: Time) -> u64 {
        time.nanos() / self.window_nanos
    }

    #[inline]
    pub fn start_of(self, window: u64) -> Time {
        Time::from_nanos(window.saturating_mul(self.window_nanos))
    }

    /// A step has the windows that can be joined. Like those, steps lie on a fixed grid.
    #[inline]
    pub fn step_of(self, window: u64) -> u64 {
        window / self.joined
    }

    #[inline]
    pub fn end_of_steps(self, start: Time, steps: usize) -> Time {
        self.start_of((self.step_of(self.window_of(start)) + steps as u64) * self.joined)
    }

    pub fn steps_in(self, span: Duration) -> usize {
        span.as_nanos().div_ceil(self.window_nanos * self.joined).max(1) as usize
    }

    pub fn shards(self) -> usize {
        self.shards as usize
    }

    #[inline]
    pub fn shard_of(self, peer: PeerId) -> usize {
        if self.shards == 1 { 0 } else { (peer.number() as u32 % self.shards) as usize }
    }

    /// The numbers of the peers that have fixed slots.
    #[inline]
    pub fn first_peers(self) -> std::ops::Range<u32> {
        0..self.first_peers
    }

    /// How many slots each shard keeps for the first peers.
    pub fn fixed_slots(self) -> usize {
        self.first_peers.div_ceil(self.shards) as usize
    }

    /// The slot of a peer, if it is one of the first.
    #[inline(always)]
    pub fn fixed_slot(self, number: u32) -> Option<u32> {
        (number < self.first_peers).then(|| if self.shards == 1 { number } else { number / self.shards })
    }
}
