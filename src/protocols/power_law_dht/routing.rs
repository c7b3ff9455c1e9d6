//! The way of a key: up to the top by the largest neighbours, then down the tree by hashes.

use super::messages::{Journey, Message};
use super::settings::Ascent;
use super::{Cx, PowerLawDht};
use crate::actor::PeerId;
use crate::protocols::tree_store::{self, Query, private_hash};

#[derive(Clone, Copy)]
enum Leg {
    Climb,
    Escape,
    Descend,
}

fn forward(cx: &mut Cx<'_>, to: PeerId, leg: Leg, journey: Journey) {
    let Some(trail) = journey.trail.step(to, leg as u8) else { return };
    let wrap = match leg {
        Leg::Climb => Message::Climb,
        Leg::Escape => Message::Escape,
        Leg::Descend => Message::Descend,
    };
    cx.send(to, wrap(Journey { trail, ..journey }));
}

impl PowerLawDht {
    /// Every other try escapes from the start, in case a large neighbour on the way is down.
    pub(super) fn set_out(&mut self, cx: &mut Cx<'_>, journey: Journey, attempt: u8) {
        if attempt % 2 == 1 && cx.settings().ascent == Ascent::Escape {
            self.escape(cx, journey);
        } else {
            self.climb(cx, journey);
        }
    }

    pub(super) fn climb(&mut self, cx: &mut Cx<'_>, journey: Journey) {
        match self.uphill {
            _ if self.is_top() => self.escape(cx, journey),
            Some(uphill) => forward(cx, uphill, Leg::Climb, journey),
            None if cx.settings().ascent == Ascent::Escape => self.escape(cx, journey),
            None => {}
        }
    }

    pub(super) fn escape(&mut self, cx: &mut Cx<'_>, journey: Journey) {
        let Some(top) = &self.top else { return };
        if let Some(via) = top.via {
            return forward(cx, via, Leg::Escape, journey);
        }
        let Journey { origin, trail, query } = journey;
        for query in query.copies(cx.settings().policy()) {
            self.descend(cx, Journey { origin, trail, query });
        }
    }

    /// The node's own permutation of the key falls in one of equal intervals, one for each child.
    pub(super) fn child_for(&self, query: &mut Query) -> Option<PeerId> {
        let count = Some(self.children.len()).filter(|&count| count > 0 && !query.is_deposit())?;
        let interval = (u128::from(private_hash(self.secret, query.key().0)) * count as u128) >> u64::BITS;
        Some(self.children[(interval as usize + query.fork(count)) % count])
    }

    pub(super) fn descend(&mut self, cx: &mut Cx<'_>, mut journey: Journey) {
        if let Some(child) = self.child_for(&mut journey.query) {
            forward(cx, child, Leg::Descend, journey);
        } else if self.is_in_tree() || journey.query.is_deposit() {
            tree_store::serve(self, cx, journey.origin, journey.trail.hops, &journey.query);
        }
    }
}
