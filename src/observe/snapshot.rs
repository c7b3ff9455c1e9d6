//! All peers at one instant, with the protocol's type hidden from the observer.

use crate::actor::{Check, Figures, Invariant, PeerId, Place, Protocol, Surroundings, View, Violation};

/// One live peer, as the observer needs it.
pub(crate) struct LivePeer<'a> {
    pub peer: PeerId,
    pub has_joined: bool,
    pub links: &'a [PeerId],
}

pub(crate) trait Snapshot {
    /// How many peers are live.
    fn len(&self) -> usize;
    /// Shows every live peer, in ascending order.
    fn each_peer(&self, visit: &mut dyn FnMut(LivePeer<'_>));
    /// How many messages each live peer has received, in the same order.
    fn received(&self) -> Vec<u64>;
    fn places(&self) -> Vec<Place>;
    /// The state of each of the protocol's invariants.
    fn check(&self, around: Surroundings<'_>) -> Vec<Result<(), Violation>>;
    fn figures(&self, around: Surroundings<'_>) -> Figures;
    fn spared(&self, around: Surroundings<'_>) -> Option<Vec<PeerId>>;
}

/// The [`Snapshot`] of one protocol.
pub(crate) struct SnapshotOf<'a, P: Protocol> {
    settings: &'a P::Settings,
    invariants: &'a [Invariant<P>],
    peers: Vec<(PeerId, &'a P, u64)>,
    servers: Vec<(PeerId, &'a P, u64)>,
}

impl<'a, P: Protocol> SnapshotOf<'a, P> {
    /// `live` holds each live peer and server with its count of received messages, in order of address.
    pub fn new(settings: &'a P::Settings, invariants: &'a [Invariant<P>], mut live: Vec<(PeerId, &'a P, u64)>) -> Self {
        // Emulated servers come after all peers.
        let servers = live.split_off(live.partition_point(|(peer, ..)| !peer.is_server()));
        Self { settings, invariants, peers: live, servers }
    }

    pub fn view<'b>(&'b self, around: Surroundings<'b>) -> View<'b, P> {
        View { settings: self.settings, peers: self.peers[..].into(), servers: self.servers[..].into(), around }
    }
}

impl<P: Protocol> Snapshot for SnapshotOf<'_, P> {
    fn len(&self) -> usize {
        self.peers.len()
    }

    fn each_peer(&self, visit: &mut dyn FnMut(LivePeer<'_>)) {
        let mut links = Vec::new();
        for &(peer, state, _) in &self.peers {
            links.clear();
            state.links(&mut links);
            visit(LivePeer { peer, has_joined: state.has_joined(), links: &links });
        }
    }

    fn received(&self) -> Vec<u64> {
        self.peers.iter().map(|&(.., received)| received).collect()
    }

    fn places(&self) -> Vec<Place> {
        self.peers.iter().map(|(_, state, _)| state.place(self.settings)).collect()
    }

    fn check(&self, around: Surroundings<'_>) -> Vec<Result<(), Violation>> {
        if self.invariants.is_empty() {
            return Vec::new();
        }
        let view = self.view(around);
        let check = |invariant: &Invariant<P>| match &invariant.check {
            Check::AtLooks(check) => check(&view),
            Check::AfterEvents(check) => view.peers().chain(view.servers()).try_for_each(|(peer, state)| {
                check(state, self.settings).map_err(|words| Violation::new([peer], words))
            }),
        };
        self.invariants.iter().map(check).collect()
    }

    fn figures(&self, around: Surroundings<'_>) -> Figures {
        let mut figures = Figures::default();
        P::figures(&self.view(around), &mut figures);
        figures
    }

    fn spared(&self, around: Surroundings<'_>) -> Option<Vec<PeerId>> {
        P::spared(&self.view(around))
    }
}
