//! Rules 3 and 4: a peer's term in the cache, and the search for its successor.

use super::Cx;
use super::counters::{EXAMINED, EXAMINED_IN_VAIN, FAILED_REPLACEMENTS, REPLACEMENTS};
use super::message::{Candidates, Need, Rank, Standing, Timer, ToPeer, ToServer};
use super::peer::{Handover, Peer, Role, Seat, Wait};
use super::settings::Settings;
use crate::actor::PeerId;

impl Peer {
    /// The chain is followed no further, since it can loop where c-nodes have served again.
    const MOST_EXAMINED: u8 = 16;

    pub(super) fn standing(&self, cx: &Cx<'_>) -> Standing {
        match self.role {
            Role::DNode => Standing::DNode,
            // Its preferred link becomes an ordinary one, and it should then take two more.
            Role::CNode if self.room(cx) > 2 => Standing::Spare,
            _ => Standing::Unfit,
        }
    }

    /// A cache cannot refill if every peer is full, so a full c-node that learns of an empty one
    /// drops half of its links, and makes no more than it must.
    pub(super) fn make_room(&mut self, cx: &mut Cx<'_>) {
        if matches!(self.role, Role::CNode) && self.standing(cx) == Standing::Unfit {
            self.owed -= self.unplaced() as u16;
            let mut ordinary: Vec<PeerId> = self.neighbours().filter(|&peer| Some(peer) != self.preferred).collect();
            cx.rng().shuffle(&mut ordinary);
            for &neighbour in ordinary.iter().skip(usize::from(cx.settings().capacity - 1) / 2) {
                self.unlink(cx, neighbour);
                ToPeer::Unlink.send(cx, neighbour);
            }
        }
    }

    /// The server has given this peer a vacant seat beside these `hosts`.
    pub(super) fn on_seated(&mut self, cx: &mut Cx<'_>, server: PeerId, hosts: &[PeerId]) {
        if self.standing(cx) == Standing::Unfit {
            return self.retire_unless_seated(cx, server);
        }
        // It no longer needs a preferred link, but it does need some link to the other cache nodes.
        let connecting = self.preferred_host().filter(|&host| self.stop_waiting(Wait::ConnectPreferred(host)));
        if let Some(host) = connecting.filter(|&host| !self.is_linked(host)) {
            self.owed += 1;
            self.request(cx, Wait::Connect(host));
        } else if self.lacks_preferred(cx) && !hosts.iter().any(|&host| self.is_linked(host)) {
            self.owed += 1;
        }
        self.enter_cache(cx, server, None);
    }

    fn enter_cache(&mut self, cx: &mut Cx<'_>, server: PeerId, replaced: Option<PeerId>) {
        let was_d_node = self.is_d_node();
        (self.role, self.preferred, self.replaced) =
            (Role::Cache(Seat { server, unconfirmed: 0, checks_since_wave: 0 }), None, replaced);
        self.terms = self.terms.wrapping_add(1);
        cx.set_timer(cx.settings().renew_every(), Timer::Renew(self.terms));
        if was_d_node {
            self.announce(cx, replaced);
        }
    }

    pub(super) fn renew(&mut self, cx: &mut Cx<'_>) {
        let Role::Cache(seat) = &mut self.role else { return };
        if seat.unconfirmed >= Settings::RENEWALS_A_LEASE {
            return self.step_down(cx);
        }
        seat.unconfirmed += 1;
        ToServer::Renew { replaces: self.replaced }.send(cx, seat.server);
        cx.set_timer(cx.settings().renew_every(), Timer::Renew(self.terms));
    }

    pub(super) fn on_renewed(&mut self, cx: &mut Cx<'_>, server: PeerId, vacancy: Option<Need>) {
        let Some(seat) = self.seat_at(server) else { return self.retire_unless_seated(cx, server) };
        seat.unconfirmed = 0;
        if let Some(need) = vacancy {
            // In a quiet network nobody would come to ask for the seat.
            let d_nodes = self.d_node_neighbours();
            let invited = cx.rng().pick(&d_nodes).copied().or_else(|| cx.rng().pick(&self.links).map(|link| link.peer));
            invited.into_iter().for_each(|neighbour| ToPeer::Invite { server, need }.send(cx, neighbour));
        }
    }

    pub(super) fn on_invite(&mut self, cx: &mut Cx<'_>, server: PeerId, need: Need) {
        if !self.servers.contains(&server) {
            return;
        }
        if need == Need::Dire {
            self.make_room(cx);
        }
        if self.standing(cx) != Standing::Unfit {
            self.ask(cx, server, 0);
        }
    }

    pub(super) fn on_dismissed(&mut self, cx: &mut Cx<'_>, server: PeerId) {
        if self.seat_at(server).is_some() {
            self.step_down(cx);
        }
    }

    /// Leaves the cache without a successor, and makes one link to those who are now in it.
    fn step_down(&mut self, cx: &mut Cx<'_>) {
        self.role = Role::CNode;
        self.owed += u16::from(!cx.settings().preferred && self.room(cx) > 0);
    }

    fn seat_at(&mut self, server: PeerId) -> Option<&mut Seat> {
        match &mut self.role {
            Role::Cache(seat) if seat.server == server => Some(seat),
            _ => None,
        }
    }

    /// Corrects a server that lists this peer by mistake.
    fn retire_unless_seated(&mut self, cx: &mut Cx<'_>, server: PeerId) {
        let is_handing_over = matches!(&self.role, Role::Retiring(handover) if handover.server == server);
        if !is_handing_over && self.seat_at(server).is_none() {
            ToServer::Retire.send(cx, server);
        }
    }

    /// Rule 3: a cache node that reaches degree C looks for a d-node, first among its neighbours.
    pub(super) fn retire_if_full(&mut self, cx: &mut Cx<'_>) {
        if let Role::Cache(Seat { server, .. }) = self.role
            && self.room(cx) == 0
        {
            let mut candidates = self.d_node_neighbours();
            cx.rng().shuffle(&mut candidates);
            let handover = Handover { server, candidates, next_in_chain: self.replaced, examined: 1 };
            self.role = Role::Retiring(Box::new(handover));
            self.seek_successor(cx);
        }
    }

    pub(super) fn seek_successor(&mut self, cx: &mut Cx<'_>) {
        let Role::Retiring(handover) = &mut self.role else { return };
        if let Some(candidate) = handover.candidates.pop() {
            self.request(cx, Wait::Offer(candidate));
        } else if let Some(earlier) = handover.next_in_chain.take().filter(|_| handover.examined < Self::MOST_EXAMINED)
        {
            handover.examined += 1;
            self.request(cx, Wait::Examine(earlier));
        } else {
            cx.count(FAILED_REPLACEMENTS, 1);
            cx.count(EXAMINED_IN_VAIN, handover.examined.into());
            ToServer::Retire.send(cx, handover.server);
            self.role = Role::CNode;
        }
    }

    pub(super) fn on_examine(&self, cx: &mut Cx<'_>, from: PeerId) {
        let candidates = Candidates { d_nodes: self.d_node_neighbours(), replaced: self.replaced };
        ToPeer::Candidates(Box::new(candidates)).send(cx, from);
    }

    pub(super) fn on_candidates(&mut self, cx: &mut Cx<'_>, from: PeerId, candidates: Candidates) {
        if self.stop_waiting(Wait::Examine(from))
            && let Role::Retiring(handover) = &mut self.role
        {
            let me = cx.me();
            let others = candidates.d_nodes.into_iter().filter(|&peer| peer != me);
            handover.candidates.extend(others.take(usize::from(cx.settings().capacity) + 1));
            cx.rng().shuffle(&mut handover.candidates);
            handover.next_in_chain = candidates.replaced.filter(|&peer| peer != me);
            self.seek_successor(cx);
        }
    }

    /// A d-node takes the first seat that it is offered, so two seats cannot claim it.
    pub(super) fn on_offer(&mut self, cx: &mut Cx<'_>, from: PeerId, server: PeerId, rank: Rank) {
        if self.is_d_node() && self.servers.contains(&server) {
            if cx.settings().preferred {
                self.link(cx, from, false);
            }
            self.enter_cache(cx, server, Some(from));
            self.rank.rise_above(rank);
            ToServer::Renew { replaces: Some(from) }.send(cx, server);
        }
        if self.replaced == Some(from) { ToPeer::TakeSeat { rank: self.rank } } else { ToPeer::Decline }.send(cx, from);
    }

    /// Rule 4: the new c-node keeps a preferred link to its successor.
    pub(super) fn on_take_seat(&mut self, cx: &mut Cx<'_>, successor: PeerId) {
        if self.stop_waiting(Wait::Offer(successor))
            && let Role::Retiring(handover) = &self.role
        {
            cx.count(REPLACEMENTS, 1);
            cx.count(EXAMINED, handover.examined.into());
            self.role = Role::CNode;
            self.note_role(successor, false);
            if cx.settings().preferred {
                self.link(cx, successor, false);
                self.preferred = Some(successor);
            }
        }
    }

    pub(super) fn on_decline(&mut self, cx: &mut Cx<'_>, candidate: PeerId) {
        if self.stop_waiting(Wait::Offer(candidate)) {
            self.note_role(candidate, false);
            self.seek_successor(cx);
        }
    }

    fn d_node_neighbours(&self) -> Vec<PeerId> {
        self.links.iter().filter(|link| link.is_d_node).map(|link| link.peer).collect()
    }
}
