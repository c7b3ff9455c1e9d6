//! What a protocol needs if it hosts code that keeps state in its thread or its process.

use std::process::Command;

use super::Time;

/// Such a protocol's runs each get a process of their own, in which all handlers run on one fresh
/// thread, in strict order of time. It is for `peerlab-tokio`, and promises nothing to others.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub struct Isolation {
    /// Starts a process that calls `Lab::serve_run`, with the protocol registered.
    pub command: fn() -> Command,
    /// Is the first thing that the handlers' thread does, with the run's seed.
    pub prepare_thread: fn(u64),
    /// Runs something that reads the peers, with the system's clocks at a time of the run.
    pub with_clocks_at: fn(Time, &mut dyn FnMut()),
    /// The least that a peer is going to allocate.
    pub bytes_a_peer: usize,
    /// Whether a peer is a whole program. Its sockets then have their own timeouts, and its messages cannot be traced
    /// to the operations that caused them.
    pub is_program: bool,
}

impl Isolation {
    #[inline]
    pub(crate) fn at_time(isolation: Option<Self>, now: Time, work: &mut dyn FnMut()) {
        match isolation {
            Some(isolation) => (isolation.with_clocks_at)(now, work),
            None => work(),
        }
    }
}
