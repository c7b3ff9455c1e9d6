//! What searches cost, and which peers carry them.

use std::collections::BTreeMap;

use serde::Serialize;

use super::method::Method;
use super::node::Tally;
use super::searcher::Searcher;
use crate::actor::{Figures, View};

/// Totals over some live peers.
#[derive(Default)]
struct Group {
    peers: u64,
    reached: u64,
    relayed: u64,
    received: u64,
}

#[derive(Serialize)]
struct Load {
    peers: u64,
    /// The share of these peers that a search gets to.
    reached: f64,
    /// The share of them that relay it.
    relayed: f64,
    /// The mean number of messages of any kind that each has received.
    received: f64,
}

impl Group {
    fn add(&mut self, tally: &Tally, received: u64) {
        self.peers += 1;
        self.reached += u64::from(tally.reached);
        self.relayed += u64::from(tally.relayed);
        self.received += received;
    }

    fn load(&self, searches: f64) -> Load {
        let mean = |total: u64| total as f64 / self.peers as f64;
        let (reached, relayed) = (mean(self.reached) / searches, mean(self.relayed) / searches);
        Load { peers: self.peers, reached, relayed, received: mean(self.received) }
    }
}

/// A departed peer takes its searches and its work with it, so the ratios also hold under churn.
pub(super) fn report<M: Method>(view: &View<'_, Searcher<M>>, figures: &mut Figures) {
    let (mut everyone, mut classes) = (Group::default(), BTreeMap::<&str, Group>::new());
    let (mut searches, mut relays) = (0.0, 0.0);
    for (peer, state) in view.peers() {
        let (tally, received) = (&state.node.tally, view.received(peer));
        searches += f64::from(tally.asked);
        relays += tally.relays as f64;
        everyone.add(tally, received);
        if let Some(class) = view.class(peer) {
            classes.entry(class).or_default().add(tally, received);
        }
    }
    let shared = view.settings().as_ref();
    if let Some(flood) = shared.flood_relays {
        figures.set("traffic", relays / searches / flood as f64);
    }
    let overall = everyone.load(searches);
    figures.set("reached", overall.reached);
    figures.set("relayed", overall.relayed);
    if shared.refresh.is_some() {
        figures.distribution("pointers", view.peers().map(|(_, state)| state.method.pointers(view.now()) as u64));
    }
    let loads = classes.iter().map(|(class, group)| (class, group.load(searches)));
    figures.set("classes", loads.collect::<BTreeMap<_, _>>());
}
