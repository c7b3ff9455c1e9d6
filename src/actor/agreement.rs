//! Ready-made invariants on what peers must agree about.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use super::{Check, Invariant, PeerId, Promise, Protocol, Violation};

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
    term: Option<u64>,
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
    fn tell_news<T: Hash + Debug>(&mut self, first: u64, entries: &[T], tell: &mut dyn FnMut(Statement<&dyn Debug>)) {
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

impl<P: Protocol> Invariant<P> {
    /// `members-are-live-peers`: eventually, each live peer takes all other live peers for members, and
    /// nobody else. `members` may list the peer itself or not.
    pub fn members_are_live_peers(members: impl Fn(&P) -> Vec<PeerId> + Send + Sync + 'static) -> Self {
        Self::eventually("members-are-live-peers", move |view| {
            view.peers().try_for_each(|(me, peer)| {
                let mut listed = members(peer);
                listed.sort_unstable();
                let mut others = view.peers().map(|(other, _)| other).filter(|&other| other != me);
                if let Some(&gone) = listed.iter().find(|&&member| view.get(member).is_none()) {
                    Err(Violation::new([me, gone], format!("peer {me} takes peer {gone} for a member, which is down")))
                } else if let Some(missing) = others.find(|other| listed.binary_search(other).is_err()) {
                    let words = format!("peer {me} does not take peer {missing} for a member, which is live");
                    Err(Violation::new([me, missing], words))
                } else {
                    Ok(())
                }
            })
        })
    }

    /// `one-leader-a-term`: no two peers ever lead the same term, at once or one after the other.
    /// `term_led` gives the term that a peer leads, if any, and is asked after each of its events.
    pub fn one_leader_a_term(term_led: impl Fn(&P) -> Option<u64> + Send + Sync + 'static) -> Self {
        let check = Check::Agreement(Box::new(move |peer, told, tell| {
            if let Some(term) = term_led(peer).filter(|&term| told.term.replace(term) != Some(term)) {
                tell(Statement::Leads(term));
            }
        }));
        Self { name: "one-leader-a-term", promise: Promise::Always, check }
    }

    /// `logs-agree`: no two peers, and no two moments of one, ever have different entries at one index.
    ///
    /// `committed` gives the index of the first entry that a peer still has, and from there on the
    /// entries that it takes to be final. After each event, the new ones and up to 64 others are
    /// checked, and at each look all.
    pub fn logs_agree<T: Hash + Debug + 'static>(
        committed: impl Fn(&P) -> (u64, &[T]) + Send + Sync + 'static,
    ) -> Self {
        let check = Check::Agreement(Box::new(move |peer, told, tell| {
            let (first, entries) = committed(peer);
            told.tell_news(first, entries, tell);
        }));
        Self { name: "logs-agree", promise: Promise::Always, check }
    }
}
