//! `gossipsub`: libp2p's publish and subscribe, after versions 1.0 to 1.2 of its specification.
//!
//! Whole messages go along a sparse mesh. Gossip about them goes to some of a peer's other
//! neighbours, who ask for what the mesh has not brought.

mod cache;
mod fanout;
mod gossip;
mod mesh;
mod message;
mod neighbours;
mod observe;
mod queues;
mod score;
mod score_settings;
mod settings;
mod sybil;
mod topic;

use std::fmt::Debug;

use smallvec::SmallVec;

use crate::actor::{
    BehaviourKind, Connection, ConnectionEvent, Context, Duration, Figures, Invariant, OpId, Operation, Padding,
    PeerId, Protocol, Request, SettingError, Setup, Start, View, prefetch,
};
use cache::Cache;
use fanout::Fanouts;
use gossip::Wants;
use mesh::Mesh;
use message::{Message, Publication};
use neighbours::{ADDRESSES_AT_ONCE, Neighbours};
use queues::Queues;
use score::Deed;
use settings::Settings;
use topic::Topic;

type Cx<'a> = Context<'a, Gossipsub>;

/// Below this size, a copy costs little more than asking not to get one.
const LEAST_FOR_IDONTWANT: usize = 1_000;

#[derive(Debug)]
pub(crate) struct Gossipsub {
    neighbours: Neighbours,
    /// One for each topic that it subscribes to.
    meshes: SmallVec<[Mesh; 1]>,
    fanouts: Fanouts,
    wants: Wants,
    cache: Cache,
    queues: Queues,
    /// A message that has been validated, and its operation, while the copies that came meanwhile are read.
    unforwarded: Option<(Publication, Option<OpId>)>,
}

#[derive(Debug)]
pub(crate) enum Timer {
    Heartbeat,
    Forward,
    Decay,
}

impl Gossipsub {
    fn mesh(&self, topic: Topic) -> Option<&Mesh> {
        self.meshes.iter().find(|mesh| mesh.topic == topic)
    }

    fn prefetch_for_sending(&self) {
        self.neighbours.prefetch();
        self.meshes.iter().for_each(|mesh| prefetch(&mesh.members[..]));
    }

    fn on_publication(&mut self, cx: &mut Cx<'_>, from: PeerId, publication: Publication) {
        let Publication { key, topic, body, .. } = publication;
        let Some(Mesh { members, .. }) = self.meshes.iter().find(|mesh| mesh.topic == topic) else { return };
        let validated = self.cache.note_sender(key, from);
        if !self.cache.see(key, cx.now()) {
            let window = cx.settings().score.as_ref().map(|rules| rules.mesh_message_deliveries_window);
            if validated.zip(window).is_some_and(|(validated, window)| cx.now() <= validated + window) {
                self.neighbours.note(cx, from, topic, Deed::NearFirstDelivery);
            }
            return cx.count_duplicate(key);
        }
        self.neighbours.note(cx, from, topic, Deed::FirstDelivery);
        if cx.settings().idontwant && body.bytes() >= LEAST_FOR_IDONTWANT {
            let asked = self.cache.asked_alone(key).filter(|peer| !members.contains(peer));
            let others = members.iter().copied().chain(asked).filter(|&peer| peer != from);
            for &connection in &self.neighbours.connections_to(cx, others) {
                let _counted_as_pushed_back = cx.send_on(connection, Message::Idontwant(key));
            }
        }
        self.forward(cx);
        cx.spend(cx.settings().validate);
        cx.accept(key, publication.hops);
        if cx.settings().score.is_some() {
            self.cache.note_validation(key, cx.now());
        }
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
        self.relay(cx, publication);
        cx.charge_to(outer);
    }

    fn relay(&mut self, cx: &mut Cx<'_>, publication: Publication) {
        let Some(mesh) = self.mesh(publication.topic) else { return };
        self.send_whole(cx, &SmallVec::<[PeerId; 16]>::from_slice(&mesh.members), publication);
    }

    fn send_whole(&mut self, cx: &mut Cx<'_>, peers: &[PeerId], publication: Publication) {
        let next = Publication { hops: publication.hops.saturating_add(1), ..publication };
        let message = if publication.origin == cx.me() { Message::Publish(next) } else { Message::Relay(next) };
        let is_holder = self.cache.holders(publication.key);
        let needy = peers.iter().copied().filter(|&peer| peer != publication.origin && !is_holder(peer));
        let connections = self.neighbours.connections_to(cx, needy);
        self.queues.send_to_each(cx, &connections, message);
    }

    fn queue(&mut self, cx: &mut Cx<'_>, peers: &[PeerId], message: Message) {
        let connections = self.neighbours.connections_to(cx, peers.iter().copied());
        self.queues.send_to_each(cx, &connections, message);
    }

    fn heartbeat(&mut self, cx: &mut Cx<'_>) {
        self.follow_up_wants(cx);
        self.neighbours.keep_up(cx, &|peer| self.meshes.iter().any(|mesh| mesh.members.contains(&peer)));
        self.meshes.iter_mut().for_each(|mesh| mesh.keep_up(cx, &mut self.neighbours, self.cache.heartbeats + 1));
        self.fanouts.keep_up(cx, &self.neighbours);
        self.queues.keep_up(cx);
        let (meshes, fanouts) = (std::mem::take(&mut self.meshes), std::mem::take(&mut self.fanouts));
        meshes.iter().for_each(|mesh| self.gossip(cx, mesh.topic, &mesh.members));
        fanouts.0.iter().for_each(|fanout| self.gossip(cx, fanout.topic, &fanout.members));
        (self.meshes, self.fanouts) = (meshes, fanouts);
        self.cache.on_heartbeat(cx.now(), cx.settings().seen_for);
        cx.set_timer(cx.settings().heartbeat, Timer::Heartbeat);
    }

    fn on_prune(&mut self, cx: &mut Cx<'_>, from: PeerId, topic: Topic, backoff: Duration, offered: &[PeerId]) {
        let Some(mesh) = self.meshes.iter_mut().find(|mesh| mesh.topic == topic) else { return };
        mesh.on_prune(cx, &mut self.neighbours, from, backoff);
        if !offered.is_empty() && self.neighbours.reaches(cx, from, |rules| rules.accept_px_threshold) {
            offered.iter().take(ADDRESSES_AT_ONCE).for_each(|&peer| self.neighbours.dial(cx, peer, false));
        }
    }

    /// Takes `peer` out of the meshes of all topics but those `kept`.
    fn forget(&mut self, cx: &Cx<'_>, peer: PeerId, kept: &[Topic]) {
        let others = self.meshes.iter_mut().filter(|mesh| !kept.contains(&mesh.topic));
        others.for_each(|mesh| mesh.forget(cx, &mut self.neighbours, peer));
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
        cx.settings().score.iter().for_each(|rules| cx.set_timer(rules.decay_interval, Timer::Decay));
        cx.settings().topics().for_each(|topic| cx.claim(topic.key()));
        Self {
            neighbours: Neighbours::new(cx, start.contacts),
            meshes: cx.settings().topics().map(Mesh::new).collect(),
            fanouts: Fanouts::default(),
            wants: Wants::default(),
            cache: Cache::default(),
            queues: Queues::default(),
            unforwarded: None,
        }
    }

    fn on_message(&mut self, cx: &mut Cx<'_>, from: PeerId, message: Message) {
        // Only a stranger on a real network would send a datagram.
        let Some(connection) = cx.connection() else { return };
        match message {
            Message::Subscribe(topics) => {
                self.forget(cx, from, &topics);
                self.neighbours.on_subscribe(from, topics);
            }
            _ if !self.neighbours.reaches(cx, from, |rules| rules.graylist_threshold) => {}
            Message::Invalid(topic) => {
                if self.mesh(topic).is_some() {
                    cx.spend(cx.settings().validate);
                    self.neighbours.note(cx, from, topic, Deed::Invalid);
                }
            }
            Message::Publish(publication) | Message::Relay(publication) => self.on_publication(cx, from, publication),
            Message::Ihave(topic, keys) => self.on_ihave(cx, from, topic, keys),
            Message::Iwant(keys) => self.on_iwant(cx, from, keys),
            Message::Idontwant(key) => {
                self.cache.note_unwanted(key, from);
                self.queues.on_idontwant(cx, connection, key);
            }
            Message::Graft(topic) => {
                let mesh = self.meshes.iter_mut().find(|mesh| mesh.topic == topic);
                mesh.into_iter().for_each(|mesh| mesh.on_graft(cx, &mut self.neighbours, from));
            }
            Message::Prune(topic, backoff, offered) => self.on_prune(cx, from, topic, backoff, &offered),
            Message::FindPeers => self.neighbours.name_peers(cx, from),
            Message::Peers(peers) => self.neighbours.on_peers(cx, peers),
        }
    }

    fn anticipate(&self, message: &Message) {
        match message {
            Message::Publish(it) | Message::Relay(it) => {
                let has_just_seen = self.cache.prefetch(it.key);
                if !has_just_seen {
                    self.prefetch_for_sending();
                }
            }
            Message::Idontwant(key) => _ = self.cache.prefetch(*key),
            Message::Ihave(_, keys) => prefetch(&keys[..]),
            _ => {}
        }
    }

    fn anticipate_timer(&self, timer: &Timer) {
        if matches!(timer, Timer::Heartbeat) {
            self.prefetch_for_sending();
        }
    }

    fn on_timer(&mut self, cx: &mut Cx<'_>, timer: Timer) {
        match timer {
            Timer::Heartbeat => self.heartbeat(cx),
            Timer::Forward => self.forward(cx),
            Timer::Decay => cx.settings().score.iter().for_each(|rules| {
                self.neighbours.scores.decay(cx.now(), rules);
                cx.set_timer(rules.decay_interval, Timer::Decay);
            }),
        }
    }

    fn on_request(&mut self, cx: &mut Cx<'_>, request: Request) {
        if !self.cache.see(request.key, cx.now()) {
            return cx.fail(request.id);
        }
        let topic =
            request.topic.as_deref().map(Topic::named).or(cx.settings().topics().next()).unwrap_or(Topic::USUAL);
        let publication =
            Publication { key: request.key, topic, origin: cx.me(), hops: 0, body: Padding::new(request.size) };
        self.forward(cx);
        cx.spend(cx.settings().sign);
        cx.accept(request.key, 0);
        self.cache.keep(publication, cx.operation());
        let mut peers = match self.mesh(topic) {
            Some(mesh) => mesh.members.clone(),
            None => self.fanouts.renew(cx, &self.neighbours, topic),
        };
        if cx.settings().flood_publish {
            let is_fit = |&peer: &PeerId| self.neighbours.reaches(cx, peer, |rules| rules.publish_threshold);
            peers = self.neighbours.subscribers(topic).filter(is_fit).collect();
        }
        cx.rng().shuffle(&mut peers);
        self.send_whole(cx, &peers, publication);
    }

    fn on_contacts(&mut self, cx: &mut Cx<'_>, contacts: Vec<PeerId>) {
        self.neighbours.on_peers(cx, contacts);
    }

    fn on_leave(&mut self, cx: &mut Cx<'_>) {
        self.meshes.iter().flat_map(|mesh| &mesh.members).for_each(|&peer| self.neighbours.name_peers(cx, peer));
    }

    fn accept(&mut self, cx: &mut Cx<'_>, connection: Connection) -> bool {
        let is_accepted = self.neighbours.accept(cx, connection);
        if is_accepted {
            self.forget(cx, connection.peer(), &[]);
        }
        is_accepted
    }

    fn on_connection(&mut self, cx: &mut Cx<'_>, connection: Connection, event: ConnectionEvent) {
        match event {
            ConnectionEvent::Opened => self.neighbours.on_opened(cx, connection),
            ConnectionEvent::Writable => {
                self.meshes.iter_mut().for_each(|mesh| mesh.on_writable(cx, &self.neighbours, connection.peer()));
                self.queues.on_writable(cx, connection);
            }
            ConnectionEvent::Closed(reason) => {
                self.forget(cx, connection.peer(), &[]);
                self.neighbours.on_closed(cx, connection, reason);
            }
            _ => {}
        }
    }

    fn operations(settings: &Settings) -> Vec<Operation> {
        let publish = Operation::broadcast("publish").at_most_once().topics(settings.topics.iter().map(String::as_str));
        vec![publish.audience(|truth, request, peer| {
            truth.holds(peer, request.topic.as_deref().map_or(Topic::USUAL, Topic::named).key())
        })]
    }

    fn behaviours() -> Vec<BehaviourKind<Self>> {
        vec![BehaviourKind::new::<sybil::Sybil>("sybil")]
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        observe::invariants()
    }

    fn links(&self, links: &mut Vec<PeerId>) {
        links.extend(self.meshes.iter().flat_map(|mesh| &mesh.members));
    }

    fn figures(view: &View<'_, Self>, figures: &mut Figures) {
        observe::figures(view, figures);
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

    fn as_debug(&self) -> Option<&dyn Debug> {
        Some(self)
    }
}
