//! FindUP and the routing of keys: up the uplinks to the top, then down.

use super::messages::{Errand, Journey, Message, Timer};
use super::settings::{FindUpRule, UplinkRule};
use super::{Cx, SoftHierarchy};
use crate::actor::{Answer, PeerId};
use crate::protocols::support::Ticket;
use crate::protocols::tree_store::{self, Query, Step, Trail};

#[derive(Clone, Copy)]
enum Leg {
    Climb,
    Descend,
    Deliver,
}

fn forward(cx: &mut Cx<'_>, to: PeerId, leg: Leg, journey: Journey) {
    let Some(trail) = journey.trail.step(to, leg as u8) else { return };
    let wrap = match leg {
        Leg::Climb => Message::Climb,
        Leg::Descend => Message::Descend,
        Leg::Deliver => Message::Deliver,
    };
    cx.send(to, wrap(Journey { trail, ..journey }));
}

/// Sends `errand` to the top of the tree that `peer` is in, which answers `origin`.
pub(super) fn send_through(cx: &mut Cx<'_>, peer: PeerId, origin: PeerId, errand: Errand) {
    forward(cx, peer, Leg::Climb, Journey::new(origin, errand));
}

impl SoftHierarchy {
    /// Starts a journey. A peer that is in no tree goes through one that it remembers.
    pub(super) fn set_out(&mut self, cx: &mut Cx<'_>, errand: Errand) {
        let journey = Journey::new(cx.me(), errand);
        if self.uplink.is_some() || (self.supernode.is_some() && self.has_joined) {
            self.on_climb(cx, journey);
        } else if let Some(peer) = self.memory.in_turn(self.searches.saturating_sub(1) as usize, cx.me()) {
            forward(cx, peer, Leg::Climb, journey);
        }
    }

    pub(super) fn try_find(&mut self, cx: &mut Cx<'_>, find: Ticket) {
        let finds = &mut self.work(cx.rng()).finds;
        if finds.get_mut(find).is_some_and(|&mut (_, deadline)| cx.now() < deadline) {
            cx.set_timer(cx.settings().retry, Timer::Find(find));
            self.set_out(cx, Errand::Find(find));
        } else {
            finds.close(find);
        }
    }

    pub(super) fn on_picked(&mut self, cx: &mut Cx<'_>, found: PeerId, find: Ticket, hops: u8) {
        if let Some((op, _)) = self.work.as_mut().and_then(|work| work.finds.close(find)) {
            cx.finish(op, Answer::after_hops(hops.into()).peer(found));
        }
    }

    /// Under the sketched FindUP, stores the peer's own entry.
    pub(super) fn register(&mut self, cx: &mut Cx<'_>) {
        if cx.settings().find_up == FindUpRule::Sketch {
            self.set_out(cx, Errand::Register);
        }
    }

    pub(super) fn on_climb(&mut self, cx: &mut Cx<'_>, mut journey: Journey) {
        if let (Errand::Sample { degree, .. }, Some(own), 1) =
            (&mut journey.errand, &self.supernode, journey.trail.hops)
        {
            *degree = own.degree();
        }
        match self.uplink_peer() {
            Some(uplink) => forward(cx, uplink, Leg::Climb, journey),
            None => self.turn_at_top(cx, journey),
        }
    }

    fn turn_at_top(&mut self, cx: &mut Cx<'_>, mut journey: Journey) {
        let Some(own) = &self.supernode else { return };
        let Journey { origin, trail, .. } = journey;
        match journey.errand {
            Errand::Merge(_) if origin == cx.me() => {}
            Errand::Merge(rank) if (rank, origin) < (own.rank, cx.me()) => self.on_found(cx, origin, 0),
            Errand::Join { ref mut arrival } => {
                self.last_arrival = self.last_arrival.saturating_add(1);
                *arrival = self.last_arrival;
                self.descend(cx, journey);
            }
            Errand::Query(query) => {
                for copy in query.copies(cx.settings().policy()) {
                    self.descend_by_key(cx, origin, trail, copy);
                }
            }
            _ => self.descend(cx, journey),
        }
    }

    pub(super) fn descend(&mut self, cx: &mut Cx<'_>, journey: Journey) {
        match journey.errand {
            Errand::Query(query) => self.descend_by_key(cx, journey.origin, journey.trail, query),
            Errand::Merge(_) | Errand::Scout { .. } => self.descend_by_weight(cx, journey),
            _ if cx.settings().find_up == FindUpRule::Sketch => self.descend_as_sketched(cx, journey),
            Errand::Register => {}
            _ => self.descend_by_weight(cx, journey),
        }
    }

    /// Picks one of the subtree's peers, each as likely as the next, and takes a step towards it.
    fn descend_by_weight(&mut self, cx: &mut Cx<'_>, mut journey: Journey) {
        let Some(own) = &self.supernode else { return };
        let index = match journey.errand {
            Errand::Scout { place, .. } => u64::from(place % own.peers()),
            _ => cx.rng().below(own.peers().into()),
        };
        let Some(below) = index.checked_sub(own.degree().into()) else {
            // Only these two need the peer itself. The others want its supernode, which is this one.
            let needs_peer = matches!(journey.errand, Errand::Find(_) | Errand::Scout { .. });
            return match own.attached.get(index as usize) {
                Some(peer) if needs_peer => forward(cx, peer, Leg::Deliver, journey),
                _ => self.deliver(cx, journey),
            };
        };
        let Some((child, subtree, within)) = own.children.holding(below) else { return };
        match &mut journey.errand {
            // A top can attach only to an older supernode, and those further down are younger still.
            Errand::Merge(rank) if (*rank, journey.origin) <= (subtree.rank, child) => {
                return self.deliver(cx, journey);
            }
            Errand::Scout { place, .. } => *place = within as u32,
            _ => {}
        }
        forward(cx, child, Leg::Descend, journey);
    }

    fn descend_as_sketched(&mut self, cx: &mut Cx<'_>, journey: Journey) {
        let Some(own) = &mut self.supernode else { return };
        let is_entry = matches!(journey.errand, Errand::Register);
        let hash = if is_entry { journey.origin.number() } else { cx.rng().bits() };
        let child = own.children.for_key(hash).next();
        if let Some(child) = child {
            forward(cx, child, Leg::Descend, journey);
        } else if is_entry {
            if !own.directory.is_full() {
                own.directory.renew(journey.origin, cx.now());
                self.note_change(cx);
            }
        } else if let Some(peer) = own.directory.get(cx.rng().index(own.directory.len())) {
            forward(cx, peer, Leg::Deliver, journey);
        } else {
            cx.count("empty_leaves", 1);
        }
    }

    fn descend_by_key(&mut self, cx: &mut Cx<'_>, origin: PeerId, trail: Trail, mut query: Box<Query>) {
        let Some(own) = &self.supernode else { return };
        let step = own.step_down(&mut query);
        let journey = Journey { origin, trail, errand: Errand::Query(query) };
        match step {
            Some(Step::Through(child)) => forward(cx, child, Leg::Descend, journey),
            Some(Step::To(attached)) => forward(cx, attached, Leg::Deliver, journey),
            None => self.deliver(cx, journey),
        }
    }

    /// The journey has picked this peer.
    pub(super) fn deliver(&mut self, cx: &mut Cx<'_>, journey: Journey) {
        let Journey { origin, trail, .. } = journey;
        match (&journey.errand, &self.supernode) {
            (&Errand::Find(find), _) => cx.send(origin, Message::Picked { find, hops: trail.hops }),
            (&Errand::Scout { rank, .. }, _) => self.scout(cx, origin, rank),
            (Errand::Query(query), _) => {
                tree_store::serve(self, cx, origin, trail.hops, query);
                self.note_change(cx);
            }
            (Errand::Register, _) => {}
            (_, None) => {
                if let Some(supernode) = self.uplink_peer() {
                    forward(cx, supernode, Leg::Deliver, journey);
                }
            }
            (&Errand::Join { arrival }, Some(own)) => {
                cx.send(origin, Message::Found { arrival: arrival.max(own.rank.arrival.saturating_add(1)) });
            }
            (Errand::Merge(_), Some(_)) => cx.send(origin, Message::Found { arrival: 0 }),
            (&Errand::Sample { rank, uplink, degree }, Some(own)) => {
                let is_allowed = cx.settings().uplink == UplinkRule::Paper || (own.rank, cx.me()) < (rank, origin);
                if own.degree() > degree && is_allowed && ![origin, uplink].contains(&cx.me()) {
                    cx.send(origin, Message::Larger { than: uplink });
                }
            }
        }
    }
}
