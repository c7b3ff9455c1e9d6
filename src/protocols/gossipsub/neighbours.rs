//! Keeps a peer connected: it dials half of its `connections`, and accepts whoever dials it.

use std::collections::{BTreeMap, VecDeque};

use smallvec::SmallVec;

use super::Cx;
use super::message::Message;
use super::score::{Deed, Scores};
use super::score_settings::ScoreSettings;
use super::topic::Topic;
use crate::actor::{CloseReason, Connection, Duration, PeerId, SendError, Time};
use crate::protocols::support::PeerMap;

/// How often a peer asks for addresses that it lacks, and tries one that it has lost.
const SEARCH_EVERY: Duration = Duration::from_secs(10);
pub(super) const ADDRESSES_AT_ONCE: usize = 16;

#[derive(Clone, Copy, Debug)]
struct Neighbour {
    connection: Connection,
    is_open: bool,
    /// It is being dialled in case it has come back, and is not counted on.
    is_doubtful: bool,
}

impl Neighbour {
    fn counts_as_dialled(&self) -> bool {
        self.connection.is_outbound() && !self.is_doubtful
    }
}

#[derive(Debug, Default)]
pub(super) struct Neighbours {
    by_peer: PeerMap<Neighbour>,
    /// Of those that have said that they do not have just the usual one.
    topics: BTreeMap<PeerId, Vec<Topic>>,
    /// It stays empty without a `score` table.
    pub scores: Scores,
    dialled: usize,
    untried: Vec<PeerId>,
    /// Addresses that have failed. Trying them again is what joins the sides of a healed partition.
    lost: VecDeque<PeerId>,
    /// Whether it has lost an address since it last asked for contacts.
    has_new_loss: bool,
    next_search: Time,
}

impl Neighbours {
    pub fn new(cx: &mut Cx<'_>, contacts: Vec<PeerId>) -> Self {
        let next_search = cx.now() + cx.settings().heartbeat + cx.rng().between(Duration::ZERO, SEARCH_EVERY);
        let mut neighbours = Self { untried: contacts, next_search, ..Self::default() };
        neighbours.dial_untried(cx);
        neighbours
    }

    pub fn prefetch(&self) {
        self.by_peer.prefetch();
    }

    pub fn open(&self) -> impl Iterator<Item = PeerId> {
        self.by_peer.iter().filter(|(_, it)| it.is_open).map(|(peer, _)| peer)
    }

    pub fn subscribers(&self, topic: Topic) -> impl Iterator<Item = PeerId> {
        self.open()
            .filter(move |peer| self.topics.get(peer).map_or(topic == Topic::USUAL, |topics| topics.contains(&topic)))
    }

    pub fn on_subscribe(&mut self, peer: PeerId, topics: Vec<Topic>) {
        self.topics.insert(peer, topics);
    }

    pub fn is_dialled(&self, peer: PeerId) -> bool {
        self.connection_to(peer).is_some_and(Connection::is_outbound)
    }

    pub fn score(&self, cx: &Cx<'_>, peer: PeerId) -> f64 {
        cx.settings().score.as_ref().map_or(0.0, |rules| self.scores.of(peer, cx.now(), rules))
    }

    /// Without scoring, all do.
    pub fn reaches(&self, cx: &Cx<'_>, peer: PeerId, threshold: fn(&ScoreSettings) -> f64) -> bool {
        cx.settings().score.as_ref().is_none_or(|rules| self.scores.of(peer, cx.now(), rules) >= threshold(rules))
    }

    pub fn note(&mut self, cx: &Cx<'_>, peer: PeerId, topic: Topic, deed: Deed) {
        cx.settings().score.iter().for_each(|rules| self.scores.note(peer, topic, deed, cx.now(), rules));
    }

    pub fn connection_to(&self, peer: PeerId) -> Option<Connection> {
        self.by_peer.get(peer).filter(|it| it.is_open).map(|it| it.connection)
    }

    /// Those that are open, for sending on all of them.
    pub fn connections_to(&self, cx: &mut Cx<'_>, peers: impl Iterator<Item = PeerId>) -> SmallVec<[Connection; 16]> {
        let mut connections = SmallVec::new();
        for connection in peers.filter_map(|peer| self.connection_to(peer)) {
            cx.prefetch_connection(connection);
            connections.push(connection);
        }
        connections
    }

    pub fn send(&self, cx: &mut Cx<'_>, peer: PeerId, message: Message) -> Result<(), SendError> {
        cx.send_on(self.connection_to(peer).ok_or(SendError::Closed)?, message)
    }

    /// Sends what can be done without, if the connection has no room.
    pub fn offer(&self, cx: &mut Cx<'_>, peer: PeerId, message: Message) {
        let _counted_as_pushed_back = self.send(cx, peer, message);
    }

    fn wanted(cx: &Cx<'_>) -> usize {
        cx.settings().connections.div_ceil(2)
    }

    fn insert(&mut self, neighbour: Neighbour) {
        self.dialled += usize::from(neighbour.counts_as_dialled());
        self.by_peer.insert(neighbour.connection.peer(), neighbour);
    }

    fn remove(&mut self, peer: PeerId) -> Option<Neighbour> {
        self.by_peer.remove(peer).inspect(|it| self.dialled -= usize::from(it.counts_as_dialled()))
    }

    pub fn dial(&mut self, cx: &mut Cx<'_>, peer: PeerId, is_doubtful: bool) {
        if peer != cx.me() && !self.by_peer.contains(peer) {
            self.insert(Neighbour { connection: cx.dial(peer), is_open: false, is_doubtful });
        }
    }

    fn dial_untried(&mut self, cx: &mut Cx<'_>) {
        while self.dialled < Self::wanted(cx)
            && let Some(peer) = self.untried.pop()
        {
            self.dial(cx, peer, false);
        }
    }

    /// Of two dials that cross, the lower address's stands. Otherwise a new connection means that the
    /// other peer has lost the old one.
    pub fn accept(&mut self, cx: &mut Cx<'_>, connection: Connection) -> bool {
        let peer = connection.peer();
        if self.by_peer.get(peer).is_some_and(|old| !old.is_open && old.connection.is_outbound() && cx.me() < peer) {
            return false;
        }
        self.remove(peer).into_iter().for_each(|old| cx.reset(old.connection));
        self.topics.remove(&peer);
        self.insert(Neighbour { connection, is_open: false, is_doubtful: false });
        true
    }

    pub fn on_opened(&mut self, cx: &mut Cx<'_>, connection: Connection) {
        let (peer, settings) = (connection.peer(), cx.settings());
        self.remove(peer);
        self.insert(Neighbour { connection, is_open: true, is_doubtful: false });
        if settings.score.is_some() {
            self.scores.connect(peer, cx.host_of(peer));
        }
        if settings.topics != [Topic::USUAL_NAME] {
            self.offer(cx, peer, Message::Subscribe(settings.topics().collect()));
        }
    }

    /// The connection to `peer` has ended.
    fn part_with(&mut self, cx: &Cx<'_>, peer: PeerId) -> Option<Neighbour> {
        self.topics.remove(&peer);
        cx.settings().score.iter().for_each(|rules| self.scores.disconnect(peer, cx.now(), rules));
        self.remove(peer)
    }

    pub fn on_closed(&mut self, cx: &Cx<'_>, connection: Connection, reason: CloseReason) {
        let peer = connection.peer();
        let was_doubtful = self.part_with(cx, peer).is_some_and(|it| it.is_doubtful);
        // Only a dialler closes a spare connection, so a dialled peer that closes has left, and may come back.
        let is_lost = reason != CloseReason::ByPeer || connection.is_outbound();
        self.has_new_loss |= is_lost && !was_doubtful;
        if is_lost && !self.lost.contains(&peer) {
            self.lost.push_back(peer);
            self.lost.drain(..self.lost.len().saturating_sub(cx.settings().connections.max(ADDRESSES_AT_ONCE)));
        }
    }

    /// At each heartbeat. No connection that `is_in_use` is closed.
    pub fn keep_up(&mut self, cx: &mut Cx<'_>, is_in_use: &dyn Fn(PeerId) -> bool) {
        self.dial_untried(cx);
        if cx.now() < self.next_search {
            return;
        }
        self.next_search = cx.now() + SEARCH_EVERY;
        let lacking = Self::wanted(cx).saturating_sub(self.dialled);
        for _ in 0..self.lost.len().min(lacking.max(1)) {
            self.lost.pop_front().into_iter().for_each(|peer| self.dial(cx, peer, true));
        }
        // Neighbours name only their own part of a network that has fallen apart.
        let has_lost_most = std::mem::take(&mut self.has_new_loss) && 2 * lacking >= Self::wanted(cx);
        if has_lost_most || self.open().next().is_none() {
            cx.ask_for_contacts();
        } else if lacking > 0 {
            let asked = cx.rng().pick(&self.open().collect::<Vec<_>>()).copied();
            asked.into_iter().for_each(|peer| self.offer(cx, peer, Message::FindPeers));
        } else if self.dialled > Self::wanted(cx) + 1 {
            let spare: Vec<PeerId> = self.reachable().filter(|&peer| !is_in_use(peer)).collect();
            let closed = cx.rng().pick(&spare).and_then(|&peer| self.part_with(cx, peer));
            closed.into_iter().for_each(|it| cx.close(it.connection));
        }
    }

    /// Those that this peer has dialled with success.
    fn reachable(&self) -> impl Iterator<Item = PeerId> {
        self.by_peer.iter().filter(|(_, it)| it.is_open && it.connection.is_outbound()).map(|(peer, _)| peer)
    }

    /// Tells `asker` of others. It names those that it has dialled first, since the rest may be behind NAT.
    pub fn name_peers(&self, cx: &mut Cx<'_>, asker: PeerId) {
        let mut peers: Vec<PeerId> = self.reachable().filter(|&peer| peer != asker).collect();
        if peers.len() < 2 {
            peers = self.open().filter(|&peer| peer != asker).collect();
        }
        cx.rng().shuffle(&mut peers);
        peers.truncate(ADDRESSES_AT_ONCE);
        self.offer(cx, asker, Message::Peers(peers));
    }

    pub fn on_peers(&mut self, cx: &mut Cx<'_>, peers: Vec<PeerId>) {
        self.untried.extend(peers.into_iter().take(ADDRESSES_AT_ONCE).filter(|&peer| !self.by_peer.contains(peer)));
        self.untried.drain(..self.untried.len().saturating_sub(cx.settings().connections + ADDRESSES_AT_ONCE));
        self.dial_untried(cx);
    }
}
