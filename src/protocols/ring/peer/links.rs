//! Long links: drawing them, replacing them by Result 6, and mending those that break.

use super::{Cx, RingPeer, fresh_ticket, parameters};
use crate::actor::{Duration, Key};
use crate::protocols::ring::chart::Mark;
use crate::protocols::ring::message::{Acks, Message, Purpose, Route, Timer};
use crate::protocols::ring::position::{Drawn, Link, Position};
use crate::protocols::ring::settings::Linking;
use crate::protocols::ring::space::{Contact, Side};
use crate::protocols::support::Ticket;

/// Links that are refreshed at all are also drawn again once the ring nearby is this much denser
/// or sparser than it was.
const OUTGROWN_FACTOR: f64 = 1.6;
/// While its chart keeps changing, a peer surveys this many times as often.
const CATCH_UP_FACTOR: u64 = 16;
const MOST_BACKLINKS: usize = 64;
/// A two-way link lapses if its holder has not renewed it for so many rounds of upkeep.
const BACKLINK_ROUNDS: u64 = 4;

/// Result 6: having answered `asker`, take it as the shortcut with probability
/// d(shortcut) / (d(shortcut) + d(asker)).
pub(super) fn takes_asker(cx: &mut Cx<'_>, here: &Position, asker: Contact) -> bool {
    let parameters = parameters(cx);
    let Linking::Askers { floor } = parameters.linking else { return false };
    let to_asker = parameters.space.between(here.key, asker.key) as f64;
    if asker.peer == cx.me() || floor > 0.0 && to_asker < floor * here.mean_gap(parameters.space) {
        return false;
    }
    let to_shortcut = here.links.first().map_or(0.0, |link| parameters.space.between(here.key, link.key()) as f64);
    to_shortcut == 0.0 || cx.rng().chance(to_shortcut / (to_shortcut + to_asker))
}

impl RingPeer {
    pub(super) fn consider_asker(&mut self, cx: &mut Cx<'_>, position: usize, asker: Contact) {
        let here = &mut self.positions[position];
        if takes_asker(cx, here, asker) {
            if here.links.is_empty() {
                here.links.push(Link::Wanted(asker.key));
            }
            self.hold_link(cx, position, 0, asker);
        }
    }

    pub(super) fn hold_link(&mut self, cx: &mut Cx<'_>, position: usize, slot: usize, contact: Contact) {
        let position = &mut self.positions[position];
        let Some(link) = position.links.get_mut(slot) else { return };
        let old = std::mem::replace(link, Link::Held(contact)).contact();
        if parameters(cx).two_way && old != Some(contact) {
            if let Some(old) = old {
                cx.send(old.peer, Message::Unlinked { from: position.key, to: old.key });
            }
            cx.send(contact.peer, Message::Linked { from: position.key, to: contact.key });
        }
    }

    pub(super) fn on_link(&mut self, cx: &mut Cx<'_>, owner: Contact, to: Key, slot: u16) {
        match self.position_at(to) {
            _ if !parameters(cx).space.contains(owner.key) => {}
            Some(position) => self.hold_link(cx, position, slot.into(), owner),
            None => self.link_member(cx, to, slot.into(), owner),
        }
    }

    pub(super) fn on_linked(&mut self, cx: &mut Cx<'_>, holder: Contact, to: Key) {
        let parameters = parameters(cx);
        let Some(position) = self.addressed_position(cx, holder.peer, to) else { return };
        self.on_unlinked(holder, to);
        let backlinks = &mut self.positions[position].backlinks;
        if parameters.two_way && parameters.space.contains(holder.key) && backlinks.len() < MOST_BACKLINKS {
            backlinks.push((holder, cx.now()));
        }
    }

    pub(super) fn on_unlinked(&mut self, holder: Contact, to: Key) {
        if let Some(position) = self.position_at(to) {
            self.positions[position].backlinks.retain(|&(contact, _)| contact != holder);
        }
    }

    /// Lets go of the links to positions that have gone, and gives their slots. Each keeps its aim, so
    /// that departures leave the distribution of lengths as it was.
    pub(super) fn drop_links(&mut self, position: usize, is_gone: &impl Fn(Contact) -> bool) -> Vec<usize> {
        let position = &mut self.positions[position];
        position.backlinks.retain(|&(contact, _)| !is_gone(contact));
        let mut broken = Vec::new();
        for (slot, link) in
            position.links.iter_mut().enumerate().filter(|(_, link)| link.contact().is_some_and(is_gone))
        {
            *link = Link::Wanted(link.key());
            broken.push(slot);
        }
        broken
    }

    /// Looks up the aim of a link that has no peer.
    pub(super) fn seek_link(&mut self, cx: &mut Cx<'_>, position: usize, slot: usize) {
        if let Some(&Link::Wanted(key)) = self.positions[position].links.get(slot) {
            self.look_up_link(cx, position, slot, key, Acks::EveryHop);
        }
    }

    fn look_up_link(&mut self, cx: &mut Cx<'_>, position: usize, slot: usize, key: Key, acks: Acks) {
        let origin = self.positions[position].contact(cx.me());
        let route = Route::new(Purpose::Link { slot: slot as u16 }, key, origin, fresh_ticket(cx), acks);
        self.advance(cx, route);
        self.set_links_timer(cx);
    }

    fn set_links_timer(&mut self, cx: &mut Cx<'_>) {
        if !std::mem::replace(&mut self.is_links_timer_set, true) {
            cx.set_timer(self.reply_timeout(cx) * 15, Timer::Links);
        }
    }

    pub(super) fn on_links_timer(&mut self, cx: &mut Cx<'_>) {
        self.is_links_timer_set = false;
        for position in 0..self.positions.len() {
            for slot in 0..self.positions[position].links.len() {
                self.seek_link(cx, position, slot);
            }
            self.continue_survey(cx, position, Acks::EveryHop);
        }
    }

    /// The links' share of a round of upkeep.
    pub(super) fn keep_up_links(&mut self, cx: &mut Cx<'_>, index: usize) {
        let (parameters, now) = (parameters(cx), cx.now());
        let position = &mut self.positions[index];
        if parameters.two_way {
            position.backlinks.retain(|&(_, renewed)| now - renewed < parameters.upkeep.every * BACKLINK_ROUNDS);
            position
                .long_links()
                .for_each(|link| cx.send(link.peer, Message::Linked { from: position.key, to: link.key }));
        }
        if matches!(parameters.linking, Linking::Askers { .. } | Linking::Owners { .. }) {
            return;
        }
        if !position.is_settled() {
            // Whatever settles it brings the next round forward, and the links are then overdue.
            position.drawn.take_if(|drawn| drawn.again_at.is_some_and(|due| due <= now));
            return;
        }
        let gap = position.mean_gap(parameters.space);
        let is_outgrown = |drawn: Drawn| gap.max(drawn.gap) > OUTGROWN_FACTOR * gap.min(drawn.gap);
        if position.drawn.is_some_and(|drawn| drawn.again_at.is_none_or(|due| now < due && !is_outgrown(drawn))) {
            return;
        }
        position.drawn = Some(Drawn { gap, again_at: parameters.refresh.0.map(|period| now + period) });
        if parameters.linking == Linking::Aimed {
            return self.draw_links(cx, index);
        }
        let mut surveyor = position.surveyor.take().unwrap_or_default();
        let neighbours = Side::BOTH.map(|side| &position.side_state(side).neighbours[..]);
        surveyor.begin(parameters.space, position.key, neighbours);
        position.surveyor = Some(surveyor);
        self.continue_survey(cx, index, Acks::Usual);
    }

    /// Aims all links anew. The old ones serve until the new ones are found.
    fn draw_links(&mut self, cx: &mut Cx<'_>, position: usize) {
        let aims = cx.settings().overlay().aim_links(&self.positions[position], cx.now(), cx.rng());
        let links = &mut self.positions[position].links;
        links.truncate(aims.len());
        links.reserve_exact(aims.len() - links.len());
        links.extend(aims[links.len()..].iter().map(|&key| Link::Wanted(key)));
        for (slot, key) in aims.into_iter().enumerate() {
            self.look_up_link(cx, position, slot, key, Acks::Usual);
        }
    }

    fn continue_survey(&mut self, cx: &mut Cx<'_>, index: usize, acks: Acks) {
        let position = &mut self.positions[index];
        let origin = position.contact(cx.me());
        let Some(surveyor) = &mut position.surveyor else { return };
        if let Some(question) = surveyor.ask(fresh_ticket(cx)) {
            let purpose = Purpose::Survey { side: question.side, doublings: question.doublings };
            self.advance(cx, Route::new(purpose, question.key, origin, question.ticket, acks));
            self.set_links_timer(cx);
        } else if let Some(has_changed) = surveyor.conclude() {
            if let (true, Some(drawn), Some(period)) = (has_changed, &mut position.drawn, parameters(cx).refresh.0) {
                let soon = (period / CATCH_UP_FACTOR).max(Duration::from_secs(1));
                drawn.again_at = Some(cx.now() + soon);
                self.schedule_upkeep(cx);
            }
            self.draw_links(cx, index);
        }
    }

    pub(super) fn give_milestone(&self, cx: &mut Cx<'_>, position: usize, route: &Route, side: Side, doublings: u8) {
        let (position, rank) = (&self.positions[position], 1u32 << doublings.min(31));
        let neighbours = position.side_state(side).neighbours.iter().zip(1..=rank);
        let nearby = neighbours.last().map(|(neighbour, rank)| Mark { key: neighbour.key, rank });
        let charted = position.surveyor.as_ref().and_then(|surveyor| surveyor.milestone(side, rank));
        if let Some(mark) = charted.into_iter().chain(nearby).max_by_key(|mark| mark.rank) {
            cx.send(route.origin.peer, Message::Milestone { to: route.origin.key, ticket: route.ticket, mark });
        }
    }

    pub(super) fn on_milestone(&mut self, cx: &mut Cx<'_>, to: Key, ticket: Ticket, mark: Mark) {
        let Some(position) = self.position_at(to) else { return };
        if self.positions[position].surveyor.as_mut().is_some_and(|surveyor| surveyor.hear(ticket, mark)) {
            self.continue_survey(cx, position, Acks::Usual);
        }
    }
}
