//! The second copy of a peer that runs as twins, and which of the two an event is for.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use crate::actor::{Connection, Files, PayloadId, PeerId, Rng, Start, TimerId};

/// What a handler is about to be given.
#[derive(Clone, Copy)]
pub(in crate::runtime) enum Cue {
    /// With the sender's running number.
    Message(PayloadId, PeerId, u32, Option<Connection>),
    Offer(Connection),
    /// With whether it has ended.
    Connection(Connection, bool),
    Timer(TimerId),
    Suspicion(PeerId),
    Contacts,
}

/// What is the second copy's. All else is the first one's.
#[derive(Default)]
pub(in crate::runtime) struct Twin {
    /// Until it has started: what the first one started with, so that both take the same identity.
    pub birth: Option<(Start, Rng)>,
    /// Whether the next handler is the second one's.
    pub is_next: bool,
    pub timers: FxHashSet<TimerId>,
    pub accepted: FxHashSet<Connection>,
    pub watched: FxHashSet<PeerId>,
    pub contacts_awaited: usize,
    pub disk: Option<Files>,
    /// Dials of either to the other's part of the network. They go nowhere, and fail in this order.
    pub misdialled: VecDeque<Connection>,
}

impl Twin {
    /// `meets_second` says that of a peer, unless it is a twin too.
    pub fn take_cue(&mut self, cue: Cue, meets_second: &dyn Fn(PeerId) -> Option<bool>) {
        self.is_next = match cue {
            Cue::Message(_, from, number, None) => meets_second(from).unwrap_or(number & 1 == 1),
            Cue::Offer(connection) => {
                meets_second(connection.peer()).unwrap_or(connection.is_dialled_by_second_twin())
                    && self.accepted.insert(connection)
            }
            Cue::Message(.., Some(connection)) | Cue::Connection(connection, _) if connection.is_outbound() => {
                connection.is_dialled_by_second_twin()
            }
            Cue::Connection(connection, true) => self.accepted.remove(&connection),
            Cue::Message(.., Some(connection)) | Cue::Connection(connection, false) => {
                self.accepted.contains(&connection)
            }
            Cue::Timer(id) => self.timers.remove(&id),
            Cue::Suspicion(peer) => self.watched.remove(&peer),
            Cue::Contacts => self.contacts_awaited.checked_sub(1).map(|left| self.contacts_awaited = left).is_some(),
        };
    }
}
