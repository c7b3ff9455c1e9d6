//! Taking a seat on the ring, by looking up one's own key, and giving it up.
//!
//! A peer that already has its seat repeats that lookup from afar after trouble. On a whole ring
//! it finds its own neighbour. If it finds a stranger, two rings have met, and they zip together.

use super::{Cx, RingPeer, fresh_ticket, rules};
use crate::actor::{Key, PeerId};
use crate::protocols::ring::message::{Care, Errand, Message, Route, Timer};
use crate::protocols::ring::observe::ARRIVALS;
use crate::protocols::ring::overlays::Overlay;
use crate::protocols::ring::seat::{Link, Seat};
use crate::protocols::ring::settings::Linking;
use crate::protocols::ring::space::{Contact, Side};
use crate::protocols::support::Ticket;

/// After so many unanswered knocks, a newcomer starts a ring of its own, and keeps knocking from there.
const KNOCKS: u8 = 30;
/// After so many taken keys the ring is nearly full, and walking to a vacancy beats drawing again.
const DRAWS: u8 = 12;
const MOST_EARLY: usize = 256;

#[derive(Default)]
pub(super) struct Joining {
    /// The one join timer that counts.
    timer: Ticket,
    /// The contact that the join goes through.
    gateway: Option<Contact>,
    knocks: u8,
    lookups: u8,
    collisions: u8,
    /// Routes that overtook the neighbour's greeting.
    early: Vec<Route>,
}

impl<O: Overlay> RingPeer<O> {
    pub(super) fn arrive(&mut self, cx: &mut Cx<'_, O>) {
        cx.count(ARRIVALS, 1);
        for _ in 0..rules(cx).keys_per_peer {
            let key = self.draw_key(cx);
            self.seats.push(Seat::new(key));
        }
        if let Some(wait) = O::wait_to_move(cx.settings(), cx.now(), cx.rng()) {
            cx.set_timer(wait, Timer::Move);
        }
        self.joining = Some(Box::default());
        match self.memory.acquaintances.first() {
            Some(&contact) => {
                cx.send(contact, Message::Knock);
                self.await_join(cx, 1);
            }
            None => self.found_ring(cx),
        }
    }

    fn draw_key(&self, cx: &mut Cx<'_, O>) -> Key {
        let mut key = O::draw_key(cx.settings(), cx.now(), cx.rng());
        for _ in &self.seats {
            if self.seat_at(key).is_some() {
                key = rules(cx).space.step(key, Side::Right, 1);
            }
        }
        key
    }

    fn found_ring(&mut self, cx: &mut Cx<'_, O>) {
        self.take_seat(cx, 0);
        self.look_up_own_keys(cx, None);
    }

    fn await_join(&mut self, cx: &mut Cx<'_, O>, timeouts: u64) {
        let wait = self.reply_timeout(cx) * timeouts;
        if let Some(joining) = &mut self.joining {
            joining.timer = fresh_ticket(cx);
            cx.set_timer(wait, Timer::Join(joining.timer));
        }
    }

    /// Sends a join for every seat that still needs one: through `gateway`, or else from here.
    fn look_up_own_keys(&mut self, cx: &mut Cx<'_, O>, gateway: Option<Contact>) {
        let Some(joining) = &mut self.joining else { return };
        joining.lookups = (joining.lookups + 1).min(6);
        let timeouts = 10 * u64::from(joining.lookups);
        self.await_join(cx, timeouts);
        for seat in 0..self.seats.len() {
            if !self.seats[seat].joined {
                self.look_up_own_key(cx, seat, gateway);
            }
        }
    }

    fn look_up_own_key(&mut self, cx: &mut Cx<'_, O>, seat: usize, gateway: Option<Contact>) {
        let origin = self.seats[seat].contact(cx.me());
        let route = Route::new(Errand::Join, origin.key, origin, fresh_ticket(cx), Care::EveryHop);
        match gateway {
            Some(gateway) => self.forward(cx, route, gateway, false),
            None => self.advance(cx, route),
        }
    }

    pub(super) fn on_join_timer(&mut self, cx: &mut Cx<'_, O>, ticket: Ticket) {
        let is_on_ring = self.joined_seats().next().is_some();
        let Some(joining) = self.joining.as_mut().filter(|joining| joining.timer == ticket) else { return };
        if is_on_ring {
            return self.look_up_own_keys(cx, None);
        }
        joining.gateway = None;
        joining.knocks = joining.knocks.saturating_add(1);
        if joining.knocks >= KNOCKS {
            return self.found_ring(cx);
        }
        for &contact in &self.memory.acquaintances {
            cx.send(contact, Message::Knock);
        }
        self.await_join(cx, 2);
    }

    pub(super) fn on_knock(&mut self, cx: &mut Cx<'_, O>, from: PeerId) {
        let key = self.joined_seats().next().map(|seat| seat.key);
        match key {
            Some(key) => cx.send(from, Message::Here { from: key }),
            // It may remember this address from before a restart, and be the only way in.
            None => self.memory.meet(from),
        }
    }

    pub(super) fn on_here(&mut self, cx: &mut Cx<'_, O>, contact: Contact) {
        if !rules(cx).space.contains(contact.key) {
            return;
        }
        if self.memory.silent_since(contact.peer).is_some() {
            self.memory.meet(contact.peer);
            self.memory.checks_due = 2;
        }
        self.memory.hear(contact);
        let seat = cx.rng().index(self.seats.len());
        match &mut self.joining {
            None => self.look_up_own_key(cx, seat, Some(contact)),
            Some(joining) if joining.gateway.is_none() => {
                (joining.gateway, joining.knocks) = (Some(contact), 0);
                self.look_up_own_keys(cx, Some(contact));
            }
            Some(_) => {}
        }
    }

    /// Of all that this peer knows, `seat` is the nearest to the newcomer.
    pub(super) fn admit(&mut self, cx: &mut Cx<'_, O>, seat: usize, newcomer: Contact) {
        if newcomer.key == self.seats[seat].key {
            self.refuse_twin(cx, seat, newcomer.peer);
        } else {
            self.introduce(cx, seat, newcomer);
        }
    }

    /// Sends away a peer that has drawn the key of `seat`.
    pub(super) fn refuse_twin(&self, cx: &mut Cx<'_, O>, seat: usize, twin: PeerId) {
        if twin == cx.me() {
            return;
        }
        let (seat, space) = (&self.seats[seat], rules(cx).space);
        let mut vacancy = space.step(seat.key, Side::Right, 1);
        for neighbour in &seat.flank(Side::Right).neighbours {
            if neighbour.key == vacancy {
                vacancy = space.step(vacancy, Side::Right, 1);
            }
        }
        cx.send(twin, Message::Taken { key: seat.key, vacancy });
    }

    pub(super) fn on_taken(&mut self, cx: &mut Cx<'_, O>, holder: Contact, vacancy: Key) {
        let Some(seat) = self.seat_at(holder.key) else { return };
        let joining = self.joining.get_or_insert_default();
        joining.collisions = joining.collisions.saturating_add(1);
        let is_crowded = joining.collisions > DRAWS;
        let is_usable = rules(cx).space.contains(vacancy) && self.seat_at(vacancy).is_none();
        let key = if is_crowded && is_usable { vacancy } else { self.draw_key(cx) };
        self.change_key(cx, seat, key, Some(holder));
    }

    pub(super) fn on_move_timer(&mut self, cx: &mut Cx<'_, O>) {
        for seat in 0..self.seats.len() {
            let key = self.draw_key(cx);
            let gateway = self.seats[seat].neighbour(Side::Right).filter(|neighbour| neighbour.peer != cx.me());
            self.change_key(cx, seat, key, gateway);
        }
    }

    fn change_key(&mut self, cx: &mut Cx<'_, O>, seat: usize, key: Key, gateway: Option<Contact>) {
        if self.seats[seat].joined {
            // To the ring and its stored values, this is a departure and an arrival.
            cx.count(ARRIVALS, 1);
            cx.release(self.seats[seat].key);
            self.bequeath(cx);
            self.say_goodbye(cx, seat);
            for neighbour in self.seats[seat].neighbours(2).filter(|neighbour| neighbour.peer != cx.me()) {
                self.memory.meet(neighbour.peer);
            }
        }
        self.seats[seat] = Seat::new(key);
        self.rewatch(cx);
        let joining = self.joining.get_or_insert_default();
        joining.gateway = joining.gateway.or(gateway);
        if gateway.is_none() && self.joined_seats().next().is_none() {
            return self.found_ring(cx);
        }
        self.await_join(cx, 10);
        self.look_up_own_key(cx, seat, gateway);
    }

    pub(super) fn take_seat(&mut self, cx: &mut Cx<'_, O>, seat: usize) {
        self.seats[seat].joined = true;
        cx.claim(self.seats[seat].key);
        let Some(joining) = &mut self.joining else { return };
        let (gateway, early) = (joining.gateway, std::mem::take(&mut joining.early));
        if self.seats.iter().all(|seat| seat.joined) {
            self.joining = None;
        }
        if let (Linking::Askers { .. }, Some(gateway)) = (rules(cx).linking, gateway) {
            self.seats[seat].links.push(Link::Wanted(gateway.key));
            self.hold_link(cx, seat, 0, gateway);
        }
        self.stir(cx);
        for route in early {
            self.accept(cx, route);
        }
        self.launch_waiting_requests(cx);
    }

    /// Keeps a route for a seat that is about to be taken.
    pub(super) fn keep_for_later(&mut self, route: Route) {
        if let Some(joining) = self.joining.as_mut().filter(|joining| joining.early.len() < MOST_EARLY) {
            joining.early.push(route);
        }
    }

    pub(super) fn say_goodbye(&self, cx: &mut Cx<'_, O>, seat: usize) {
        let seat = &self.seats[seat];
        let linked_back = seat.long_links().filter(|_| rules(cx).two_way);
        let backlinks = seat.backlinks.iter().map(|&(contact, _)| contact);
        let mut told: Vec<PeerId> = seat.neighbours(1).chain(linked_back).chain(backlinks).map(|to| to.peer).collect();
        told.sort_unstable();
        told.dedup();
        for peer in told {
            cx.send(peer, Message::Goodbye { from: seat.key });
        }
    }
}
