//! Compares what peers hold with all that any peer has held before.

use std::fmt::Debug;

use rustc_hash::FxHashMap;

use crate::actor::{PeerId, Statement, Time, Violation};
use crate::population::Names;

/// The first word on a term, or on an index of the log.
struct First {
    peer: PeerId,
    at: Time,
    hash: u64,
    entry: Box<str>,
}

/// The record of one invariant.
#[derive(Default)]
pub(super) struct Agreement {
    firsts: FxHashMap<u64, First>,
    /// Whether an entry has ever been held up against another peer's.
    has_compared: bool,
}

impl Agreement {
    pub fn hear(
        &mut self,
        peer: PeerId,
        at: Time,
        statement: Statement<&dyn Debug>,
        names: &Names,
    ) -> Result<(), Violation> {
        let (subject, hash, entry) = match statement {
            Statement::Leads(term) => (term, peer.number(), None),
            Statement::Entry { index, hash, entry } => (index, hash, Some(entry)),
        };
        let words = || entry.map(|entry| format!("{entry:?}")).unwrap_or_default();
        let first = self.firsts.entry(subject).or_insert_with(|| First { peer, at, hash, entry: words().into() });
        self.has_compared |= entry.is_none() || first.peer != peer;
        if first.hash == hash {
            return Ok(());
        }
        let First { peer: other, at: since, entry: was, .. } = first;
        let [name, others_name] = [peer, *other].map(|peer| names.of(peer));
        let words = match entry {
            None => format!("peer {name} leads term {subject}, which peer {others_name} led at {since}"),
            Some(_) => {
                format!("entry {subject} is {} at peer {name}, but was {was} at peer {others_name} at {since}", words())
            }
        };
        Err(Violation::new([*other].into_iter().chain((*other != peer).then_some(peer)), words))
    }

    /// Whether it has had nothing to go on.
    pub fn is_idle(&self) -> bool {
        !self.has_compared
    }
}
