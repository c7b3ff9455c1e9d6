//! One of a peer's places on the ring: its neighbours and its long links.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::chart::Surveyor;
use super::settings::Parameters;
use super::space::{Contact, Side, Space};
use crate::actor::{Key, PeerId, Time, prefetch};
use crate::protocols::support::Ticket;

/// The peers on one side, nearest first.
pub(crate) type Neighbours = SmallVec<[Contact; 8]>;

/// The neighbours of the position `from`, nearest first, to the left and to the right.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Neighbourhood {
    pub from: Key,
    pub to: Key,
    pub sides: [Neighbours; 2],
}

pub(crate) struct Position {
    pub key: Key,
    pub joined: bool,
    /// The first neighbour of each side again. A hop then reads nothing outside the peer's own
    /// few cache lines, which decides the speed of a large run.
    nearest: [Option<Contact>; 2],
    side_states: Box<[SideState; 2]>,
    pub links: SmallVec<[Link; 1]>,
    /// Two-way links that others hold to this position, and when each was last renewed.
    pub backlinks: Vec<(Contact, Time)>,
    pub drawn: Option<Drawn>,
    pub surveyor: Option<Box<Surveyor>>,
}

#[derive(Default)]
pub(crate) struct SideState {
    pub neighbours: Neighbours,
    /// Present until the nearest neighbour has been heard from.
    pub greeting: Option<Greeting>,
}

#[derive(Clone, Copy)]
pub(crate) struct Greeting {
    pub ticket: Ticket,
    pub tries: u8,
    pub sent: Time,
}

#[derive(Clone, Copy)]
pub(crate) enum Link {
    /// The owner of this key is being looked up.
    Wanted(Key),
    Held(Contact),
}

impl Link {
    #[inline]
    pub fn contact(&self) -> Option<Contact> {
        if let Self::Held(contact) = *self { Some(contact) } else { None }
    }

    pub fn key(&self) -> Key {
        match *self {
            Self::Wanted(key) | Self::Held(Contact { key, .. }) => key,
        }
    }
}

/// The last drawing of a position's long links.
#[derive(Clone, Copy)]
pub(crate) struct Drawn {
    /// The mean gap between neighbours at that time.
    pub gap: f64,
    pub again_at: Option<Time>,
}

impl Position {
    pub fn new(key: Key) -> Self {
        Self {
            key,
            joined: false,
            nearest: [None; 2],
            side_states: Box::default(),
            links: SmallVec::new(),
            backlinks: Vec::new(),
            drawn: None,
            surveyor: None,
        }
    }

    /// Brings the long links into the cache, and with `in_full` the spare neighbours too.
    #[inline]
    pub fn prefetch(&self, in_full: bool) {
        if self.links.spilled() {
            prefetch(&*self.links);
        }
        if in_full {
            prefetch(&*self.side_states);
        }
    }

    pub fn contact(&self, me: PeerId) -> Contact {
        Contact { key: self.key, peer: me }
    }

    #[inline]
    pub fn side_state(&self, side: Side) -> &SideState {
        &self.side_states[side as usize]
    }

    pub fn greeting_mut(&mut self, side: Side) -> &mut Option<Greeting> {
        &mut self.side_states[side as usize].greeting
    }

    pub fn change_neighbours(&mut self, side: Side, change: impl FnOnce(&mut Neighbours)) {
        let neighbours = &mut self.side_states[side as usize].neighbours;
        change(neighbours);
        self.nearest[side as usize] = neighbours.first().copied();
    }

    #[inline]
    pub fn neighbour(&self, side: Side) -> Option<Contact> {
        self.nearest[side as usize]
    }

    /// The nearest `each_side` neighbours on both sides.
    #[inline]
    pub fn neighbours(&self, each_side: usize) -> impl Iterator<Item = Contact> {
        let first = |side: Side| {
            if each_side == 1 {
                return self.nearest[side as usize].as_slice();
            }
            let all = &self.side_state(side).neighbours;
            &all[..each_side.min(all.len())]
        };
        first(Side::Left).iter().chain(first(Side::Right)).copied()
    }

    #[inline]
    pub fn long_links(&self) -> impl Iterator<Item = Contact> {
        self.links.iter().filter_map(Link::contact)
    }

    /// Everyone that a route may go to next, with `each_side` neighbours among them.
    #[inline]
    pub fn table(&self, each_side: usize) -> impl Iterator<Item = Contact> {
        self.neighbours(each_side).chain(self.long_links()).chain(self.backlinks.iter().map(|&(contact, _)| contact))
    }

    /// Whether both neighbours are there and have answered.
    pub fn is_settled(&self) -> bool {
        self.side_states.iter().all(|side_state| side_state.greeting.is_none() && !side_state.neighbours.is_empty())
    }

    /// The mean distance between neighbouring keys, as far as this position can see.
    pub fn mean_gap(&self, space: Space) -> f64 {
        let reach =
            |side| self.side_state(side).neighbours.last().map_or(0, |last| space.along(side, self.key, last.key));
        match self.neighbours(usize::MAX).count() {
            0 => space.size(),
            gaps => (reach(Side::Left) as f64 + reach(Side::Right) as f64) / gaps as f64,
        }
    }

    pub fn neighbourhood(&self, to: Key) -> Box<Neighbourhood> {
        let sides = Side::BOTH.map(|side| Neighbours::from_slice(&self.side_state(side).neighbours));
        Box::new(Neighbourhood { from: self.key, to, sides })
    }

    /// Learns from `row`, a stretch of the ring as `sender` sees it, in order towards `side`. Says
    /// whether the neighbours on that side changed.
    ///
    /// Hearsay can only bring a nearer neighbour, and one that passes `is_trusted`. The spares are
    /// the neighbour's own list, so a peer that has gone is flushed from every list in turn.
    pub fn learn(
        &mut self,
        parameters: &Parameters,
        side: Side,
        sender: Contact,
        row: &[Contact],
        mut is_trusted: impl FnMut(Contact) -> bool,
    ) -> bool {
        let key = self.key;
        let distance = |contact: &Contact| parameters.space.along(side, key, contact.key);
        let known = &self.side_state(side).neighbours;
        let mut start = row.iter().position(|contact| *contact == sender && known.first() == Some(contact));
        let mut nearest = known.first().map(distance);
        for (place, contact) in row.iter().enumerate() {
            if contact.key != key && nearest.is_none_or(|nearest| distance(contact) < nearest) && is_trusted(*contact) {
                (start, nearest) = (Some(place), Some(distance(contact)));
            }
        }
        let Some(start) = start else { return false };

        let mut learnt = Neighbours::new();
        let is_farther = |learnt: &Neighbours, next: &Contact| learnt.last().map_or(0, distance) < distance(next);
        for contact in row[start..].iter().take(parameters.known_each_side()) {
            // On a small ring the row comes round to this position again.
            if !is_farther(&learnt, contact) {
                break;
            }
            learnt.push(*contact);
        }
        if known.first() != learnt.first() {
            for contact in known {
                if learnt.len() < parameters.known_each_side() && is_farther(&learnt, contact) {
                    learnt.push(*contact);
                }
            }
        }
        let changed = learnt != *known;
        self.change_neighbours(side, |known| *known = learnt);
        changed
    }
}
