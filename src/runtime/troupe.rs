//! Actors and events with the protocol's type hidden. This is the only code of the wall-clock
//! runtimes that is compiled once for each protocol.

use std::any::Any;
use std::sync::Arc;

use super::event::{Event, Order, What};
use super::peer::Actor;
use super::station::{Rules, Station};
use super::wire::Payload;
use crate::actor::{OpId, PeerId, Protocol, Time};
use crate::network::{Conditions, DropCause};
use crate::observe::{Note, Scene, Snapshot, Tally};

/// An event of any protocol.
pub(crate) type Letter = Box<dyn Mail>;

/// What can be known of an event without knowing its protocol.
#[derive(Clone, Copy)]
pub(crate) struct Envelope {
    pub at: Time,
    pub to: PeerId,
    pub from: PeerId,
    pub seq: u32,
    pub op: Option<OpId>,
}

pub(crate) trait Mail: Any + Send {
    fn envelope(&self) -> Envelope;
    fn is_datagram(&self) -> bool;
    fn is_start(&self) -> bool;
    /// The [`Payload`] of a datagram.
    fn encode(&self) -> Vec<u8>;
}

/// The parts of a [`Station`] that are the same for every protocol.
pub(crate) struct Books<'a> {
    pub conditions: &'a mut Conditions,
    pub tally: &'a mut Tally,
    pub notes: &'a mut Vec<Note>,
}

/// Some actors, each in a numbered seat, and the station that they share.
pub(crate) trait Troupe: Any + Send {
    /// An empty troupe with the same rules.
    fn twin(&self) -> Box<dyn Troupe>;
    fn books(&mut self) -> Books<'_>;
    fn order(&self, at: Time, peer: PeerId, order: Order) -> Letter;
    /// The datagram with this [`Payload`], if it is one of the protocol's and has nothing after it.
    fn decode(&self, envelope: Envelope, payload: &[u8]) -> Option<Letter>;
    /// Has the actor in `seat` handle a letter at `now`, and says whether a peer lives there after it.
    fn handle(&mut self, seat: usize, letter: Letter, now: Time, caused: &mut Vec<Letter>) -> bool;
    /// Accounts for a datagram that goes no further.
    fn discard(&mut self, letter: Letter, now: Time, cause: DropCause);
    /// How many datagrams pauses are holding.
    fn held_datagrams(&self) -> usize;
    /// Shows the live peers of `troupes`, which are twins of this one.
    fn show(&self, troupes: &[&dyn Troupe], look: &mut dyn FnMut(&dyn Scene));
}

pub(super) struct Actors<P: Protocol> {
    station: Station<P>,
    seats: Vec<Actor<P>>,
}

const ONE_PROTOCOL: &str = "a run has one protocol";

impl<P: Protocol> Actors<P> {
    pub fn troupe(rules: Arc<Rules<P>>) -> Box<dyn Troupe> {
        Box::new(Self { station: Station::new(rules), seats: Vec::new() })
    }

    fn open(letter: Box<dyn Any>, now: Time) -> Event<P> {
        let mut event = *letter.downcast::<Event<P>>().expect(ONE_PROTOCOL);
        event.at = now;
        event
    }
}

impl<P: Protocol> Mail for Event<P> {
    fn envelope(&self) -> Envelope {
        Envelope { at: self.at, to: self.to, from: self.from, seq: self.seq, op: self.op }
    }

    fn is_datagram(&self) -> bool {
        Event::is_datagram(self)
    }

    fn is_start(&self) -> bool {
        Event::is_start(self)
    }

    fn encode(&self) -> Vec<u8> {
        match &self.what {
            What::Message(message) => Payload::Message(message),
            What::Beat(beat) => Payload::Beat(*beat),
            _ => unreachable!("only datagrams are encoded"),
        }
        .encode()
    }
}

impl<P: Protocol> Troupe for Actors<P> {
    fn twin(&self) -> Box<dyn Troupe> {
        Self::troupe(Arc::clone(&self.station.rules))
    }

    fn books(&mut self) -> Books<'_> {
        let Station { conditions, tally, notes, .. } = &mut self.station;
        Books { conditions, tally, notes }
    }

    fn order(&self, at: Time, peer: PeerId, order: Order) -> Letter {
        Box::new(Event::<P>::order(at, peer, 0, order))
    }

    fn decode(&self, Envelope { at, to, from, seq, op }: Envelope, payload: &[u8]) -> Option<Letter> {
        let rules = &self.station.rules;
        let (kind, what) = match Payload::<P::Message>::decode(payload)? {
            Payload::Message(message) => (rules.kinds.gauge(&message).kind, What::Message(message)),
            Payload::Beat(beat) => (rules.kind_of(beat), What::Beat(beat)),
        };
        Some(Box::new(Event::<P> { at, to, from, seq, kind, op, what }))
    }

    fn handle(&mut self, seat: usize, letter: Letter, now: Time, caused: &mut Vec<Letter>) -> bool {
        while self.seats.len() <= seat {
            self.seats.push(Actor::default());
        }
        self.seats[seat].handle(Self::open(letter, now), &mut self.station);
        for event in self.station.outbox.drain(..) {
            caused.push(Box::new(event));
        }
        self.seats[seat].is_up()
    }

    fn discard(&mut self, letter: Letter, now: Time, cause: DropCause) {
        let event = Self::open(letter, now);
        self.station.drop_datagram(event.to, &event, cause);
    }

    fn held_datagrams(&self) -> usize {
        self.seats.iter().map(Actor::held_datagrams).sum()
    }

    fn show(&self, troupes: &[&dyn Troupe], look: &mut dyn FnMut(&dyn Scene)) {
        let (rules, mut live) = (&self.station.rules, Vec::new());
        for &troupe in troupes {
            for actor in &(troupe as &dyn Any).downcast_ref::<Self>().expect(ONE_PROTOCOL).seats {
                live.extend(actor.live());
            }
        }
        look(&Snapshot::new(&rules.settings, &rules.invariants, live));
    }
}
