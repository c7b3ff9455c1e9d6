//! Rules 1, 2 and 5: when a peer wants a link, and how it gets one from a cache node.

use super::Cx;
use super::counters::SERVER_CONTACTS;
use super::message::{Rank, Timer, ToPeer, ToServer};
use super::peer::{Peer, Role, Wait};
use crate::actor::PeerId;

impl Peer {
    const SPARE_HOSTS: usize = 2;
    /// The wait between asks doubles this often, after each round of the servers, so that a crowd thins itself out.
    const DOUBLINGS: u8 = 3;

    /// Rule 2 or rule 5, as the lost link was an ordinary or the preferred one.
    pub(super) fn lose_link(&mut self, cx: &mut Cx<'_>, neighbour: PeerId) {
        if !self.is_linked(neighbour) {
            return;
        }
        // The paper's reconnections are instant, so those under way count towards the degree.
        let degree = self.links.len() + usize::from(self.owed) + usize::from(self.lacks_preferred(cx));
        let was_preferred = self.preferred == Some(neighbour);
        self.unlink(cx, neighbour);
        let reconnect = f64::from(cx.settings().min_degree) / degree as f64;
        if !was_preferred && cx.rng().chance(reconnect) {
            self.owed += 1;
        }
    }

    /// Asks a server for cache nodes if links are wanted. For a newcomer that is rule 1.
    pub(super) fn pursue_links(&mut self, cx: &mut Cx<'_>) {
        let lacks_preferred = self.lacks_preferred(cx);
        let promised = self.links.len() + usize::from(lacks_preferred);
        self.owed = self.owed.max(usize::from(cx.settings().min_degree).saturating_sub(promised) as u16);
        if self.owed == 0 && !lacks_preferred {
            if self.asks > 0 {
                self.stop_waiting(Wait::Hosts);
                (self.asks, self.spare_hosts) = (0, Vec::new());
            }
            return;
        }
        let wanted = self.unplaced() + usize::from(self.preferred_is_unplaced(cx));
        let Some(&server) = self.servers.first().filter(|_| wanted > 0 && !self.is_waiting(Wait::Hosts)) else {
            return;
        };
        self.servers.rotate_left(1);
        cx.count(SERVER_CONTACTS, 1);
        self.ask(cx, server, wanted);
        let rounds = usize::from(self.asks) / self.servers.len();
        let least = cx.settings().timeout * (1 << rounds.min(Self::DOUBLINGS.into())) / 2;
        let wait = cx.rng().between(least, least * 2);
        cx.set_timer(wait, Timer::NoReply(self.waits.open(Wait::Hosts)));
        self.asks = self.asks.saturating_add(1);
    }

    /// Asks for enough cache nodes that `wanted` are left if all neighbours are among them.
    pub(super) fn ask(&self, cx: &mut Cx<'_>, server: PeerId, wanted: usize) {
        let hosts = (wanted + Self::SPARE_HOSTS + self.links.len()).try_into().unwrap_or(u16::MAX);
        ToServer::Ask { hosts, standing: self.standing(cx) }.send(cx, server);
    }

    pub(super) fn on_hosts(&mut self, cx: &mut Cx<'_>, hosts: &[PeerId]) {
        // A neighbour in the cache will do for rule 5. Otherwise degrees would creep up each time
        // that a bad network sends the cache nodes out of their seats.
        if self.preferred_is_unplaced(cx)
            && let Some(&host) = hosts.iter().find(|&&host| self.is_linked(host))
        {
            self.request(cx, Wait::ConnectPreferred(host));
        }
        self.spare_hosts.clear();
        let mut is_linked_to_all = true;
        for &host in hosts {
            is_linked_to_all &= self.is_linked(host);
            if !self.try_host(cx, host) && self.spare_hosts.len() < Self::SPARE_HOSTS && self.asks > 0 {
                self.spare_hosts.extend(self.is_fresh(cx, host).then_some(host));
            }
        }
        // In a small network there may be nobody left to connect to.
        let is_in_cache = matches!(self.role, Role::Cache(_));
        if is_linked_to_all && (is_in_cache || !hosts.is_empty()) {
            self.owed -= self.unplaced() as u16;
            self.has_joined |= is_in_cache;
        }
    }

    /// Adds one link that no rule asks for.
    pub(super) fn bridge(&mut self, cx: &mut Cx<'_>, host: PeerId) {
        if matches!(self.role, Role::Cache(_)) && self.room(cx) > 0 && self.is_fresh(cx, host) {
            self.owed += 1;
            self.request(cx, Wait::Connect(host));
        }
    }

    /// A node that filled up while the request was on its way refuses it.
    pub(super) fn on_connect(&mut self, cx: &mut Cx<'_>, from: PeerId, is_d_node: bool, rank: Rank) {
        let is_in_cache = matches!(self.role, Role::Cache(_));
        if is_in_cache {
            self.rank.rise_above(rank);
        }
        if self.is_linked(from) || (is_in_cache && self.room(cx) > 0) {
            self.link(cx, from, is_d_node);
            ToPeer::Accept { rank: self.rank }.send(cx, from);
        } else {
            ToPeer::Refuse.send(cx, from);
        }
    }

    pub(super) fn on_accept(&mut self, cx: &mut Cx<'_>, host: PeerId, rank: Rank) {
        if self.is_waiting(Wait::Connect(host)) {
            self.link(cx, host, false);
        } else if self.stop_waiting(Wait::ConnectPreferred(host)) && rank > self.rank {
            self.link(cx, host, false);
            self.preferred = Some(host);
        }
        self.disown(cx, host);
    }

    pub(super) fn on_refuse(&mut self, cx: &mut Cx<'_>, host: PeerId) {
        if self.stop_waiting(Wait::Connect(host)) || self.stop_waiting(Wait::ConnectPreferred(host)) {
            while self.spare_hosts.pop().is_some_and(|spare| !self.try_host(cx, spare)) {}
        }
    }

    /// Connects to `host` if it is a stranger and a link is wanted, and says whether it did.
    fn try_host(&mut self, cx: &mut Cx<'_>, host: PeerId) -> bool {
        let wait = if self.preferred_is_unplaced(cx) {
            Wait::ConnectPreferred(host)
        } else if self.unplaced() > 0 {
            Wait::Connect(host)
        } else {
            return false;
        };
        let is_fresh = self.is_fresh(cx, host);
        if is_fresh {
            self.request(cx, wait);
        }
        is_fresh
    }

    fn is_fresh(&self, cx: &Cx<'_>, host: PeerId) -> bool {
        host != cx.me() && !self.is_linked(host) && !self.is_connecting(host)
    }

    pub(super) fn is_connecting(&self, host: PeerId) -> bool {
        self.is_waiting(Wait::Connect(host)) || self.is_waiting(Wait::ConnectPreferred(host))
    }

    /// The ordinary links that are owed, and not yet asked of any cache node.
    pub(super) fn unplaced(&self) -> usize {
        usize::from(self.owed) - self.waits.iter().filter(|(_, wait)| matches!(wait, Wait::Connect(_))).count()
    }

    pub(super) fn lacks_preferred(&self, cx: &Cx<'_>) -> bool {
        cx.settings().preferred && matches!(self.role, Role::CNode) && self.preferred.is_none()
    }

    pub(super) fn preferred_host(&self) -> Option<PeerId> {
        self.waits.iter().find_map(|(_, &wait)| if let Wait::ConnectPreferred(host) = wait { Some(host) } else { None })
    }

    fn preferred_is_unplaced(&self, cx: &Cx<'_>) -> bool {
        self.lacks_preferred(cx) && self.preferred_host().is_none()
    }
}
