//! What searches cost, and which peers carry them.

use std::collections::BTreeMap;

use serde::Serialize;

use super::settings::Shared;
use crate::actor::{Figures, PeerId, Protocol, View};

/// Totals over some peers, the departed too.
#[derive(Default)]
struct Group {
    lives: u64,
    asked: u64,
    relays: u64,
    reached: u64,
    relayed: u64,
    /// Those that are live, and the messages that they have received.
    peers: u64,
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
    /// `received` is given for a live peer.
    fn add(&mut self, [asked, reached, relayed, relays]: [u64; 4], received: Option<u64>) {
        self.lives += 1;
        self.asked += asked;
        self.reached += reached;
        self.relayed += relayed;
        self.relays += relays;
        self.peers += u64::from(received.is_some());
        self.received += received.unwrap_or(0);
    }

    /// `presence` is the share of all lives that were under way at a search.
    fn load(&self, searches: f64, presence: f64) -> Load {
        let share = |total: u64| total as f64 / (self.lives as f64 * presence) / searches;
        let received = self.received as f64 / self.peers as f64;
        Load { peers: self.peers, reached: share(self.reached), relayed: share(self.relayed), received }
    }
}

/// Departed peers' work counts, so that nothing after a search changes its figures.
pub(super) fn report<P: Protocol>(
    shared: &Shared,
    view: &View<'_, P>,
    pointers: impl Fn(&P) -> usize,
    figures: &mut Figures,
) {
    let (mut everyone, mut classes) = (Group::default(), BTreeMap::<&str, Group>::new());
    let mut add = |peer: PeerId, work: [u64; 4], received: Option<u64>| {
        everyone.add(work, received);
        if let Some(class) = view.class(peer) {
            classes.entry(class).or_default().add(work, received);
        }
    };
    for (peer, state) in view.peers() {
        add(peer, state.totals().unwrap_or_default(), Some(view.received(peer)));
    }
    view.departed().for_each(|(peer, work)| add(peer, work, None));
    let (searches, presence) = (everyone.asked as f64, view.live_at_requests() / everyone.lives as f64);
    if let Some(flood) = shared.flood_relays {
        figures.set("traffic", everyone.relays as f64 / searches / flood as f64);
    }
    let overall = everyone.load(searches, presence);
    figures.set("reached", overall.reached);
    figures.set("relayed", overall.relayed);
    if shared.refresh.is_some() {
        figures.distribution("pointers", view.peers().map(|(_, state)| pointers(state) as u64));
    }
    let loads = classes.iter().map(|(class, group)| (class, group.load(searches, presence)));
    figures.set("classes", loads.collect::<BTreeMap<_, _>>());
}
