//! The observer's view of every peer at one instant.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::{PeerId, Protocol, Time, Truth};

/// The part of a [`View`] that does not depend on the protocol.
#[derive(Clone, Copy)]
pub(crate) struct Surroundings<'a> {
    pub now: Time,
    pub truth: &'a Truth,
    pub counters: &'a BTreeMap<&'static str, u64>,
    pub cut_off: &'a [PeerId],
    pub graph: Option<&'a dyn GivenGraph>,
    pub hosts: Option<&'a dyn HostClasses>,
    /// The totals of every life that has ended, in no order.
    pub departed: &'a [&'a [(PeerId, Totals)]],
    /// How many peers were live when a request was made, as the mean over all requests.
    pub live_at_requests: f64,
}

/// Counts of a peer's work, whose meaning is the protocol's.
pub(crate) type Totals = [u64; 4];

/// The scenario's topology.
pub(crate) trait GivenGraph {
    fn neighbours(&self, peer: PeerId) -> &[PeerId];
    /// Its name, where peers are divided into classes.
    fn class(&self, peer: PeerId) -> Option<&str>;
}

/// The scenario's classes of hosts. Those in none are in the class with index 0.
pub(crate) trait HostClasses: Send + Sync {
    fn is_honest(&self, peer: PeerId) -> bool;
    /// Names its IP address, if its class shares some.
    fn shared_host(&self, peer: PeerId) -> Option<u64>;
    fn index_and_name(&self, peer: PeerId) -> (usize, &str);
}

/// The state of every live peer, for invariants and figures. No handler ever gets one.
pub struct View<'a, P: Protocol> {
    /// By class of hosts.
    pub(crate) settings: Vec<&'a P::Settings>,
    /// In ascending order of address, each with the number of messages that it has received.
    pub(crate) peers: Cow<'a, [(PeerId, &'a P, u64)]>,
    pub(crate) servers: Cow<'a, [(PeerId, &'a P, u64)]>,
    pub(crate) around: Surroundings<'a>,
}

impl<'a, P: Protocol> View<'a, P> {
    /// The true time.
    pub fn now(&self) -> Time {
        self.around.now
    }

    /// The protocol's settings, as `[protocol]` gives them.
    pub fn settings(&self) -> &'a P::Settings {
        self.settings[0]
    }

    /// The settings that `peer` has, which its class of hosts may override.
    pub fn settings_of(&self, peer: PeerId) -> &'a P::Settings {
        self.settings[self.around.hosts.map_or(0, |hosts| hosts.index_and_name(peer).0)]
    }

    /// The name of the `[[hosts]]` class that `peer` is in, if any.
    pub fn hosts(&self, peer: PeerId) -> Option<&'a str> {
        let (index, name) = self.around.hosts?.index_and_name(peer);
        (index > 0).then_some(name)
    }

    /// The claims and writes so far.
    pub fn truth(&self) -> &'a Truth {
        self.around.truth
    }

    /// How many honest peers are live.
    pub fn len(&self) -> usize {
        self.peers.len().saturating_sub(self.around.truth.live_adversaries)
    }

    /// Whether no honest peer is live.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Every live honest peer, joined or not, in ascending order. Servers are not peers.
    pub fn peers(&self) -> impl Iterator<Item = (PeerId, &'a P)> + '_ {
        self.everyone().filter(|&(peer, _)| self.around.truth.is_honest(peer))
    }

    /// The [`peers`](Self::peers) and the live adversaries, for a structure that both are part of.
    pub fn everyone(&self) -> impl Iterator<Item = (PeerId, &'a P)> + '_ {
        self.peers.iter().map(|&(peer, state, _)| (peer, state))
    }

    /// Every live server.
    pub fn servers(&self) -> impl Iterator<Item = (PeerId, &'a P)> + '_ {
        self.servers.iter().map(|&(server, state, _)| (server, state))
    }

    /// Whether `peer` is live and not [honest](Truth::is_honest). Its state then proves nothing.
    pub fn is_adversary(&self, peer: PeerId) -> bool {
        !self.around.truth.is_honest(peer) && self.find(peer).is_some()
    }

    /// The state of `peer`, if it is live, be it honest or not.
    pub fn get(&self, peer: PeerId) -> Option<&'a P> {
        self.find(peer).map(|&(_, state, _)| state)
    }

    /// How many messages a live peer has received since it started, heartbeats included.
    pub fn received(&self, peer: PeerId) -> u64 {
        self.find(peer).map_or(0, |&(_, _, received)| received)
    }

    /// What the clock of `peer` reads, which a fault may have made drift.
    pub fn clock(&self, peer: PeerId) -> Time {
        self.around.truth.clock(peer, self.around.now)
    }

    /// The neighbours that the scenario's `[topology]` gives `peer`, in ascending order, whether or not they are up.
    pub fn neighbours(&self, peer: PeerId) -> &'a [PeerId] {
        self.around.graph.filter(|_| !peer.is_server()).map_or(&[], |graph| graph.neighbours(peer))
    }

    /// The class of `peer`, in a topology that mixes several degree laws.
    pub fn class(&self, peer: PeerId) -> Option<&'a str> {
        self.around.graph?.class(peer)
    }

    /// The sum of every [`Context::count`](super::Context::count) of this name so far.
    pub fn counter(&self, name: &str) -> u64 {
        self.around.counters.get(name).copied().unwrap_or(0)
    }

    /// The live honest peers that the overlay's links do not join to its largest component.
    pub fn outside_largest_component(&self) -> &'a [PeerId] {
        self.around.cut_off
    }

    /// The [totals](Protocol::totals) of every life that has ended, in no fixed order.
    pub fn departed(&self) -> impl Iterator<Item = (PeerId, [u64; 4])> + 'a {
        self.around.departed.iter().copied().flatten().copied()
    }

    /// How many peers were live when a request was made, as the mean over all requests so far.
    pub fn live_at_requests(&self) -> f64 {
        self.around.live_at_requests
    }

    /// The same instant, showing one part of each peer.
    #[doc(hidden)]
    pub fn part<Q: Protocol>(
        &self,
        settings_of: fn(&P::Settings) -> &Q::Settings,
        part: fn(&P) -> Option<&Q>,
    ) -> View<'a, Q> {
        let settings = self.settings.iter().map(|&whole| settings_of(whole)).collect();
        let parts = |wholes: &[(PeerId, &'a P, u64)]| {
            wholes.iter().filter_map(|&(peer, state, received)| Some((peer, part(state)?, received))).collect()
        };
        View { settings, peers: parts(&self.peers), servers: parts(&self.servers), around: self.around }
    }

    fn find(&self, peer: PeerId) -> Option<&(PeerId, &'a P, u64)> {
        let list = if peer.is_server() { &self.servers } else { &self.peers };
        // Peers are numbered as they join, so until one has departed each is in the place of its number.
        let in_place = list.get(peer.number() as usize).filter(|entry| entry.0 == peer);
        in_place.or_else(|| list.binary_search_by_key(&peer, |entry| entry.0).ok().map(|place| &list[place]))
    }
}
