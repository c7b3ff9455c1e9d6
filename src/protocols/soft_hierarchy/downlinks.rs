//! The upper end of a link: taking dependants, letting them go, and moving entries as they do.

use smallvec::SmallVec;

use super::messages::{Errand, Journey, Message, Rank, Subtree, Timer};
use super::repair::ELDERS;
use super::settings::UplinkRule;
use super::supernode::Supernode;
use super::{Cx, NOTICES, SoftHierarchy};
use crate::actor::{Duration, PeerId};
use crate::protocols::tree_store;

/// Work on all dependants goes in batches with pauses, so that no one event is long at a hub.
const BATCH: usize = 256;
const PAUSE: Duration = Duration::from_millis(5);

/// Ends a hand-over that goes round a cycle. Deeper entries move when they are republished.
const DEEPEST: u8 = 32;

impl SoftHierarchy {
    pub(super) fn become_supernode(&mut self, cx: &mut Cx<'_>, arrival: u32) {
        let own = self.supernode.insert(Box::new(Supernode::new(arrival, cx.rng())));
        cx.set_timer(cx.settings().refresh, Timer::Patrol { rank: own.rank, from: 0 });
    }

    pub(super) fn on_attach(&mut self, cx: &mut Cx<'_>, from: PeerId, subtree: Option<Subtree>) {
        let takes = |own: &Supernode| match subtree {
            _ if own.attached.is_full() || own.children.roster().is_full() => own.has_dependant(from),
            Some(below) if cx.settings().uplink == UplinkRule::Ranked => (own.rank, cx.me()) < (below.rank, from),
            _ => true,
        };
        let Some(own) = self.supernode.as_deref_mut().filter(|own| takes(own)) else {
            cx.send(from, Message::Refuse);
            return self.drop_dependant(cx, from);
        };
        if !own.has_dependant(from) {
            cx.watch(from);
        }
        if let Some(subtree) = subtree {
            own.attached.remove(from);
            if own.children.renew(from, subtree, cx.now()) {
                self.make_room_for(cx, from);
            }
        } else {
            own.children.remove(from);
            let degree = own.degree();
            own.attached.renew(from, cx.now());
            if own.degree() > degree {
                self.on_gain(cx);
                self.refill_place(cx, degree as usize - 1);
            }
        }
        self.welcome(cx, from, subtree.map_or(0, |subtree| subtree.peers));
        self.note_change(cx);
    }

    /// Names the way round this supernode first. Under the top, that is its oldest children, the
    /// first of which takes over.
    fn welcome(&mut self, cx: &mut Cx<'_>, to: PeerId, peers: u32) {
        let uplink = self.uplink_peer();
        let Some(own) = &mut self.supernode else { return };
        let above = if uplink.is_some() { &self.memory.elders[..] } else { &[] };
        let below = own.children.oldest().take(if uplink.is_some() { 1 } else { ELDERS });
        let all = uplink.into_iter().chain(below).chain(above.iter().copied()).chain(own.attached.peers());
        let heirs: SmallVec<[PeerId; ELDERS]> = all.take(ELDERS).collect();
        if *own.heirs != *heirs {
            own.heirs = heirs[..].into();
        }
        let elders = own.heirs.clone();
        cx.send(to, Message::Welcome { rank: own.rank, peers, last_arrival: self.last_arrival, elders });
    }

    pub(super) fn drop_dependant(&mut self, cx: &mut Cx<'_>, peer: PeerId) {
        let Some(own) = &mut self.supernode else { return };
        if let Some(place) = own.attached.remove(peer) {
            self.backtrack(cx);
            self.refill_place(cx, place);
        } else if !own.children.remove(peer) {
            return;
        }
        self.unwatch(cx, peer);
        self.note_change(cx);
    }

    /// Drops a dependant that seems to be gone, and tells it in case it is not.
    pub(super) fn give_up_on_dependant(&mut self, cx: &mut Cx<'_>, peer: PeerId) {
        if self.supernode.as_ref().is_some_and(|own| own.has_dependant(peer)) {
            self.drop_dependant(cx, peer);
            self.tell_dropped(cx, peer, NOTICES);
            if self.uplink.is_none() {
                self.memory.remember(peer);
            }
        }
    }

    pub(super) fn tell_dropped(&self, cx: &mut Cx<'_>, peer: PeerId, times: u8) {
        if times > 0 && self.supernode.as_ref().is_some_and(|own| !own.has_dependant(peer)) {
            cx.send(peer, Message::Dropped);
            cx.set_timer(cx.settings().retry, Timer::Dropped { peer, times: times - 1 });
        }
    }

    /// Ends lapsed leases. They are those of live peers whose `Detach` was lost, which no failure
    /// detector reports.
    pub(super) fn patrol(&mut self, cx: &mut Cx<'_>, rank: Rank, from: usize) {
        let Some(own) = self.supernode.as_mut().filter(|own| own.rank == rank) else { return };
        let (settings, limit) = (cx.settings(), cx.now() - cx.settings().lease());
        let (attached, children) = (&own.attached, own.children.roster());
        let lapsed: Vec<_> = attached.lapsed(from, BATCH, limit).chain(children.lapsed(from, BATCH, limit)).collect();
        let unlisted: Vec<_> = own.directory.lapsed(from, BATCH, limit).collect();
        // A removal moves another peer into the batch, which is then looked at again.
        let next = if lapsed.is_empty() && unlisted.is_empty() { from + BATCH } else { from };
        if next < attached.len().max(children.len()).max(own.directory.len()) {
            cx.set_timer(PAUSE, Timer::Patrol { rank, from: next as u32 });
        } else {
            cx.set_timer(settings.refresh, Timer::Patrol { rank, from: 0 });
        }
        for peer in unlisted {
            own.directory.remove(peer);
        }
        for peer in lapsed {
            self.give_up_on_dependant(cx, peer);
        }
    }

    /// A new child takes its keys from the next child round the ring, or from this former leaf.
    fn make_room_for(&mut self, cx: &mut Cx<'_>, child: PeerId) {
        let Some(own) = &self.supernode else { return };
        match own.children.after(child) {
            Some(next) if own.children.subtree(next).is_some_and(|subtree| subtree.has_entries) => {
                cx.send(next, Message::HandOver { depth: 0 });
            }
            Some(_) => {}
            None => self.hand_over(cx, 0),
        }
    }

    /// The first attached peers hold further replicas of what this supernode holds. Another now has this `place`.
    fn refill_place(&mut self, cx: &mut Cx<'_>, place: usize) {
        if let Some(work) = self.work.as_mut().filter(|_| place + 1 < cx.settings().policy().replicas.into()) {
            tree_store::hand_over(&mut work.store, cx);
        }
    }

    /// Has every entry in the subtree passed on to wherever its key now leads.
    pub(super) fn hand_over(&mut self, cx: &mut Cx<'_>, depth: u8) {
        if let Some(work) = &mut self.work {
            tree_store::hand_over(&mut work.store, cx);
        }
        let Some(own) = &mut self.supernode else { return };
        if depth < DEEPEST && own.children.have_entries() && !std::mem::replace(&mut own.hand_over_is_set, true) {
            cx.set_timer(PAUSE, Timer::HandOver { depth: depth + 1, from: 0 });
        }
        if !own.directory.is_empty() && !std::mem::replace(&mut own.relist_is_set, true) {
            cx.set_timer(PAUSE, Timer::Relist(own.directory.len() as u32));
        }
    }

    pub(super) fn pass_hand_over_down(&mut self, cx: &mut Cx<'_>, depth: u8, from: usize) {
        let Some(own) = &mut self.supernode else { return };
        own.hand_over_is_set &= from > 0;
        for (child, subtree) in (from..from + BATCH).map_while(|place| own.children.at(place)) {
            if subtree.has_entries {
                cx.send(child, Message::HandOver { depth });
            }
        }
        if from + BATCH < own.children.roster().len() {
            cx.set_timer(PAUSE, Timer::HandOver { depth, from: (from + BATCH) as u32 });
        }
    }

    /// Registers the first `count` peers of the directory again, last first.
    pub(super) fn relist(&mut self, cx: &mut Cx<'_>, count: usize) {
        let Some(own) = &mut self.supernode else { return };
        let rest = count.saturating_sub(BATCH);
        let peers: Vec<_> = (rest..count).rev().filter_map(|place| own.directory.get(place)).collect();
        own.relist_is_set = rest > 0;
        if own.relist_is_set {
            cx.set_timer(PAUSE, Timer::Relist(rest as u32));
        }
        for &peer in &peers {
            own.directory.remove(peer);
        }
        for origin in peers {
            self.on_climb(cx, Journey::new(origin, Errand::Register));
        }
    }
}
