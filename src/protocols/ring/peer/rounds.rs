//! The periodic round of upkeep, which makes good whatever lost messages left undone.

use super::{Cx, RingPeer, fresh_ticket, parameters};
use crate::actor::{Duration, PeerId};
use crate::protocols::ring::message::{Message, Timer};
use crate::protocols::support::Ticket;

/// About how many peers of a ring at rest, whatever its size, check their place in one round.
const CHECKS_A_ROUND: f64 = 8.0;

impl RingPeer {
    /// Something changed nearby: the next rounds of upkeep come soon.
    pub(super) fn note_change(&mut self, cx: &mut Cx<'_>) {
        if self.calm_rounds > 0 {
            self.calm_rounds = 0;
            self.schedule_upkeep(cx);
        }
    }

    pub(super) fn schedule_upkeep(&mut self, cx: &mut Cx<'_>) {
        let upkeep = parameters(cx).upkeep;
        let longest = upkeep.every.min(upkeep.reply_timeout * (2 << (2 * self.calm_rounds.min(16))));
        // Peers that started together should not all speak together.
        let mut wait = cx.rng().between(longest - longest / 4, longest);
        if let Some(redraw) = self.positions.iter().filter_map(|position| position.drawn?.again_at).min() {
            wait = wait.min((redraw - cx.now()).max(Duration::from_secs(1)));
        }
        self.upkeep = fresh_ticket(cx);
        cx.set_timer(wait, Timer::Upkeep(self.upkeep));
    }

    pub(super) fn on_upkeep_timer(&mut self, cx: &mut Cx<'_>, ticket: Ticket) {
        if ticket != self.upkeep {
            return;
        }
        self.calm_rounds = self.calm_rounds.saturating_add(1);
        if self.wary_until <= cx.now() {
            self.seen.calm_down();
        }
        for position in 0..self.positions.len() {
            self.keep_up_neighbours(cx, position);
            self.keep_up_links(cx, position);
        }
        self.seek_other_rings(cx);
        self.review_replicas(cx);
        self.schedule_upkeep(cx);
    }

    /// A peer that is alone tries them all, and remembers them. For a ring, one will do.
    pub(super) fn knock_on_contacts(&mut self, cx: &mut Cx<'_>, contacts: Vec<PeerId>) {
        if self.watched.is_empty() {
            contacts.iter().for_each(|&peer| self.memory.meet(peer));
        }
        let count = if self.watched.is_empty() { contacts.len() } else { 1 };
        contacts.into_iter().take(count).for_each(|peer| cx.send(peer, Message::Knock));
    }

    /// Knocks on peers that fell silent and, now and then, on distant ones.
    fn seek_other_rings(&mut self, cx: &mut Cx<'_>) {
        let parameters = parameters(cx);
        let Some(position) = self.positions.iter().find(|position| position.joined) else { return };
        let mut peers = self.memory.worth_a_knock(cx.now(), parameters.upkeep.every);
        let share_of_ring = position.mean_gap(parameters.space) / parameters.space.size();
        let is_its_turn = cx.rng().chance(CHECKS_A_ROUND * share_of_ring);
        // A ring that has lost peers cannot tell whether it is all that is left.
        if is_its_turn && self.memory.has_lost_any() || self.watched.is_empty() && self.calm_rounds > 2 {
            cx.ask_for_contacts();
        }
        if self.watched.is_empty() {
            peers.extend(&self.memory.acquaintances);
        } else if self.memory.checks_due > 0 || is_its_turn {
            self.memory.checks_due = self.memory.checks_due.saturating_sub(1);
            peers.extend(cx.rng().pick(&self.memory.acquaintances));
            peers.extend(cx.rng().pick(&position.links).and_then(|link| link.contact()).map(|contact| contact.peer));
        }
        peers.sort_unstable();
        peers.dedup();
        peers.retain(|&peer| peer != cx.me());
        peers.into_iter().for_each(|peer| cx.send(peer, Message::Knock));
    }
}
