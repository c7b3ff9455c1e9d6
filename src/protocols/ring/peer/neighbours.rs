//! Keeps the ring ordered and whole.
//!
//! One rule does it, from any state: take the nearest peer that you hear of on each side as your
//! neighbour, and tell whoever that concerns. Joins, repairs and the merging of two rings are all
//! cases of it.

use smallvec::SmallVec;

use super::{Cx, RingPeer, TRIES, charged_to, fresh_ticket, parameters};
use crate::actor::{PeerId, Time};
use crate::protocols::ring::message::{Message, Timer};
use crate::protocols::ring::position::{Greeting, Neighbourhood};
use crate::protocols::ring::space::{Contact, Side};
use crate::protocols::support::Ticket;

const MOST_PATIENCE: u8 = 5;

/// How a neighbourhood is sent. A later notice does all that an earlier one does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Notice {
    News,
    Welcome,
    Greet,
}

/// What `sender` says of the ring, for one side of a position.
struct Report<'a> {
    sender: Contact,
    /// In order towards that side, with the sender in it.
    row: &'a [Contact],
    /// The sender knows of the position, and so needs no greeting.
    has_answered: bool,
}

/// Who is to hear of a position's neighbours, once each.
#[derive(Default)]
struct Recipients(SmallVec<[(Contact, Notice); 5]>);

impl Recipients {
    fn add(&mut self, contact: Option<Contact>, notice: Notice) {
        let Some(contact) = contact else { return };
        match self.0.iter_mut().find(|(listed, _)| *listed == contact) {
            Some((_, listed)) => *listed = notice.max(*listed),
            None => self.0.push((contact, notice)),
        }
    }
}

impl RingPeer {
    pub(super) fn on_neighbourhood(&mut self, cx: &mut Cx<'_>, from: PeerId, news: &Neighbourhood, notice: Notice) {
        let parameters = parameters(cx);
        let sender = Contact { key: news.from, peer: from };
        let Some(position) = self.addressed_position(cx, from, news.to) else { return };
        if sender.key == news.to {
            return self.refuse_twin(cx, position, from);
        }
        let told = |side: usize| &news.sides[side][..news.sides[side].len().min(parameters.known_each_side())];
        let (left, right, mut few, mut many) = (told(0), told(1), [sender; 17], Vec::new());
        let row = few.get_mut(..left.len() + 1 + right.len()).unwrap_or_else(|| {
            many.resize(left.len() + 1 + right.len(), sender);
            &mut many
        });
        row.iter_mut().zip(left.iter().rev()).for_each(|(place, contact)| *place = *contact);
        row[left.len() + 1..].copy_from_slice(right);
        if !row.iter().all(|contact| parameters.space.contains(contact.key)) {
            return;
        }
        if notice == Notice::Welcome {
            self.note_if_late(cx, from);
        }
        self.memory.hear(sender);

        let me = self.positions[position].contact(cx.me());
        let counts_on_me = |side: Side| news.sides[side.opposite() as usize].first() == Some(&me);
        let mut recipients = Recipients::default();
        for side in [Side::Right, Side::Left] {
            let has_answered = counts_on_me(side) || notice == Notice::Welcome;
            self.learn(cx, position, side, Report { sender, row, has_answered }, &mut recipients);
            let is_mistaken = counts_on_me(side) && self.positions[position].neighbour(side) != Some(sender);
            if notice == Notice::Greet || notice == Notice::News && is_mistaken {
                recipients.add(Some(sender), Notice::Welcome);
            }
            row.reverse();
        }
        // A twin that is still there will answer that the key is taken.
        recipients.add(row.iter().copied().find(|twin| twin.key == me.key && twin.peer != me.peer), Notice::News);
        self.tell(cx, position, recipients);
        self.rewatch(cx);
        if !self.positions[position].joined {
            self.take_position(cx, position);
        }
    }

    /// Takes `newcomer` as a neighbour where it is nearer, and greets it in any case.
    pub(super) fn introduce(&mut self, cx: &mut Cx<'_>, position: usize, newcomer: Contact) {
        self.memory.hear(newcomer);
        let mut recipients = Recipients::default();
        for side in Side::BOTH {
            self.consider(cx, position, side, newcomer, &mut recipients);
        }
        recipients.add(Some(newcomer), Notice::Greet);
        self.tell(cx, position, recipients);
        self.rewatch(cx);
    }

    fn consider(
        &mut self,
        cx: &mut Cx<'_>,
        position: usize,
        side: Side,
        contact: Contact,
        recipients: &mut Recipients,
    ) {
        if self.positions[position].neighbour(side) != Some(contact) {
            self.learn(
                cx,
                position,
                side,
                Report { sender: contact, row: &[contact], has_answered: false },
                recipients,
            );
        }
    }

    fn learn(&mut self, cx: &mut Cx<'_>, position: usize, side: Side, report: Report<'_>, recipients: &mut Recipients) {
        let Report { sender, row, has_answered } = report;
        let before = self.positions[position].neighbour(side);
        let changed = self.positions[position].learn(parameters(cx), side, sender, row, |contact| {
            // A peer that was given up must speak for itself.
            let is_lost = self.memory.is_lost(contact);
            recipients.add(Some(contact).filter(|_| is_lost), Notice::Greet);
            !is_lost
        });
        let after = self.positions[position].neighbour(side);
        if after != before {
            recipients.add(before, Notice::News);
            self.note_change(cx);
        }
        if after == Some(sender) && has_answered {
            if let Some(Greeting { tries: 1, sent, .. }) = self.positions[position].greeting_mut(side).take() {
                self.note_if_prompt(cx, sent);
            }
        } else if after != before {
            self.await_welcome(cx, position, side, 1, recipients);
        }
        if changed {
            recipients.add(self.positions[position].neighbour(side.opposite()), Notice::News);
            self.replicate_soon(cx);
        }
    }

    fn await_welcome(&mut self, cx: &mut Cx<'_>, position: usize, side: Side, tries: u8, recipients: &mut Recipients) {
        let neighbour = self.positions[position].neighbour(side);
        let ticket = fresh_ticket(cx);
        *self.positions[position].greeting_mut(side) = neighbour.map(|_| Greeting { ticket, tries, sent: cx.now() });
        recipients.add(neighbour, Notice::Greet);
        cx.set_timer(self.reply_timeout(cx), Timer::Greeting(ticket));
    }

    fn tell(&self, cx: &mut Cx<'_>, position: usize, recipients: Recipients) {
        for &(contact, notice) in &recipients.0 {
            let news = self.positions[position].neighbourhood(contact.key);
            let message = match notice {
                Notice::News => Message::Neighbours(news),
                Notice::Welcome => Message::Welcome(news),
                Notice::Greet => Message::Greet(news),
            };
            cx.send(contact.peer, message);
        }
    }

    pub(super) fn on_greeting_timer(&mut self, cx: &mut Cx<'_>, ticket: Ticket) {
        let mut side_states = (0..self.positions.len()).flat_map(|position| Side::BOTH.map(|side| (position, side)));
        let waiting = side_states.find_map(|(position, side)| {
            let greeting =
                self.positions[position].side_state(side).greeting.filter(|greeting| greeting.ticket == ticket)?;
            Some((position, side, greeting.tries, self.positions[position].neighbour(side)?))
        });
        let Some((position, side, tries, neighbour)) = waiting else { return };
        if tries >= TRIES {
            return self.forget_silent(cx, neighbour.peer);
        }
        let mut recipients = Recipients::default();
        self.await_welcome(cx, position, side, tries + 1, &mut recipients);
        self.tell(cx, position, recipients);
    }

    /// Watches exactly the neighbours that have answered.
    pub(super) fn rewatch(&mut self, cx: &mut Cx<'_>) {
        let mut wanted = SmallVec::<[PeerId; 2]>::new();
        for position in &self.positions {
            for side in Side::BOTH {
                if let (None, Some(Contact { peer, .. })) =
                    (position.side_state(side).greeting, position.neighbour(side))
                    && peer != cx.me()
                    && !wanted.contains(&peer)
                {
                    wanted.push(peer);
                }
            }
        }
        if wanted == self.watched {
            return;
        }
        self.watched.iter().filter(|peer| !wanted.contains(peer)).for_each(|&peer| cx.unwatch(peer));
        wanted.iter().filter(|peer| !self.watched.contains(peer)).for_each(|&peer| cx.watch(peer));
        self.watched = wanted;
    }

    /// A reply from a peer that was only just given up shows that the timeout is too short.
    pub(super) fn note_if_late(&mut self, cx: &Cx<'_>, from: PeerId) {
        let Some(since) = self.memory.silent_since(from) else { return };
        if cx.now() - since < self.reply_timeout(cx) * 10 {
            self.patience = (self.patience + 1).min(MOST_PATIENCE);
        }
    }

    /// A reply that came well within the timeout shows that less patience will do.
    pub(super) fn note_if_prompt(&mut self, cx: &Cx<'_>, asked: Time) {
        self.pace.round_trip.add(cx.now() - asked);
        if self.patience > 0 && (cx.now() - asked) * 4 < self.reply_timeout(cx) {
            self.patience -= 1;
        }
    }

    pub(super) fn forget_silent(&mut self, cx: &mut Cx<'_>, peer: PeerId) {
        self.forget(cx, |contact| contact.peer == peer, peer != cx.me());
    }

    pub(super) fn forget_position(&mut self, cx: &mut Cx<'_>, gone: Contact) {
        self.memory.lose(gone, cx.now(), false);
        self.forget(cx, |contact| contact == gone, false);
    }

    fn forget(&mut self, cx: &mut Cx<'_>, is_gone: impl Fn(Contact) -> bool, may_be_alive: bool) {
        charged_to(cx, None, |cx| {
            let mut broken = Vec::new();
            for position in 0..self.positions.len() {
                let gone = self.positions[position].table(usize::MAX).filter(|&contact| is_gone(contact));
                if gone.inspect(|&gone| self.memory.lose(gone, cx.now(), may_be_alive)).count() > 0 {
                    self.note_trouble(cx);
                }
                broken.extend(self.drop_links(position, &is_gone).into_iter().map(|slot| (position, slot)));
                self.close_gaps(cx, position, &is_gone);
            }
            self.drop_member_links(cx, &is_gone);
            self.rewatch(cx);
            for (position, slot) in broken {
                self.seek_link(cx, position, slot);
            }
        });
        self.reroute(cx, &is_gone);
    }

    fn close_gaps(&mut self, cx: &mut Cx<'_>, position: usize, is_gone: &impl Fn(Contact) -> bool) {
        let before = Side::BOTH.map(|side| self.positions[position].neighbour(side));
        for side in Side::BOTH {
            self.positions[position]
                .change_neighbours(side, |neighbours| neighbours.retain(|contact| !is_gone(*contact)));
        }
        let mut recipients = Recipients::default();
        for side in Side::BOTH {
            if self.positions[position].neighbour(side) == before[side as usize] {
                continue;
            }
            if self.positions[position].neighbour(side).is_none() {
                let stand_in = self.nearest_known(cx, position, side, is_gone);
                self.positions[position].change_neighbours(side, |neighbours| neighbours.extend(stand_in));
            }
            self.await_welcome(cx, position, side, 1, &mut recipients);
            recipients.add(self.positions[position].neighbour(side.opposite()), Notice::News);
            self.memory.checks_due = self.memory.checks_due.max(2);
            self.note_change(cx);
            self.replicate_soon(cx);
        }
        self.tell(cx, position, recipients);
    }

    fn nearest_known(
        &self,
        cx: &Cx<'_>,
        position: usize,
        side: Side,
        is_gone: &impl Fn(Contact) -> bool,
    ) -> Option<Contact> {
        let (key, space) = (self.positions[position].key, parameters(cx).space);
        let (is_other, distance) = (|it: Contact| it.key != key && !is_gone(it), |other| space.along(side, key, other));
        // Mostly it is the neighbour, and then nobody else need be tested.
        let neighbour = self.positions[position].neighbour(side).filter(|_| self.positions[position].joined);
        let bound = neighbour.filter(|&it| is_other(it)).map_or(u64::MAX, |it| distance(it.key));
        let mut nearest = self.least_in_tables(usize::MAX, bound, is_other, |other| distance(other).wrapping_sub(1));
        for own in self.joined_positions().map(|position| position.contact(cx.me())).filter(|&own| is_other(own)) {
            nearest = nearest.filter(|nearest| distance(nearest.key) <= distance(own.key)).or(Some(own));
        }
        nearest
    }

    /// The neighbours' share of a round of upkeep.
    pub(super) fn keep_up_neighbours(&mut self, cx: &mut Cx<'_>, position: usize) {
        if !self.positions[position].joined {
            return;
        }
        let mut recipients = Recipients::default();
        // A long link, or what another position of this peer knows, may lead into a ring that is not this one.
        for side in Side::BOTH {
            let nearest = self.nearest_known(cx, position, side, &|contact| self.memory.is_lost(contact));
            if let Some(nearest) = nearest {
                self.consider(cx, position, side, nearest, &mut recipients);
            }
        }
        self.rewatch(cx);
        self.positions[position].neighbours(1).for_each(|neighbour| recipients.add(Some(neighbour), Notice::News));
        self.tell(cx, position, recipients);
    }
}
