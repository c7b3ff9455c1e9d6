//! Ready-made invariants on what peers must agree about.

use std::fmt::Debug;
use std::hash::Hash;

use super::{Check, Invariant, PeerId, Promise, Protocol, Statement, Violation};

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
    /// checked, and at each observation all.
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
