//! A protocol that keeps count of all that adversaries can do to it.

use std::collections::BTreeMap;

use peerlab::{
    Behaviour, BehaviourKind, Connection, ConnectionEvent, Context, Duration, Figures, Footing, Invariant, PeerId,
    Plot, Protocol, Start, View,
};
use serde::{Deserialize, Serialize};

const PEERS: u64 = 10;

/// Each second it sends the next number to every other peer: by datagram, or on a connection that the lower peer dials.
pub struct Ledger<const STREAMS: bool> {
    me: PeerId,
    /// Drawn at the start, and at the first tick.
    identity: u64,
    mood: Option<u64>,
    connections: BTreeMap<PeerId, Connection>,
    heard: BTreeMap<PeerId, Vec<Note>>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Note {
    number: u32,
    identity: u64,
    mood: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Message {
    Note(Note),
    NeverSent,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Settings {}

impl<const STREAMS: bool> Protocol for Ledger<STREAMS> {
    const KIND: &str = if STREAMS { "streamed-ledger" } else { "ledger" };
    const FOOTING: Footing = Footing::Numbered;
    const USES_CONNECTIONS: bool = STREAMS;
    type Settings = Settings;
    type Message = Message;
    type Timer = ();

    fn start(cx: &mut Context<'_, Self>, _: Start) -> Self {
        cx.set_timer(Duration::from_secs(1), ());
        (cx.me().number() + 1..PEERS).filter(|_| STREAMS).for_each(|peer| _ = cx.dial(peer.into()));
        Self {
            me: cx.me(),
            identity: cx.rng().bits(),
            mood: None,
            connections: BTreeMap::new(),
            heard: BTreeMap::new(),
        }
    }

    fn on_timer(&mut self, cx: &mut Context<'_, Self>, (): ()) {
        cx.set_timer(Duration::from_secs(1), ());
        // The count is on the disk, so twins that shared one would skip numbers.
        cx.disk().append("ticks", [0]);
        let number = cx.disk().read("ticks").unwrap().len() as u32;
        let note = Message::Note(Note {
            number,
            identity: self.identity,
            mood: *self.mood.get_or_insert_with(|| cx.rng().bits()),
        });
        for peer in (0..PEERS).map(PeerId::new) {
            match self.connections.get(&peer) {
                Some(&connection) => cx.send_on(connection, note.clone()).unwrap(),
                None if !STREAMS && peer != cx.me() => cx.send(peer, note.clone()),
                None => {}
            }
        }
    }

    fn on_message(&mut self, _: &mut Context<'_, Self>, from: PeerId, message: Message) {
        if let Message::Note(note) = message {
            self.heard.entry(from).or_default().push(note);
        }
    }

    fn on_connection(&mut self, cx: &mut Context<'_, Self>, connection: Connection, event: ConnectionEvent) {
        if event == ConnectionEvent::Opened {
            self.connections.insert(connection.peer(), connection);
        } else if self.connections.remove(&connection.peer()).is_some() && connection.is_outbound() {
            cx.dial(connection.peer());
        }
    }

    fn links(&self, links: &mut Vec<PeerId>) {
        links.extend([1, 2, 2].map(|ahead| PeerId::new(self.me.number() + ahead)));
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Self>> {
        vec![Invariant::each_peer("modest", |peer: &Self, _| {
            match peer.heard.values().filter_map(|notes| notes.last()).find(|it| it.number > 500) {
                Some(note) => Err(format!("it has heard {}", note.number)),
                None => Ok(()),
            }
        })]
    }

    fn behaviours() -> Vec<BehaviourKind<Self>> {
        vec![BehaviourKind::new::<Inflate>("inflate")]
    }

    /// What each peer has heard from peer 9, and what that one's first copy has heard.
    fn figures(view: &View<'_, Self>, figures: &mut Figures) {
        let from_nine = |(_, peer): (_, &Self)| peer.heard.get(&9.into()).cloned().unwrap_or_default();
        figures.set("from_nine", serde_json::to_value(view.everyone().map(from_nine).collect::<Vec<_>>()).unwrap());
        figures.set("at_nine", serde_json::to_value(view.get(9.into()).map(|peer| &peer.heard)).unwrap());
    }
}

#[derive(Serialize, Deserialize)]
#[serde(default)]
struct Inflate {
    by: u32,
    only_to_accomplices: bool,
}

impl Default for Inflate {
    fn default() -> Self {
        Self { by: 1_000, only_to_accomplices: false }
    }
}

impl<const STREAMS: bool> Behaviour<Ledger<STREAMS>> for Inflate {
    fn on_send(
        &mut self,
        _: &mut Context<'_, Ledger<STREAMS>>,
        plot: &Plot,
        to: PeerId,
        message: Message,
    ) -> Option<Message> {
        let Message::Note(note) = message else { return None };
        (plot.includes(to) || !self.only_to_accomplices)
            .then_some(Message::Note(Note { number: note.number + self.by, ..note }))
    }
}
