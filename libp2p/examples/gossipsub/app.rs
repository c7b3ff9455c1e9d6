//! The program around gossipsub's swarm.

use std::collections::{BTreeSet, VecDeque};
use std::io;
use std::sync::{Arc, Mutex};

use libp2p::gossipsub::{
    self, DataTransform, IdentTopic, MessageAcceptance, MessageAuthenticity, MessageId, RawMessage,
};
use libp2p::swarm::{SwarmEvent, dial_opts::DialOpts};
use libp2p::{PeerId, Swarm};
use peerlab::{Answer, Duration, Figures, Invariant, Key, Operation, Request, SettingError, Setup, View, Violation};
use peerlab_libp2p::{App, Contact, Cx, Event, Host, Node, address_of};

use crate::settings::Settings;

type Behaviour = gossipsub::Behaviour<CountCopies>;

const TOPIC: &str = "all";
const REDIAL_EVERY: Duration = Duration::from_secs(10);

/// Publishes on one topic, and keeps up half of its connections itself.
pub struct Pubsub {
    /// Its contacts: those that it has dialled, and the others in the order in which they will be.
    dialled: Vec<Contact>,
    spare: VecDeque<Contact>,
    copies: CountCopies,
    /// New messages, each with its key and its sender. The first is being validated.
    unvalidated: VecDeque<(Option<Key>, MessageId, PeerId)>,
}

#[derive(Debug)]
pub enum Timer {
    Redial,
    Validate,
    Validated,
}

/// gossipsub tells nobody of duplicates, but lets a transform see every copy that comes.
#[derive(Clone, Default)]
pub struct CountCopies(Arc<Mutex<Copies>>);

#[derive(Default)]
struct Copies {
    seen: BTreeSet<Key>,
    duplicates: Vec<Key>,
}

impl CountCopies {
    fn note(&self, data: &[u8]) {
        let mut copies = self.0.lock().expect("no holder panics");
        let duplicate = key_in(data).filter(|&key| !copies.seen.insert(key));
        copies.duplicates.extend(duplicate);
    }
}

impl DataTransform for CountCopies {
    fn inbound_transform(&self, raw: RawMessage) -> io::Result<gossipsub::Message> {
        self.note(&raw.data);
        gossipsub::IdentityTransform.inbound_transform(raw)
    }

    fn outbound_transform(&self, _: &gossipsub::TopicHash, data: Vec<u8>) -> io::Result<Vec<u8>> {
        self.note(&data);
        Ok(data)
    }
}

/// A message begins with the key of its operation.
fn key_in(data: &[u8]) -> Option<Key> {
    data.first_chunk().map(|&bytes| Key(u64::from_be_bytes(bytes)))
}

impl Pubsub {
    fn dial_enough(&mut self, swarm: &mut Swarm<Behaviour>, cx: &Cx<'_, Self>) {
        for _ in 0..self.spare.len() {
            let is_lacking = |_: &mut Contact| self.dialled.len() < cx.settings().connections.div_ceil(2);
            let Some(contact) = self.spare.pop_front_if(is_lacking) else { return };
            // It fails if that peer has dialled this one.
            match swarm.dial(DialOpts::peer_id(contact.id).addresses(vec![contact.address.clone()]).build()) {
                Ok(()) => self.dialled.push(contact),
                Err(_) => self.spare.push_back(contact),
            }
        }
    }
}

impl App for Pubsub {
    const KIND: &str = "libp2p-gossipsub";
    const PROTOCOLS: &[&str] = &["/meshsub/1.3.0"];
    type Settings = Settings;
    type Behaviour = Behaviour;
    type Timer = Timer;

    fn start(cx: &mut Cx<'_, Self>, host: &Host) -> (Self, Swarm<Behaviour>) {
        let (signed, copies) = (MessageAuthenticity::Signed(host.keypair.clone()), CountCopies::default());
        let config = cx.settings().config(cx.rng()).expect("the settings have been checked");
        let mut behaviour = Behaviour::new_with_transform(signed, config, copies.clone()).expect("it may sign");
        if let Some(score) = &cx.settings().score {
            let (parameters, thresholds) = score.parameters(IdentTopic::new(TOPIC).hash());
            behaviour.with_peer_score(parameters, thresholds).expect("the settings have been checked");
        }
        behaviour.subscribe(&IdentTopic::new(TOPIC)).expect("any topic is allowed");
        // gossipsub keeps only the connections of its mesh alive, and gossips over the others.
        let mut swarm =
            host.swarm_with(behaviour, |config| config.with_idle_connection_timeout(std::time::Duration::MAX));
        let spare = host.contacts.iter().cloned().collect();
        let mut app = Self { dialled: Vec::new(), spare, copies, unvalidated: VecDeque::new() };
        app.dial_enough(&mut swarm, cx);
        cx.set_timer(REDIAL_EVERY, Timer::Redial.into());
        (app, swarm)
    }

    fn on_event(&mut self, _: &mut Swarm<Behaviour>, cx: &mut Cx<'_, Self>, event: Event<Self>) {
        match event {
            SwarmEvent::Behaviour(gossipsub::Event::Message { propagation_source, message_id, message }) => {
                if self.unvalidated.is_empty() {
                    cx.set_timer(Duration::ZERO, Timer::Validate.into());
                }
                self.unvalidated.push_back((key_in(&message.data), message_id, propagation_source));
            }
            SwarmEvent::ConnectionClosed { peer_id, num_established: 0, .. }
            | SwarmEvent::OutgoingConnectionError { peer_id: Some(peer_id), .. } => {
                self.spare.extend(self.dialled.extract_if(.., |contact| contact.id == peer_id));
            }
            _ => {}
        }
    }

    fn on_timer(&mut self, swarm: &mut Swarm<Behaviour>, cx: &mut Cx<'_, Self>, timer: Timer) {
        match timer {
            Timer::Redial => {
                self.dial_enough(swarm, cx);
                cx.set_timer(REDIAL_EVERY, Timer::Redial.into());
            }
            Timer::Validate => {
                cx.spend(cx.settings().validate);
                let key = self.unvalidated.front().and_then(|&(key, ..)| key);
                key.into_iter().for_each(|key| cx.accept(key, Answer::UNKNOWN_HOPS));
                // What has come during the validation is read first, as it would be by a swarm on a task of its own.
                cx.set_timer(Duration::ZERO, Timer::Validated.into());
            }
            Timer::Validated => {
                let Some((_, id, source)) = self.unvalidated.pop_front() else { return };
                let result = if cx.settings().forwards { MessageAcceptance::Accept } else { MessageAcceptance::Ignore };
                swarm.behaviour_mut().report_message_validation_result(&id, &source, result);
                if !self.unvalidated.is_empty() {
                    cx.set_timer(Duration::ZERO, Timer::Validate.into());
                }
            }
        }
    }

    fn on_request(&mut self, swarm: &mut Swarm<Behaviour>, cx: &mut Cx<'_, Self>, request: Request) {
        let mut data = request.key.0.to_be_bytes().to_vec();
        data.resize(request.size.max(data.len()), 0);
        cx.spend(cx.settings().sign);
        match swarm.behaviour_mut().publish(IdentTopic::new(TOPIC), data) {
            Ok(_) => cx.accept(request.key, Answer::UNKNOWN_HOPS),
            Err(_) => cx.fail(request.id),
        }
    }

    fn on_idle(&mut self, cx: &mut Cx<'_, Self>) {
        self.copies.0.lock().expect("no holder panics").duplicates.drain(..).for_each(|key| cx.count_duplicate(key));
    }

    fn operations(_: &Settings) -> Vec<Operation> {
        vec![Operation::broadcast("publish")]
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Node<Self>>> {
        vec![Invariant::eventually("mesh-is-live", mesh_is_live)]
    }

    fn links(&self, swarm: &Swarm<Behaviour>) -> Vec<PeerId> {
        swarm.behaviour().all_mesh_peers().copied().collect()
    }

    fn figures(view: &View<'_, Node<Self>>, figures: &mut Figures) {
        figures.distribution("connections", view.peers().map(|(_, node)| node.swarm.connected_peers().count() as u64));
        figures
            .distribution("mesh", view.peers().map(|(_, node)| node.swarm.behaviour().all_mesh_peers().count() as u64));
        for (whom, forwards) in [("honest", true), ("adversaries", false)] {
            let is_meant =
                |id: &&PeerId| address_of(id).is_some_and(|peer| view.settings_of(peer).forwards == forwards);
            let scores: Vec<f64> = (view.peers())
                .flat_map(|(_, node)| {
                    node.swarm.connected_peers().filter(is_meant).filter_map(|id| node.swarm.behaviour().peer_score(id))
                })
                .collect();
            figures.set(&format!("score_of_{whom}"), scores.iter().sum::<f64>() / scores.len() as f64);
            let negative = scores.iter().filter(|&&score| score < 0.0).count();
            figures.set(&format!("negative_share_of_{whom}"), negative as f64 / scores.len() as f64);
        }
    }

    fn prepare(settings: &mut Settings, _: &Setup<'_>) -> Result<(), SettingError> {
        settings.check()
    }

    fn contacts(settings: &Settings) -> Option<usize> {
        Some(settings.connections.max(5))
    }
}

/// Nobody keeps a peer in its mesh that has gone.
fn mesh_is_live(view: &View<'_, Node<Pubsub>>) -> Result<(), Violation> {
    view.peers().try_for_each(|(me, node)| {
        let gone =
            node.swarm.behaviour().all_mesh_peers().filter_map(address_of).find(|&peer| view.get(peer).is_none());
        gone.map_or(Ok(()), |gone| {
            Err(Violation::new([me, gone], format!("{me} has {gone} in its mesh, which is gone")))
        })
    })
}
