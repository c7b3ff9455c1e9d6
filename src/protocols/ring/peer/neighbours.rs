//! Keeps the ring ordered and whole.
//!
//! One rule does it, from any state: take the nearest peer that you hear of on each side as your
//! neighbour, and tell whoever that concerns. Joins, repairs and the merging of two rings are all
//! cases of it.

use smallvec::SmallVec;

use super::{Cx, RingPeer, TRIES, charged_to, fresh_ticket, rules};
use crate::actor::{PeerId, Time};
use crate::protocols::ring::message::{Message, Neighbourhood, Timer};
use crate::protocols::ring::overlays::Overlay;
use crate::protocols::ring::seat::Greeting;
use crate::protocols::ring::space::{Contact, Side};
use crate::protocols::support::Ticket;

const MOST_PATIENCE: u8 = 5;

/// How a neighbourhood is sent. A later tone does all that an earlier one does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Tone {
    News,
    Welcome,
    Greet,
}

/// What `sender` says of the ring, for one side of a seat.
struct Report<'a> {
    sender: Contact,
    /// In order towards that side, with the sender in it.
    row: &'a [Contact],
    /// The sender knows of the seat, and so needs no greeting.
    has_answered: bool,
}

/// Who is to hear of a seat's neighbours, once each.
#[derive(Default)]
struct Audience(SmallVec<[(Contact, Tone); 5]>);

impl Audience {
    fn add(&mut self, contact: Option<Contact>, tone: Tone) {
        let Some(contact) = contact else { return };
        match self.0.iter_mut().find(|(listed, _)| *listed == contact) {
            Some((_, listed)) => *listed = tone.max(*listed),
            None => self.0.push((contact, tone)),
        }
    }
}

impl<O: Overlay> RingPeer<O> {
    pub(super) fn on_neighbourhood(&mut self, cx: &mut Cx<'_, O>, from: PeerId, news: &Neighbourhood, tone: Tone) {
        let rules = rules(cx);
        let sender = Contact { key: news.from, peer: from };
        let Some(seat) = self.addressed_seat(cx, from, news.to) else { return };
        if sender.key == news.to {
            return self.refuse_twin(cx, seat, from);
        }
        let [left, right] = news.sides.each_ref().map(|side| &side[..side.len().min(rules.known_each_side())]);
        let mut row = SmallVec::<[Contact; 17]>::from_slice(left);
        row.reverse();
        row.push(sender);
        row.extend_from_slice(right);
        if !row.iter().all(|contact| rules.space.contains(contact.key)) {
            return;
        }
        if tone == Tone::Welcome {
            self.note_if_late(cx, from);
        }
        self.memory.hear(sender);

        let me = self.seats[seat].contact(cx.me());
        let counts_on_me = |side: Side| news.sides[side.opposite() as usize].first() == Some(&me);
        let mut audience = Audience::default();
        for side in [Side::Right, Side::Left] {
            let has_answered = counts_on_me(side) || tone == Tone::Welcome;
            self.learn(cx, seat, side, Report { sender, row: &row, has_answered }, &mut audience);
            let is_mistaken = counts_on_me(side) && self.seats[seat].neighbour(side) != Some(sender);
            if tone == Tone::Greet || tone == Tone::News && is_mistaken {
                audience.add(Some(sender), Tone::Welcome);
            }
            row.reverse();
        }
        // A twin that is still there will answer that the key is taken.
        audience.add(row.iter().copied().find(|twin| twin.key == me.key && twin.peer != me.peer), Tone::News);
        self.tell(cx, seat, audience);
        self.rewatch(cx);
        if !self.seats[seat].joined {
            self.take_seat(cx, seat);
        }
    }

    /// Takes `newcomer` as a neighbour where it is nearer, and greets it in any case.
    pub(super) fn introduce(&mut self, cx: &mut Cx<'_, O>, seat: usize, newcomer: Contact) {
        self.memory.hear(newcomer);
        let mut audience = Audience::default();
        for side in Side::BOTH {
            self.consider(cx, seat, side, newcomer, &mut audience);
        }
        audience.add(Some(newcomer), Tone::Greet);
        self.tell(cx, seat, audience);
        self.rewatch(cx);
    }

    fn consider(&mut self, cx: &mut Cx<'_, O>, seat: usize, side: Side, contact: Contact, audience: &mut Audience) {
        if self.seats[seat].neighbour(side) != Some(contact) {
            self.learn(cx, seat, side, Report { sender: contact, row: &[contact], has_answered: false }, audience);
        }
    }

    fn learn(&mut self, cx: &mut Cx<'_, O>, seat: usize, side: Side, report: Report<'_>, audience: &mut Audience) {
        let Report { sender, row, has_answered } = report;
        let before = self.seats[seat].neighbour(side);
        let changed = self.seats[seat].learn(&rules(cx), side, sender, row, |contact| {
            // A peer that was given up must speak for itself.
            let is_lost = self.memory.is_lost(contact);
            audience.add(Some(contact).filter(|_| is_lost), Tone::Greet);
            !is_lost
        });
        let after = self.seats[seat].neighbour(side);
        if after != before {
            audience.add(before, Tone::News);
            self.stir(cx);
        }
        if after == Some(sender) && has_answered {
            if let Some(Greeting { tries: 1, sent, .. }) = self.seats[seat].greeting_mut(side).take() {
                self.note_if_prompt(cx, sent);
            }
        } else if after != before {
            self.await_welcome(cx, seat, side, 1, audience);
        }
        if changed {
            audience.add(self.seats[seat].neighbour(side.opposite()), Tone::News);
            self.replicate_soon(cx);
        }
    }

    fn await_welcome(&mut self, cx: &mut Cx<'_, O>, seat: usize, side: Side, tries: u8, audience: &mut Audience) {
        let neighbour = self.seats[seat].neighbour(side);
        let ticket = fresh_ticket(cx);
        *self.seats[seat].greeting_mut(side) = neighbour.map(|_| Greeting { ticket, tries, sent: cx.now() });
        audience.add(neighbour, Tone::Greet);
        cx.set_timer(self.reply_timeout(cx), Timer::Greeting(ticket));
    }

    fn tell(&self, cx: &mut Cx<'_, O>, seat: usize, audience: Audience) {
        for (contact, tone) in audience.0 {
            let news = self.seats[seat].neighbourhood(contact.key);
            let message = match tone {
                Tone::News => Message::Neighbours(news),
                Tone::Welcome => Message::Welcome(news),
                Tone::Greet => Message::Greet(news),
            };
            cx.send(contact.peer, message);
        }
    }

    pub(super) fn on_greeting_timer(&mut self, cx: &mut Cx<'_, O>, ticket: Ticket) {
        let mut flanks = (0..self.seats.len()).flat_map(|seat| Side::BOTH.map(|side| (seat, side)));
        let waiting = flanks.find_map(|(seat, side)| {
            let greeting = self.seats[seat].flank(side).greeting.filter(|greeting| greeting.ticket == ticket)?;
            Some((seat, side, greeting.tries, self.seats[seat].neighbour(side)?))
        });
        let Some((seat, side, tries, neighbour)) = waiting else { return };
        if tries >= TRIES {
            return self.forget_silent(cx, neighbour.peer);
        }
        let mut audience = Audience::default();
        self.await_welcome(cx, seat, side, tries + 1, &mut audience);
        self.tell(cx, seat, audience);
    }

    /// Watches exactly the neighbours that have answered.
    pub(super) fn rewatch(&mut self, cx: &mut Cx<'_, O>) {
        let mut wanted = SmallVec::<[PeerId; 2]>::new();
        for flank in self.seats.iter().flat_map(|seat| Side::BOTH.map(|side| seat.flank(side))) {
            if let (None, Some(&Contact { peer, .. })) = (flank.greeting, flank.neighbours.first())
                && peer != cx.me()
                && !wanted.contains(&peer)
            {
                wanted.push(peer);
            }
        }
        self.watched.iter().filter(|peer| !wanted.contains(peer)).for_each(|&peer| cx.unwatch(peer));
        wanted.iter().filter(|peer| !self.watched.contains(peer)).for_each(|&peer| cx.watch(peer));
        self.watched = wanted;
    }

    /// A reply from a peer that was only just given up shows that the timeout is too short.
    pub(super) fn note_if_late(&mut self, cx: &Cx<'_, O>, from: PeerId) {
        let Some(since) = self.memory.silent_since(from) else { return };
        if cx.now() - since < self.reply_timeout(cx) * 10 {
            self.patience = (self.patience + 1).min(MOST_PATIENCE);
        }
    }

    /// A reply that came well within the timeout shows that less patience will do.
    pub(super) fn note_if_prompt(&mut self, cx: &Cx<'_, O>, asked: Time) {
        if self.patience > 0 && (cx.now() - asked) * 4 < self.reply_timeout(cx) {
            self.patience -= 1;
        }
    }

    pub(super) fn forget_silent(&mut self, cx: &mut Cx<'_, O>, peer: PeerId) {
        self.forget(cx, |contact| contact.peer == peer, peer != cx.me());
    }

    pub(super) fn forget_seat(&mut self, cx: &mut Cx<'_, O>, gone: Contact) {
        self.memory.lose(gone, cx.now(), false);
        self.forget(cx, |contact| contact == gone, false);
    }

    fn forget(&mut self, cx: &mut Cx<'_, O>, is_gone: impl Fn(Contact) -> bool, may_be_alive: bool) {
        charged_to(cx, None, |cx| {
            let mut broken = Vec::new();
            for seat in 0..self.seats.len() {
                for gone in self.seats[seat].table(usize::MAX).filter(|&contact| is_gone(contact)) {
                    self.memory.lose(gone, cx.now(), may_be_alive);
                    self.wary_until = Self::wary_from_now(cx);
                }
                broken.extend(self.drop_links(seat, &is_gone).into_iter().map(|slot| (seat, slot)));
                self.close_gaps(cx, seat, &is_gone);
            }
            self.rewatch(cx);
            for (seat, slot) in broken {
                self.seek_link(cx, seat, slot);
            }
        });
        self.reroute(cx, &is_gone);
    }

    fn close_gaps(&mut self, cx: &mut Cx<'_, O>, seat: usize, is_gone: &impl Fn(Contact) -> bool) {
        let before = Side::BOTH.map(|side| self.seats[seat].neighbour(side));
        for side in Side::BOTH {
            self.seats[seat].change_neighbours(side, |neighbours| neighbours.retain(|contact| !is_gone(*contact)));
        }
        let mut audience = Audience::default();
        for side in Side::BOTH {
            if self.seats[seat].neighbour(side) == before[side as usize] {
                continue;
            }
            if self.seats[seat].neighbour(side).is_none() {
                let stand_in = self.nearest_known(cx, seat, side, is_gone);
                self.seats[seat].change_neighbours(side, |neighbours| neighbours.extend(stand_in));
            }
            self.await_welcome(cx, seat, side, 1, &mut audience);
            audience.add(self.seats[seat].neighbour(side.opposite()), Tone::News);
            self.memory.checks_due = self.memory.checks_due.max(2);
            self.stir(cx);
            self.replicate_soon(cx);
        }
        self.tell(cx, seat, audience);
    }

    fn nearest_known(
        &self,
        cx: &Cx<'_, O>,
        seat: usize,
        side: Side,
        is_gone: &impl Fn(Contact) -> bool,
    ) -> Option<Contact> {
        let (key, space) = (self.seats[seat].key, rules(cx).space);
        let known = self.joined_seats().flat_map(|seat| seat.table(usize::MAX).chain([seat.contact(cx.me())]));
        let others = known.filter(|&contact| contact.key != key && !is_gone(contact));
        others.min_by_key(|contact| space.along(side, key, contact.key))
    }

    /// The neighbours' share of a round of upkeep.
    pub(super) fn tend_neighbours(&mut self, cx: &mut Cx<'_, O>, seat: usize) {
        if !self.seats[seat].joined {
            return;
        }
        let mut audience = Audience::default();
        // A long link, or what another seat of this peer knows, may lead into a ring that is not this one.
        for side in Side::BOTH {
            let nearest = self.nearest_known(cx, seat, side, &|contact| self.memory.is_lost(contact));
            if let Some(nearest) = nearest {
                self.consider(cx, seat, side, nearest, &mut audience);
            }
        }
        self.rewatch(cx);
        self.seats[seat].neighbours(1).for_each(|neighbour| audience.add(Some(neighbour), Tone::News));
        self.tell(cx, seat, audience);
    }
}
