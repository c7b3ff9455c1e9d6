//! Who should hold each stored key, as one peer sees the ring, and who is known to.

use smallvec::SmallVec;

use super::{Cx, parameters};
use crate::actor::{Key, PeerId};
use crate::protocols::ring::position::Position;
use crate::protocols::ring::settings::Parameters;
use crate::protocols::ring::space::{Contact, Side};
use crate::protocols::support::{Entry, is_large};

/// The owner first.
pub(super) type Holders = SmallVec<[Contact; 4]>;

/// The few lists of holders that a peer's keys have under one view. Keeping them apart keeps a large store small.
#[derive(Debug, Default)]
pub(super) struct Placements {
    /// The [`View::hash`] that they are for, and how often that has changed.
    view: u64,
    changes: u32,
    /// Each with its hash.
    lists: Vec<(u64, Holders)>,
}

/// Which of a key's holders are known to have it.
#[derive(Debug, Default)]
pub(super) struct Confirmed {
    /// A hash of the holders that `places` refers to.
    holders: u64,
    places: u16,
    /// Which of the [`Placements`] it had when that had had so many `changes`.
    list: u32,
    changes: u32,
}

/// One key's holders, and what is known of them.
pub(super) struct Placement<'a> {
    pub holders: &'a [Contact],
    hash: u64,
    confirmed: &'a mut Confirmed,
}

/// All that decides who holds which key, as one peer sees it.
#[derive(Debug)]
pub(super) struct View<'a> {
    parameters: &'a Parameters,
    positions: &'a [Position],
    pub me: PeerId,
    pub hash: u64,
}

impl<'a> View<'a> {
    pub fn of(cx: &Cx<'a>, positions: &'a [Position]) -> Self {
        let mut hash = 1;
        for position in positions.iter().filter(|position| position.joined) {
            hash = hash_of(hash, &[position.contact(cx.me())]);
            Side::BOTH.into_iter().for_each(|side| hash = hash_of(hash, &position.side_state(side).neighbours));
        }
        Self { parameters: parameters(cx), positions, me: cx.me(), hash: hash | 1 }
    }

    /// Whether the best of these claims is only the farthest neighbour that the peer knows.
    fn ends_before(&self, holders: &Holders) -> bool {
        let sides =
            self.positions.iter().flat_map(|position| Side::BOTH.map(|side| &position.side_state(side).neighbours));
        let mut farthest = sides.filter_map(|neighbours| neighbours.get(self.parameters.known_each_side() - 1));
        holders.iter().all(|holder| holder.peer != self.me) && farthest.any(|contact| holders.first() == Some(contact))
    }
}

fn hash_of(start: u64, contacts: &[Contact]) -> u64 {
    let stir = |hash: u64, word: u64| (hash.rotate_left(29) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    contacts.iter().fold(stir(start, 1), |hash, contact| stir(stir(hash, contact.key.0), contact.peer.number()))
}

impl Placements {
    /// Works out the holders of `entry`, unless the neighbours are as they were.
    #[inline]
    pub fn of<'a>(&'a mut self, entry: &Entry, confirmed: &'a mut Confirmed, view: &View<'_>) -> Placement<'a> {
        if std::mem::replace(&mut self.view, view.hash) != view.hash {
            self.changes += 1;
            self.lists.clear();
        }
        if std::mem::replace(&mut confirmed.changes, self.changes) != self.changes {
            confirmed.list = self.list_for(entry, view) as u32;
        }
        let (hash, holders) = &self.lists[confirmed.list as usize];
        Placement { holders, hash: *hash, confirmed }
    }

    fn list_for(&mut self, entry: &Entry, view: &View<'_>) -> usize {
        let mut holders = best_claims(view.parameters, view.positions, view.me, entry.key, view.parameters.replicas);
        // Far from its place, a value would spread to every peer on the way there.
        if is_large(&entry.value) && view.ends_before(&holders) {
            holders.truncate(1);
        }
        let hash = hash_of(0, &holders);
        self.lists.iter().rposition(|list| list.0 == hash).unwrap_or_else(|| {
            self.lists.push((hash, holders));
            self.lists.len() - 1
        })
    }
}

impl Placement<'_> {
    /// Those that may lack the key. A change of holders voids all confirmations.
    #[inline]
    pub fn missing(&mut self, me: PeerId) -> impl Iterator<Item = Contact> {
        if std::mem::replace(&mut self.confirmed.holders, self.hash) != self.hash {
            self.distrust();
        }
        let places = self.confirmed.places;
        let unconfirmed = self.holders.iter().enumerate().filter(move |(place, _)| places & (1 << place) == 0);
        unconfirmed.map(|(_, holder)| *holder).filter(move |holder| holder.peer != me)
    }

    pub fn confirm(&mut self, place: usize) {
        self.confirmed.places |= 1 << place;
    }

    pub fn distrust(&mut self) {
        self.confirmed.places = 0;
    }
}

/// The `count` distinct peers with the best claim to `key`, as far as `positions` know.
pub(super) fn best_claims(
    parameters: &Parameters,
    positions: &[Position],
    me: PeerId,
    key: Key,
    count: usize,
) -> Holders {
    let place = parameters.space.place_of(key);
    // As one number, claims compare without a branch.
    let claim = |it: &Contact| {
        let remoteness = parameters.space.remoteness(parameters.ownership, it.key, place);
        u128::from(remoteness) << 64 | u128::from(it.peer.number().min(u64::MAX >> 1))
    };
    let mut best = SmallVec::<[(u128, Contact); 4]>::from_elem((u128::MAX, Contact { key, peer: me }), count);
    let (best, mut listed) = (&mut best[..], 0);
    let mut consider = |contact: Contact| {
        let own = claim(&contact);
        if best.last().is_some_and(|last| own < last.0) {
            let twin = best[..listed].iter().position(|(_, holder)| holder.peer == contact.peer);
            let mut rank = twin.unwrap_or(listed.min(count - 1));
            if own < best[rank].0 {
                listed = listed.max(rank + 1);
                while rank > 0 && own < best[rank - 1].0 {
                    (best[rank], rank) = (best[rank - 1], rank - 1);
                }
                best[rank] = (own, contact);
            }
        }
    };
    for position in positions.iter().filter(|position| position.joined) {
        consider(position.contact(me));
        for side in [Side::Right, Side::Left] {
            position.side_state(side).neighbours.iter().filter(|it| it.peer != me).for_each(|&it| consider(it));
        }
    }
    best[..listed].iter().map(|&(_, holder)| holder).collect()
}
