//! What a peer holds that all must agree on, and how much of it the observer has been told.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

/// What a peer holds to be so, and what no peer may ever hold otherwise.
#[derive(Clone, Copy)]
pub(crate) enum Statement<T> {
    /// It leads this term.
    Leads(u64),
    /// Its log has an entry with this hash at this index.
    Entry { index: u64, hash: u64, entry: T },
}

/// What the observer has been told of one life of one peer, for one invariant.
#[derive(Default)]
pub(crate) struct Told {
    pub(super) term: Option<u64>,
    /// The hashes of its log's entries, from the index `first` on.
    hashes: VecDeque<u64>,
    first: u64,
    /// Where the older entries are next gone through.
    next_review: usize,
}

impl Told {
    /// After each event, so many of the last entries are looked at again, and as many of the others in turn.
    const REVIEWED: usize = 32;

    /// Tells the entries that are new, or are found to have changed.
    pub(super) fn tell_news<T: Hash + Debug>(
        &mut self,
        first: u64,
        entries: &[T],
        tell: &mut dyn FnMut(Statement<&dyn Debug>),
    ) {
        let dropped = first.checked_sub(std::mem::replace(&mut self.first, first)).unwrap_or(u64::MAX);
        self.hashes.drain(..self.hashes.len().min(dropped as usize));
        self.hashes.truncate(entries.len());
        let recent = self.hashes.len().saturating_sub(Self::REVIEWED);
        let review = if self.next_review < recent { self.next_review } else { 0 };
        self.next_review = recent.min(review + Self::REVIEWED);
        for place in (review..self.next_review).chain(recent..entries.len()) {
            let (entry, known) = (&entries[place], self.hashes.get_mut(place));
            let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(entry);
            match known {
                Some(known) if *known == hash => continue,
                Some(known) => *known = hash,
                None => self.hashes.push_back(hash),
            }
            tell(Statement::Entry { index: first.wrapping_add(place as u64), hash, entry });
        }
    }
}

impl<T: Debug> Statement<T> {
    pub fn in_words(&self) -> Statement<String> {
        match *self {
            Self::Leads(term) => Statement::Leads(term),
            Self::Entry { index, hash, ref entry } => Statement::Entry { index, hash, entry: format!("{entry:?}") },
        }
    }
}

impl Statement<String> {
    pub fn borrowed(&self, hear: impl FnOnce(Statement<&dyn Debug>)) {
        match *self {
            Self::Leads(term) => hear(Statement::Leads(term)),
            Self::Entry { index, hash, ref entry } => {
                hear(Statement::Entry { index, hash, entry: &format_args!("{entry}") })
            }
        }
    }
}
