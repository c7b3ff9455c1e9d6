//! What the peers on a request's path keep of its answer: the answer, its key with neighbours and a
//! shortcut, or by Freenet's rule a link to its owner.

use super::links::takes_asker;
use super::{Cx, RingPeer, fresh_ticket, parameters};
use crate::actor::{Duration, Key};
use crate::protocols::ring::cache::{Cached, Kept, Member};
use crate::protocols::ring::message::{Acks, LONGEST_TRAIL, Message, Purpose, Route};
use crate::protocols::ring::position::{Link, Position};
use crate::protocols::ring::settings::Linking;
use crate::protocols::ring::space::{Contact, Side};
use crate::protocols::support::Reading;

/// Gives `answer`, which was found at `position`, to the peers that `route` has passed.
pub(super) fn leave_on_trail(
    cx: &mut Cx<'_>,
    route: &Route,
    answer: &Cached,
    lifetime: Duration,
    position: Option<&Position>,
) {
    let (Some(trail), parameters) = (&route.trail, parameters(cx)) else { return };
    let message = match position {
        Some(position) if matches!(parameters.linking, Linking::Owners { .. }) => {
            Message::Cache { answer: Box::new(Cached { key: position.key, owner: cx.me(), value: None }), lifetime }
        }
        _ if lifetime == Duration::ZERO || route.purpose == Purpose::Get && answer.value.is_none() => return,
        Some(position) if parameters.cache.is_some_and(|cache| cache.members) => {
            let neighbours = Side::BOTH.map(|side| position.neighbour(side));
            Message::CacheMember(Box::new(Member { answer: answer.clone(), lifetime, neighbours, asker: route.origin }))
        }
        _ => Message::Cache { answer: Box::new(answer.clone()), lifetime },
    };
    trail.iter().for_each(|&peer| cx.send(peer, message.clone()));
}

impl RingPeer {
    /// Says whether the cache had the answer. If not, this peer joins the route's trail.
    pub(super) fn answer_from_cache(&mut self, cx: &mut Cx<'_>, route: &mut Route) -> bool {
        if !matches!(route.purpose, Purpose::Lookup | Purpose::Get) {
            return false;
        }
        let kept = self.cache.find(route.key, cx.now());
        let Some(kept) = kept.filter(|kept| route.purpose == Purpose::Lookup || kept.answer.value.is_some()) else {
            let trail = route.trail.get_or_insert_default();
            trail.push(cx.me());
            trail.drain(..trail.len().saturating_sub(LONGEST_TRAIL));
            return false;
        };
        if let Some(member) = kept.position.as_deref_mut().filter(|member| takes_asker(cx, member, route.origin)) {
            member.links = [Link::Held(route.origin)].into();
        }
        leave_on_trail(cx, route, &kept.answer, kept.until - cx.now(), kept.position.as_deref());
        let Cached { owner, value, .. } = kept.answer.clone();
        self.answer(cx, route, owner, value.map(Reading::Value));
        true
    }

    pub(super) fn on_cache(&mut self, cx: &mut Cx<'_>, answer: Cached, lifetime: Duration) {
        match parameters(cx).linking {
            Linking::Owners { entries, far_chance } => {
                self.consider_owner(cx, Contact { key: answer.key, peer: answer.owner }, entries, far_chance);
            }
            _ => self.keep(cx, answer, lifetime, None),
        }
    }

    fn keep(&mut self, cx: &Cx<'_>, answer: Cached, lifetime: Duration, position: Option<Box<Position>>) {
        if let Some(caching) = parameters(cx).cache {
            let until = cx.now() + lifetime.min(caching.lifetime);
            self.cache.keep(Kept { answer, until, position }, caching.entries);
        }
    }

    /// Takes a found key as if it were this peer's own: with its neighbours, and shortcuts by the usual rule.
    pub(super) fn on_cache_member(&mut self, cx: &mut Cx<'_>, member: Member) {
        let (Member { answer, lifetime, neighbours, asker }, parameters) = (member, parameters(cx));
        let mut position = Box::new(Position::new(parameters.space.place_of(answer.key)));
        let is_sound = neighbours.iter().flatten().chain([&asker]).all(|it| parameters.space.contains(it.key));
        if !(is_sound && parameters.cache.is_some_and(|cache| cache.members))
            || self.position_at(position.key).is_some()
        {
            return self.on_cache(cx, answer, lifetime);
        }
        for (side, neighbour) in Side::BOTH.into_iter().zip(neighbours) {
            position.change_neighbours(side, |neighbours| neighbours.extend(neighbour));
        }
        let (origin, aims) =
            (position.contact(cx.me()), cx.settings().overlay().aim_links(&position, cx.now(), cx.rng()));
        position.links.extend(aims.iter().map(|&key| Link::Wanted(key)));
        if matches!(parameters.linking, Linking::Askers { .. }) {
            position.links.push(Link::Held(asker));
        }
        self.keep(cx, answer, lifetime, Some(position));
        for (slot, key) in (0..).zip(aims) {
            let route = Route::new(Purpose::Link { slot }, key, origin, fresh_ticket(cx), Acks::Usual);
            self.advance(cx, route);
        }
    }

    /// `owner` answers the search for a shortcut of the cached key `member`.
    pub(super) fn link_member(&mut self, cx: &Cx<'_>, member: Key, slot: usize, owner: Contact) {
        let mut members = self.cache.members(cx.now());
        if let Some(link) = members.find(|it| it.key == member).and_then(|it| it.links.get_mut(slot)) {
            *link = Link::Held(owner);
        }
    }

    /// `next`, or a nearer step from the links of cached keys.
    pub(super) fn nearer_by_members(&mut self, cx: &Cx<'_>, route: &Route, next: Contact) -> Contact {
        if route.purpose == Purpose::Join {
            return next;
        }
        let (parameters, target) = (parameters(cx), parameters(cx).space.place_of(route.key));
        let known = self.cache.members(cx.now()).flat_map(|member| Position::table(member, 1));
        let remoteness = |contact: &Contact| parameters.space.remoteness(parameters.ownership, contact.key, target);
        [next].into_iter().chain(known).min_by_key(remoteness).unwrap_or(next)
    }

    /// Cached keys are not kept up: they only lose their links to positions that have gone.
    pub(super) fn drop_member_links(&mut self, cx: &Cx<'_>, is_gone: &impl Fn(Contact) -> bool) {
        for member in self.cache.members(cx.now()) {
            for side in Side::BOTH {
                member.change_neighbours(side, |neighbours| neighbours.retain(|contact| !is_gone(*contact)));
            }
            for link in member.links.iter_mut().filter(|link| link.contact().is_some_and(is_gone)) {
                *link = Link::Wanted(link.key());
            }
        }
    }

    /// Freenet's rule: a found key takes the place of the farthest in the cache if it is nearer to
    /// the peer's own, and otherwise by `far_chance`.
    fn consider_owner(&mut self, cx: &mut Cx<'_>, owner: Contact, entries: usize, far_chance: f64) {
        let space = parameters(cx).space;
        let distance = |position: &Position, key: Key| space.between(position.key, key);
        let joined = self.positions.iter_mut().enumerate().filter(|(_, position)| position.joined);
        let Some((index, position)) = joined.min_by_key(|(_, position)| distance(position, owner.key)) else { return };
        if !space.contains(owner.key) || owner.peer == cx.me() || position.table(1).any(|known| known == owner) {
            return;
        }
        let lengths = position.links.iter().map(|link| distance(position, link.key()));
        let slot = match lengths.enumerate().max_by_key(|&(_, length)| length) {
            _ if position.links.len() < entries => {
                position.links.push(Link::Wanted(owner.key));
                position.links.len() - 1
            }
            Some((slot, longest)) if distance(position, owner.key) < longest || cx.rng().chance(far_chance) => slot,
            _ => return,
        };
        self.hold_link(cx, index, slot, owner);
    }
}
