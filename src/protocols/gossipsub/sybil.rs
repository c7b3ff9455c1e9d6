//! The sybil of the Gossipsub v1.1 Evaluation Report (Vyzovitis, Napora, McCormick, Dias and Psaras, 2020).

use serde::{Deserialize, Serialize};

use super::message::Message;
use super::settings::Settings;
use super::topic::Topic;
use super::{Cx, Gossipsub, Timer};
use crate::actor::{
    Behaviour, Connection, ConnectionEvent, Duration, Key, PeerId, Plot, Probability, Protocol, SettingError, Start,
    Time,
};

/// It grafts again so long after a prune.
const REGRAFT: [Duration; 2] = [Duration::from_secs(60), Duration::from_secs(75)];

/// It dials its targets and grafts all its neighbours. It accepts every graft, never prunes, and takes no part in gossip.
#[derive(Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Sybil {
    /// How many of its targets it dials.
    dials: usize,
    /// The chance that it does not pass a message on.
    drop: Probability,
    /// Before this, it passes all on.
    drop_from: Duration,
    /// Beyond the report: what it sends each neighbour at each heartbeat.
    spam: Option<Spam>,
    #[serde(skip)]
    has_dialled: bool,
    /// Whether a message has come since `drop_from`.
    #[serde(skip)]
    has_had_its_chance: bool,
    #[serde(skip)]
    pruned: Vec<(Time, PeerId, Topic)>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Spam {
    Invalid,
    /// Of a message that does not exist.
    Ihave,
    Graft,
}

impl Default for Sybil {
    fn default() -> Self {
        Self {
            dials: 20,
            drop: Probability::new(1.0),
            drop_from: Duration::ZERO,
            spam: None,
            has_dialled: false,
            has_had_its_chance: false,
            pruned: Vec::new(),
        }
    }
}

fn add_member(sybil: &mut Gossipsub, peer: PeerId, topic: Topic) {
    let mesh = sybil.meshes.iter_mut().find(|mesh| mesh.topic == topic && !mesh.members.contains(&peer));
    mesh.into_iter().for_each(|mesh| mesh.members.push(peer));
}

fn graft(sybil: &mut Gossipsub, cx: &mut Cx<'_>, peer: PeerId, topic: Topic) {
    if sybil.neighbours.send(cx, peer, Message::Graft(topic)).is_ok() {
        add_member(sybil, peer, topic);
    }
}

impl Behaviour<Gossipsub> for Sybil {
    fn check(&self, _: &Settings) -> Result<(), SettingError> {
        if self.dials == 0 { Err(SettingError::new("dials", "it would reach nobody; use at least 1")) } else { Ok(()) }
    }

    fn start(&mut self, cx: &mut Cx<'_>, _: &Plot, mut start: Start) -> Gossipsub {
        start.contacts.clear();
        Gossipsub::start(cx, start)
    }

    fn act(&mut self, sybil: &mut Gossipsub, cx: &mut Cx<'_>, plot: &Plot) -> Option<Duration> {
        let (settings, mut grafts) = (cx.settings(), Vec::new());
        if !std::mem::replace(&mut self.has_dialled, true) {
            let mut targets = plot.targets().to_vec();
            cx.rng().shuffle(&mut targets);
            targets.into_iter().take(self.dials).for_each(|peer| sybil.neighbours.dial(cx, peer, false));
            grafts.extend(settings.topics().flat_map(|topic| sybil.neighbours.open().map(move |peer| (peer, topic))));
        }
        grafts.extend(self.pruned.extract_if(.., |it| it.0 <= cx.now()).map(|(_, peer, topic)| (peer, topic)));
        grafts.into_iter().for_each(|(peer, topic)| graft(sybil, cx, peer, topic));
        if let (Some(spam), Some(topic)) = (self.spam, settings.topics().next()) {
            for peer in sybil.neighbours.open() {
                let message = match spam {
                    Spam::Invalid => Message::Invalid(topic),
                    Spam::Ihave => Message::Ihave(topic, vec![Key(cx.rng().bits())]),
                    Spam::Graft => Message::Graft(topic),
                };
                sybil.neighbours.offer(cx, peer, message);
            }
        }
        sybil.cache.on_heartbeat(cx.now(), settings.seen_for);
        Some(settings.heartbeat)
    }

    fn on_message(&mut self, sybil: &mut Gossipsub, cx: &mut Cx<'_>, _: &Plot, from: PeerId, message: Message) {
        let is_dropping = cx.now().since_start() >= self.drop_from;
        let drop = if is_dropping { self.drop.get() } else { 0.0 };
        self.has_had_its_chance |= is_dropping && matches!(message, Message::Publish(_) | Message::Relay(_));
        match message {
            Message::Publish(it) | Message::Relay(it)
                if drop < 1.0 && sybil.cache.see(it.key, cx.now()) && !cx.rng().chance(drop) =>
            {
                sybil.cache.note_sender(it.key, from);
                sybil.relay(cx, it);
            }
            Message::Graft(topic) => add_member(sybil, from, topic),
            Message::Prune(topic, ..) => {
                sybil
                    .meshes
                    .iter_mut()
                    .filter(|mesh| mesh.topic == topic)
                    .for_each(|mesh| mesh.members.retain(|&it| it != from));
                self.pruned.retain(|it| (it.1, it.2) != (from, topic));
                self.pruned.push((cx.now() + cx.rng().between(REGRAFT[0], REGRAFT[1]), from, topic));
            }
            _ => {}
        }
    }

    fn has_struck(&self) -> bool {
        self.has_had_its_chance || self.spam.is_some()
    }

    fn on_timer(&mut self, _: &mut Gossipsub, _: &mut Cx<'_>, _: &Plot, _: Timer) {}

    fn on_connection(
        &mut self,
        sybil: &mut Gossipsub,
        cx: &mut Cx<'_>,
        _: &Plot,
        connection: Connection,
        event: ConnectionEvent,
    ) {
        sybil.on_connection(cx, connection, event);
        if event == ConnectionEvent::Opened {
            cx.settings().topics().for_each(|topic| graft(sybil, cx, connection.peer(), topic));
        }
    }
}
