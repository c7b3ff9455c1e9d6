//! What searches cost, and which peers carry them.

use std::collections::BTreeMap;

use serde::Serialize;

use super::node::Work;
use super::settings::Shared;
use crate::actor::Figures;

/// What the figures need of one live peer.
pub(super) struct PeerFigures<'a> {
    pub work: &'a Work,
    pub received: u64,
    pub class: Option<&'a str>,
    pub pointers: usize,
}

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
    fn add(&mut self, work: &Work, received: u64) {
        self.peers += 1;
        self.reached += u64::from(work.reached);
        self.relayed += u64::from(work.relayed);
        self.received += received;
    }

    fn load(&self, searches: f64) -> Load {
        let mean = |total: u64| total as f64 / self.peers as f64;
        let (reached, relayed) = (mean(self.reached) / searches, mean(self.relayed) / searches);
        Load { peers: self.peers, reached, relayed, received: mean(self.received) }
    }
}

/// A departed peer takes its searches and its work with it, so the ratios also hold under churn.
pub(super) fn report(shared: &Shared, peers: &mut dyn Iterator<Item = PeerFigures<'_>>, figures: &mut Figures) {
    let (mut everyone, mut classes) = (Group::default(), BTreeMap::<&str, Group>::new());
    let (mut searches, mut relays, mut all_pointers) = (0.0, 0.0, Vec::new());
    for PeerFigures { work, received, class, pointers } in peers {
        all_pointers.push(pointers as u64);
        searches += f64::from(work.asked);
        relays += work.relays as f64;
        everyone.add(work, received);
        if let Some(class) = class {
            classes.entry(class).or_default().add(work, received);
        }
    }
    if let Some(flood) = shared.flood_relays {
        figures.set("traffic", relays / searches / flood as f64);
    }
    let overall = everyone.load(searches);
    figures.set("reached", overall.reached);
    figures.set("relayed", overall.relayed);
    if shared.refresh.is_some() {
        figures.distribution("pointers", all_pointers);
    }
    let loads = classes.iter().map(|(class, group)| (class, group.load(searches)));
    figures.set("classes", loads.collect::<BTreeMap<_, _>>());
}
