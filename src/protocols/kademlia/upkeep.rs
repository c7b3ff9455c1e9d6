//! Joining, refreshing the buckets, and finding the others again.

use std::collections::VecDeque;

use super::calls::Question;
use super::jobs::Task;
use super::message::{Header, Timer};
use super::settings::{Mode, Settings};
use super::table::{Contact, bucket_of};
use super::{Cx, Kademlia};
use crate::actor::{Duration, PeerId, Time};

const MOST_LOST: usize = 16;
/// When a lost peer is back, a partition may have healed. Each side's tables lead only to that side, and a fresh contact
/// may be of the same one.
const PROBES_AFTER_A_RETURN: u8 = 6;
/// A bucket is taken to have all the peers of its range after so many samples in a row that brought no new one.
const FRUITLESS_SAMPLES: u8 = 3;

#[derive(Debug, Default)]
pub(super) struct Upkeep {
    /// Contacts that have fallen silent, the next to try first. Trying them is what joins the sides of a healed partition.
    lost: VecDeque<PeerId>,
    /// How many have, since the peer last found that it had been cut off.
    losses: usize,
    /// For so many more rounds of keeping in touch, it looks for itself through a fresh contact too.
    probes_due: u8,
    /// Absent before the first.
    next_refresh: Option<Time>,
}

impl Upkeep {
    pub fn lost(&self) -> impl Iterator<Item = PeerId> {
        self.lost.iter().copied()
    }
}

/// How far a refresh has come.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Refresh {
    bucket: u32,
    fruitless: u8,
}

impl Refresh {
    /// Once a lookup has ended, whose nearest peer may be a new one.
    pub fn after(self, is_new: bool, settings: &Settings) -> Self {
        let fruitless = if is_new { 0 } else { self.fruitless + 1 };
        if settings.samples.is_some() && fruitless < FRUITLESS_SAMPLES {
            Self { fruitless, ..self }
        } else {
            self.next()
        }
    }

    fn next(self) -> Self {
        Self { bucket: self.bucket + 1, fruitless: 0 }
    }
}

impl Kademlia {
    /// Pings peers whose keys it does not know. One of them is asked to dial it, if that is yet to be tried.
    pub(super) fn greet(&mut self, cx: &mut Cx<'_>, contacts: Vec<PeerId>) {
        for (place, peer) in contacts.into_iter().enumerate().filter(|&(_, peer)| peer != cx.me()).collect::<Vec<_>>() {
            let question =
                if place == 0 && self.may_become_server(cx) { Question::DialBack } else { Question::Greeting };
            self.call(cx, peer, question, None);
        }
    }

    /// If the founder is gone before any other has become a server, nobody answers. The lowest address then founds
    /// the network anew.
    pub(super) fn on_fresh_contacts(&mut self, cx: &mut Cx<'_>, mut contacts: Vec<PeerId>) {
        if self.table.contacts().is_empty() && !self.has_joined && contacts.iter().all(|&other| cx.me() < other) {
            self.is_server |= self.may_become_server(cx);
            self.has_joined = true;
            self.served_key().into_iter().for_each(|key| cx.claim(key));
        }
        if !self.lacks_peers(cx) {
            contacts.truncate(1);
        }
        self.greet(cx, contacts);
    }

    fn may_become_server(&self, cx: &Cx<'_>) -> bool {
        !self.is_server && cx.settings().mode == Mode::Auto
    }

    pub(super) fn on_dialled(&mut self, cx: &mut Cx<'_>) {
        if self.may_become_server(cx) {
            self.is_server = true;
            if self.has_joined || !self.table.contacts().is_empty() {
                self.refresh(cx);
            }
        }
    }

    pub(super) fn on_pong(&mut self, cx: &mut Cx<'_>, from: PeerId, header: Header) {
        let is_ping =
            |question: &Question| matches!(question, Question::Ping | Question::Greeting | Question::DialBack);
        let (Some(call), Some(key)) = (self.end_call(from, header.ticket, is_ping), header.sender) else { return };
        self.round_trip.add(header.stamp.age(cx.now()));
        let (contact, was_lost, known) =
            (Contact { key, peer: from }, self.upkeep.lost.contains(&from), self.table.contacts().len());
        let is_new = self.meet(cx, contact);
        if self.upkeep.next_refresh.is_none() {
            cx.set_timer(if self.may_become_server(cx) { self.wait() * 2 } else { Duration::ZERO }, Timer::Join);
        } else if is_new || was_lost || (matches!(call.question, Question::Greeting) && known >= cx.settings().k) {
            if (is_new || was_lost) && (known == 0 || self.has_lost_much()) {
                self.catch_up();
            }
            // It may be of a part of the network that knows nothing of this one.
            self.begin_upkeep(cx, self.table.own, Task::KeepInTouch, Some(contact));
        }
    }

    /// After it was cut off, others may lack it and what it has stored meanwhile.
    fn catch_up(&mut self) {
        self.upkeep.losses = 0;
        self.upkeep.next_refresh = Some(Time::ZERO);
        self.republish_all_soon();
    }

    fn lacks_peers(&self, cx: &Cx<'_>) -> bool {
        self.table.contacts().len() < cx.settings().k || self.has_lost_much()
    }

    fn has_lost_much(&self) -> bool {
        2 * self.upkeep.losses > self.table.contacts().len()
    }

    pub(super) fn join(&mut self, cx: &mut Cx<'_>) {
        if self.upkeep.next_refresh.is_none() {
            self.refresh(cx);
        }
    }

    /// Says whether `contact`, which has been heard from, has got into the table by that.
    pub(super) fn meet(&mut self, cx: &mut Cx<'_>, contact: Contact) -> bool {
        if let Some(place) = self.upkeep.lost.iter().position(|&lost| lost == contact.peer) {
            self.upkeep.lost.remove(place);
            self.upkeep.probes_due = PROBES_AFTER_A_RETURN;
            self.republish_scarce_soon();
            if self.upkeep.next_refresh.is_some() && self.has_lost_much() {
                self.catch_up();
            }
        }
        let is_new = contact.peer != cx.me() && self.table.meet(contact, cx.settings().k);
        if is_new {
            self.share_with(cx, contact);
        }
        is_new
    }

    /// `peer` has not answered. It is tried again if it was in the table, or `was_a_contact` from the bootstrap service.
    pub(super) fn lose(&mut self, cx: &Cx<'_>, peer: PeerId, was_a_contact: bool) {
        let was_known = self.table.remove(peer, cx.settings().k);
        self.upkeep.losses += usize::from(was_known);
        if (was_known || was_a_contact) && !self.upkeep.lost.contains(&peer) {
            self.upkeep.lost.push_front(peer);
            self.upkeep.lost.truncate(MOST_LOST);
        }
    }

    pub(super) fn keep_in_touch(&mut self, cx: &mut Cx<'_>) {
        cx.set_timer(cx.settings().keep_in_touch, Timer::KeepInTouch);
        self.drop_late_jobs(cx);
        if let Some(&peer) = self.upkeep.lost.front() {
            self.upkeep.lost.rotate_left(1);
            self.call(cx, peer, Question::Ping, None);
        }
        // Islands can have formed without any loss, among peers that started while nobody else could be reached.
        if self.lacks_peers(cx) || self.upkeep.probes_due > 0 {
            self.upkeep.probes_due = self.upkeep.probes_due.saturating_sub(1);
            cx.ask_for_contacts();
        }
        let Some(&helper) = cx.rng().pick(self.table.contacts()) else { return };
        if self.may_become_server(cx) {
            self.call(cx, helper.peer, Question::DialBack, None);
        }
        if self.upkeep.next_refresh.is_none_or(|due| due <= cx.now()) || !self.has_joined {
            self.upkeep.probes_due = self.upkeep.probes_due.max(1);
            self.table.take_stale().into_iter().for_each(|peer| self.call(cx, peer, Question::Ping, None));
            self.refresh(cx);
        } else {
            if self.is_server {
                self.begin_upkeep(cx, self.table.own, Task::KeepInTouch, None);
            }
            self.republish_due(cx);
        }
    }

    fn refresh(&mut self, cx: &mut Cx<'_>) {
        self.upkeep.next_refresh = Some(cx.now() + cx.settings().refresh);
        self.begin_upkeep(cx, self.table.own, Task::Announce, None);
    }

    /// The peers nearest to this one now know it, if it `was_answered`.
    pub(super) fn on_announced(&mut self, cx: &mut Cx<'_>, was_answered: bool) {
        if !was_answered {
            self.upkeep.next_refresh = Some(Time::ZERO);
            return;
        } else if self.is_server {
            cx.claim(self.table.own);
        }
        if !std::mem::replace(&mut self.has_joined, true) {
            self.begin_waiting_requests(cx);
        }
        self.refresh_from(cx, Refresh::default());
    }

    /// The buckets beyond that of the k-th nearest peer were filled by the lookup of the peer's own key.
    pub(super) fn refresh_from(&mut self, cx: &mut Cx<'_>, mut refresh: Refresh) {
        let settings = cx.settings();
        let Some(last) = self.table.contacts().get(settings.k - 1).map(|it| bucket_of(it.key, self.table.own)) else {
            return;
        };
        while refresh.bucket <= last
            && settings.samples.is_some_and(|enough| self.table.bucket(refresh.bucket).len() >= enough)
        {
            refresh = refresh.next();
        }
        if refresh.bucket <= last {
            let key = self.table.random_key_in(refresh.bucket, cx.rng());
            self.begin_upkeep(cx, key, Task::Refresh(refresh), None);
        }
    }
}
