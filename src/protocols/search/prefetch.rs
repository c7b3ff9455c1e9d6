//! The memory that each method's messages will need. None of this changes what happens.

use super::node::Node;
use super::searcher::Prefetch;
use super::{flood, percolation, random_walk, ultra_peer};

impl Prefetch<flood::Message> for flood::Flooding {
    #[inline]
    fn prefetch_for(&self, node: &Node, flood::Message::Relay(query): &flood::Message) {
        node.prefetch(query);
    }
}

impl Prefetch<percolation::Message> for percolation::Percolating {
    #[inline]
    fn prefetch_for(&self, _: &Node, message: &percolation::Message) {
        match message {
            percolation::Message::ImplantContent(walk) => self.lists.prefetch(walk.key),
            percolation::Message::ImplantQuery { query, .. } | percolation::Message::Relay { query, .. } => {
                self.queries.prefetch(query);
                self.lists.prefetch(query.key);
            }
            percolation::Message::Implanted => {}
        }
    }
}

impl Prefetch<random_walk::Message> for random_walk::Walking {
    #[inline]
    fn prefetch_for(&self, node: &Node, message: &random_walk::Message) {
        match *message {
            random_walk::Message::Walk { query, step } => {
                node.prefetch_step(step);
                self.first.prefetch(query.key.0);
            }
            random_walk::Message::List(key) => self.first.prefetch(key.0),
            random_walk::Message::NeighbourLists(_) | random_walk::Message::AskForList => {}
        }
    }
}

impl Prefetch<ultra_peer::Message> for ultra_peer::TwoTiers {
    #[inline]
    fn prefetch_for(&self, node: &Node, message: &ultra_peer::Message) {
        match message {
            ultra_peer::Message::Relay(query) => {
                node.prefetch(query);
                self.lists.prefetch(query.key.0);
            }
            ultra_peer::Message::Attach { seeker, step, .. } => {
                node.prefetch_step(*step);
                self.lists.prefetch(seeker.content.0);
            }
            ultra_peer::Message::Attached => {}
        }
    }
}
