//! Long links: drawing them, replacing them by Result 6, and mending those that break.

use super::{Cx, RingPeer, fresh_ticket, rules};
use crate::actor::{Duration, Key};
use crate::protocols::ring::chart::Mark;
use crate::protocols::ring::message::{Care, Errand, Message, Route, Timer};
use crate::protocols::ring::overlays::Overlay;
use crate::protocols::ring::seat::{Drawn, Link};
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

impl<O: Overlay> RingPeer<O> {
    /// Result 6: having answered `asker`, take it as the shortcut with probability
    /// d(shortcut) / (d(shortcut) + d(asker)).
    pub(super) fn consider_asker(&mut self, cx: &mut Cx<'_, O>, seat: usize, asker: Contact) {
        let rules = rules(cx);
        let Linking::Askers { floor } = rules.linking else { return };
        let here = &mut self.seats[seat];
        let to_asker = rules.space.between(here.key, asker.key) as f64;
        if asker.peer == cx.me() || floor > 0.0 && to_asker < floor * here.mean_gap(rules.space) {
            return;
        }
        match here.links.first().map(|shortcut| rules.space.between(here.key, shortcut.key()) as f64) {
            None => here.links.push(Link::Wanted(asker.key)),
            Some(to_shortcut) if to_shortcut == 0.0 || cx.rng().chance(to_shortcut / (to_shortcut + to_asker)) => {}
            Some(_) => return,
        }
        self.hold_link(cx, seat, 0, asker);
    }

    pub(super) fn hold_link(&mut self, cx: &mut Cx<'_, O>, seat: usize, slot: usize, contact: Contact) {
        let seat = &mut self.seats[seat];
        let Some(link) = seat.links.get_mut(slot) else { return };
        let old = std::mem::replace(link, Link::Held(contact)).contact();
        if rules(cx).two_way && old != Some(contact) {
            if let Some(old) = old {
                cx.send(old.peer, Message::Unlinked { from: seat.key, to: old.key });
            }
            cx.send(contact.peer, Message::Linked { from: seat.key, to: contact.key });
        }
    }

    pub(super) fn on_link(&mut self, cx: &mut Cx<'_, O>, owner: Contact, to: Key, slot: u16) {
        if let Some(seat) = self.seat_at(to).filter(|_| rules(cx).space.contains(owner.key)) {
            self.hold_link(cx, seat, slot.into(), owner);
        }
    }

    pub(super) fn on_linked(&mut self, cx: &mut Cx<'_, O>, holder: Contact, to: Key) {
        let rules = rules(cx);
        let Some(seat) = self.addressed_seat(cx, holder.peer, to) else { return };
        self.on_unlinked(holder, to);
        let backlinks = &mut self.seats[seat].backlinks;
        if rules.two_way && rules.space.contains(holder.key) && backlinks.len() < MOST_BACKLINKS {
            backlinks.push((holder, cx.now()));
        }
    }

    pub(super) fn on_unlinked(&mut self, holder: Contact, to: Key) {
        if let Some(seat) = self.seat_at(to) {
            self.seats[seat].backlinks.retain(|&(contact, _)| contact != holder);
        }
    }

    /// Lets go of the links to seats that have gone, and gives their slots. Each keeps its aim, so
    /// that departures leave the distribution of lengths as it was.
    pub(super) fn drop_links(&mut self, seat: usize, is_gone: &impl Fn(Contact) -> bool) -> Vec<usize> {
        let seat = &mut self.seats[seat];
        seat.backlinks.retain(|&(contact, _)| !is_gone(contact));
        let mut broken = Vec::new();
        for (slot, link) in seat.links.iter_mut().enumerate().filter(|(_, link)| link.contact().is_some_and(is_gone)) {
            *link = Link::Wanted(link.key());
            broken.push(slot);
        }
        broken
    }

    /// Looks up the aim of a link that has no peer.
    pub(super) fn seek_link(&mut self, cx: &mut Cx<'_, O>, seat: usize, slot: usize) {
        if let Some(&Link::Wanted(key)) = self.seats[seat].links.get(slot) {
            self.look_up_link(cx, seat, slot, key, Care::EveryHop);
        }
    }

    fn look_up_link(&mut self, cx: &mut Cx<'_, O>, seat: usize, slot: usize, key: Key, care: Care) {
        let origin = self.seats[seat].contact(cx.me());
        let route = Route::new(Errand::Link { slot: slot as u16 }, key, origin, fresh_ticket(cx), care);
        self.advance(cx, route);
        self.set_links_timer(cx);
    }

    fn set_links_timer(&mut self, cx: &mut Cx<'_, O>) {
        if !std::mem::replace(&mut self.is_links_timer_set, true) {
            cx.set_timer(self.reply_timeout(cx) * 15, Timer::Links);
        }
    }

    pub(super) fn on_links_timer(&mut self, cx: &mut Cx<'_, O>) {
        self.is_links_timer_set = false;
        for seat in 0..self.seats.len() {
            for slot in 0..self.seats[seat].links.len() {
                self.seek_link(cx, seat, slot);
            }
            self.continue_survey(cx, seat, Care::EveryHop);
        }
    }

    /// The links' share of a round of upkeep.
    pub(super) fn tend_links(&mut self, cx: &mut Cx<'_, O>, index: usize) {
        let (rules, now) = (rules(cx), cx.now());
        let seat = &mut self.seats[index];
        if rules.two_way {
            seat.backlinks.retain(|&(_, renewed)| now - renewed < rules.upkeep.every * BACKLINK_ROUNDS);
            seat.long_links().for_each(|link| cx.send(link.peer, Message::Linked { from: seat.key, to: link.key }));
        }
        if matches!(rules.linking, Linking::Askers { .. }) {
            return;
        }
        if !seat.is_settled() {
            // Whatever settles it will stir the peer, and the links are then overdue.
            seat.drawn.take_if(|drawn| drawn.again_at.is_some_and(|due| due <= now));
            return;
        }
        let gap = seat.mean_gap(rules.space);
        let is_outgrown = |drawn: Drawn| gap.max(drawn.gap) > OUTGROWN_FACTOR * gap.min(drawn.gap);
        if seat.drawn.is_some_and(|drawn| drawn.again_at.is_none_or(|due| now < due && !is_outgrown(drawn))) {
            return;
        }
        seat.drawn = Some(Drawn { gap, again_at: rules.refresh.0.map(|period| now + period) });
        if rules.linking == Linking::Aimed {
            return self.draw_links(cx, index);
        }
        let mut surveyor = seat.surveyor.take().unwrap_or_default();
        let neighbours = Side::BOTH.map(|side| &seat.flank(side).neighbours[..]);
        surveyor.begin(rules.space, seat.key, neighbours);
        seat.surveyor = Some(surveyor);
        self.continue_survey(cx, index, Care::Usual);
    }

    /// Aims all links anew. The old ones serve until the new ones are found.
    fn draw_links(&mut self, cx: &mut Cx<'_, O>, seat: usize) {
        let aims = O::aim_links(cx.settings(), &self.seats[seat], cx.now(), cx.rng());
        let links = &mut self.seats[seat].links;
        links.truncate(aims.len());
        links.reserve_exact(aims.len() - links.len());
        links.extend(aims[links.len()..].iter().map(|&key| Link::Wanted(key)));
        for (slot, key) in aims.into_iter().enumerate() {
            self.look_up_link(cx, seat, slot, key, Care::Usual);
        }
    }

    fn continue_survey(&mut self, cx: &mut Cx<'_, O>, index: usize, care: Care) {
        let seat = &mut self.seats[index];
        let origin = seat.contact(cx.me());
        let Some(surveyor) = &mut seat.surveyor else { return };
        if let Some(question) = surveyor.ask(fresh_ticket(cx)) {
            let errand = Errand::Survey { side: question.side, doublings: question.doublings };
            self.advance(cx, Route::new(errand, question.key, origin, question.ticket, care));
            self.set_links_timer(cx);
        } else if let Some(has_changed) = surveyor.conclude() {
            if let (true, Some(drawn), Some(period)) = (has_changed, &mut seat.drawn, rules(cx).refresh.0) {
                let soon = (period / CATCH_UP_FACTOR).max(Duration::from_secs(1));
                drawn.again_at = Some(cx.now() + soon);
                self.schedule_upkeep(cx);
            }
            self.draw_links(cx, index);
        }
    }

    pub(super) fn give_milestone(&self, cx: &mut Cx<'_, O>, seat: usize, route: &Route, side: Side, doublings: u8) {
        let (seat, rank) = (&self.seats[seat], 1u32 << doublings.min(31));
        let neighbours = seat.flank(side).neighbours.iter().zip(1..=rank);
        let nearby = neighbours.last().map(|(neighbour, rank)| Mark { key: neighbour.key, rank });
        let charted = seat.surveyor.as_ref().and_then(|surveyor| surveyor.milestone(side, rank));
        if let Some(mark) = charted.into_iter().chain(nearby).max_by_key(|mark| mark.rank) {
            cx.send(route.origin.peer, Message::Milestone { to: route.origin.key, ticket: route.ticket, mark });
        }
    }

    pub(super) fn on_milestone(&mut self, cx: &mut Cx<'_, O>, to: Key, ticket: Ticket, mark: Mark) {
        let Some(seat) = self.seat_at(to) else { return };
        if self.seats[seat].surveyor.as_mut().is_some_and(|surveyor| surveyor.hear(ticket, mark)) {
            self.continue_survey(cx, seat, Care::Usual);
        }
    }
}
