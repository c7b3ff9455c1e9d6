//! `gossipsub`: libp2p's publish and subscribe, after versions 1.0 to 1.2 of its specification.
//!
//! Whole messages go along a sparse mesh. Gossip about them goes to some of a peer's other
//! neighbours, who ask for what the mesh has not brought.

mod cache;
mod mesh;
mod message;
mod neighbours;
mod observe;
mod queues;
mod settings;

use crate::actor::{
    Connection, ConnectionEvent, Context, Duration, Figures, Invariant, Key, OpId, Operation, Padding, PeerId,
    Protocol, Request, SettingError, Setup, Start, View,
};
use cache::Cache;
use mesh::Mesh;
use message::{Message, Publication};
use neighbours::Neighbours;
use queues::Queues;
use settings::{Implementation, Settings};

type Cx<'a> = Context<'a, Gossipsub>;

/// Below this size, a copy costs little more than asking not to get one.
const LEAST_FOR_IDONTWANT: usize = 1_000;
/// The most ids that a peer heeds in one IHAVE or IWANT.
const MOST_IDS: usize = 5_000;

pub(crate) struct Gossipsub {
    neighbours: Neighbours,
    mesh: Mesh,
    cache: Cache,
    queues: Queues,
    /// A message that has been validated, and its operation, while the copies that came meanwhile are read.
    unforwarded: Option<(Publication, Option<OpId>)>,
}

#[derive(Debug)]
pub(crate) enum Timer {
    Heartbeat,
    Forward,
}

impl Gossipsub {
    fn on_publication(&mut self, cx: &mut Cx<'_>, from: PeerId, publication: Publication) {
        let Publication { key, body, .. } = publication;
        self.cache.note_sender(key, from);
        if !self.cache.see(key, cx.now()) {
            return cx.count_duplicate(key);
        }
        if cx.settings().idontwant && body.bytes() >= LEAST_FOR_IDONTWANT {
            let asked = self.cache.asked_alone(key).filter(|peer| !self.mesh.members.contains(peer));
            for &peer in self.mesh.members.iter().chain(&asked).filter(|&&peer| peer != from) {
                self.neighbours.offer(cx, peer, Message::Idontwant(key));
            }
        }
        self.forward(cx);
        cx.spend(cx.settings().validate);
        cx.accept(key, publication.hops);
        // What has come during the validation is read first, since its senders need no copy.
        self.unforwarded = Some((publication, cx.operation()));
        cx.set_timer(Duration::ZERO, Timer::Forward);
    }

    /// Call it before spending time too, or the first of a burst would wait for the validation of all others.
    fn forward(&mut self, cx: &mut Cx<'_>) {
        let Some((publication, op)) = self.unforwarded.take() else { return };
        let outer = cx.operation();
        cx.charge_to(op);
        self.cache.keep(publication, op);
        (0..self.mesh.members.len()).for_each(|place| self.send_whole(cx, self.mesh.members[place], publication));
        cx.charge_to(outer);
    }

    fn send_whole(&mut self, cx: &mut Cx<'_>, peer: PeerId, publication: Publication) {
        if peer != publication.origin && !self.cache.is_holder(publication.key, peer) {
            let next = Publication { hops: publication.hops.saturating_add(1), ..publication };
            let message = if publication.origin == cx.me() { Message::Publish(next) } else { Message::Relay(next) };
            self.queue(cx, peer, message);
        }
    }

    fn queue(&mut self, cx: &mut Cx<'_>, peer: PeerId, message: Message) {
        if let Some(connection) = self.neighbours.connection_to(peer) {
            self.queues.send(cx, connection, message);
        }
    }

    fn on_ihave(&mut self, cx: &mut Cx<'_>, from: PeerId, mut keys: Vec<Key>) {
        keys.truncate(MOST_IDS);
        let asks_all = cx.settings().ask_like == Implementation::Go;
        keys.retain(|&key| !self.cache.has_seen(key) && (asks_all || self.cache.ask_alone(key, from, cx.now())));
        if !keys.is_empty() {
            self.queue(cx, from, Message::Iwant(keys));
        }
    }

    fn on_iwant(&mut self, cx: &mut Cx<'_>, from: PeerId, keys: Vec<Key>) {
        for key in keys.into_iter().take(MOST_IDS) {
            let Some((publication, op)) = self.cache.get(key) else { continue };
            cx.charge_to(op);
            self.send_whole(cx, from, publication);
        }
    }

    fn heartbeat(&mut self, cx: &mut Cx<'_>) {
        self.neighbours.keep_up(cx, &self.mesh.members);
        self.mesh.keep_up(cx, &self.neighbours);
        self.queues.keep_up(cx);
        self.gossip(cx);
        self.cache.on_heartbeat(cx.now(), cx.settings().seen_for);
        cx.set_timer(cx.settings().heartbeat, Timer::Heartbeat);
    }

    fn gossip(&mut self, cx: &mut Cx<'_>) {
        let (keys, settings) = (self.cache.to_gossip(), cx.settings());
        if keys.is_empty() || settings.d_lazy() == 0 {
            return;
        }
        let mut others: Vec<PeerId> = self.neighbours.open().filter(|peer| !self.mesh.members.contains(peer)).collect();
        let count = settings.d_lazy().max((settings.gossip_factor * others.len() as f64) as usize);
        cx.rng().shuffle(&mut others);
        others.into_iter().take(count).for_each(|peer| self.queue(cx, peer, Message::Ihave(keys.clone())));
    }
}

impl Protocol for Gossipsub {
    const KIND: &'static str = "gossipsub";
    const USES_CONNECTIONS: bool = true;
    type Settings = Settings;
    type Message = Message;
    type Timer = Timer;

    fn start(cx: &mut Cx<'_>, start: Start) -> Self {
        let heartbeat = cx.settings().heartbeat;
        let first = cx.rng().between(heartbeat, heartbeat * 2);
        cx.set_timer(first, Timer::Heartbeat);
        Self {
            neighbours: Neighbours::new(cx, start.contacts),
            mesh: Mesh::default(),
            cache: Cache::default(),
            queues: Queues::default(),
            unforwarded: None,
        }
    }

    fn on_message(&mut self, cx: &mut Cx<'_>, from: PeerId, message: Message) {
        // Only a stranger on a real network would send a datagram.
        let Some(connection) = cx.connection() else { return };
        match message {
            Message::Publish(publication) | Message::Relay(publication) => self.on_publication(cx, from, publication),
            Message::Ihave(keys) => self.on_ihave(cx, from, keys),
            Message::Iwant(keys) => self.on_iwant(cx, from, keys),
            Message::Idontwant(key) => {
                self.cache.note_unwanted(key, from);
                self.queues.on_idontwant(cx, connection, key);
            }
            Message::Graft => self.mesh.on_graft(cx, &self.neighbours, from),
            Message::Prune => self.mesh.on_prune(cx, from),
            Message::FindPeers => self.neighbours.name_peers(cx, from),
            Message::Peers(peers) => self.neighbours.on_peers(cx, peers),
        }
    }

    fn on_timer(&mut self, cx: &mut Cx<'_>, timer: Timer) {
        match timer {
            Timer::Heartbeat => self.heartbeat(cx),
            Timer::Forward => self.forward(cx),
        }
    }

    fn on_request(&mut self, cx: &mut Cx<'_>, request: Request) {
        if !self.cache.see(request.key, cx.now()) {
            return cx.fail(request.id);
        }
        let publication = Publication { key: request.key, origin: cx.me(), hops: 0, body: Padding::new(request.size) };
        self.forward(cx);
        cx.spend(cx.settings().sign);
        cx.accept(request.key, 0);
        self.cache.keep(publication, cx.operation());
        let mut peers =
            if cx.settings().flood_publish { self.neighbours.open().collect() } else { self.mesh.members.clone() };
        cx.rng().shuffle(&mut peers);
        peers.into_iter().for_each(|peer| self.send_whole(cx, peer, publication));
    }

    fn on_contacts(&mut self, cx: &mut Cx<'_>, contacts: Vec<PeerId>) {
        self.neighbours.on_peers(cx, contacts);
    }

    fn on_leave(&mut self, cx: &mut Cx<'_>) {
        self.mesh.members.iter().for_each(|&peer| self.neighbours.name_peers(cx, peer));
    }

    fn accept(&mut self, cx: &mut Cx<'_>, connection: Connection) -> bool {
        let is_accepted = self.neighbours.accept(cx, connection);
        if is_accepted {
            self.mesh.forget(connection.peer());
        }
        is_accepted
    }

    fn on_connection(&mut self, cx: &mut Cx<'_>, connection: Connection, event: ConnectionEvent) {
        match event {
            ConnectionEvent::Opened => self.neighbours.on_opened(connection),
            ConnectionEvent::Writable => {
                self.mesh.on_writable(cx, &self.neighbours, connection.peer());
                self.queues.on_writable(cx, connection);
            }
            ConnectionEvent::Closed(reason) => {
                self.neighbours.on_closed(cx, connection, reason);
                self.mesh.forget(connection.peer());
            }
            _ => {}
        }
    }

    fn operations(_: &Settings) -> Vec<Operation> {
        vec![Operation::broadcast("publish").at_most_once()]
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        observe::invariants()
    }

    fn links(&self, links: &mut Vec<PeerId>) {
        links.extend(&self.mesh.members);
    }

    fn figures(view: &View<'_, Self>, figures: &mut Figures) {
        figures.distribution("connections", view.peers().map(|(_, peer)| peer.neighbours.open().count() as u64));
        figures.distribution("mesh", view.peers().map(|(_, peer)| peer.mesh.members.len() as u64));
        figures.set(queues::DROPPED, view.counter(queues::DROPPED));
    }

    fn prepare(settings: &mut Settings, setup: &Setup<'_>) -> Result<(), SettingError> {
        if setup.has_detector() {
            let cause =
                "gossipsub learns of failures from its connections, and would ignore [detector]; remove that table";
            return Err(SettingError::new("kind", cause));
        }
        settings.check()
    }

    fn settings_schema() -> Option<serde_json::Value> {
        Some(schemars::schema_for!(Settings).to_value())
    }

    fn contacts(settings: &Settings) -> Option<usize> {
        Some(settings.connections.max(5))
    }
}
