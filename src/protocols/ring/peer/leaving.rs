//! Leaving the ring, without taking the last copy of a value along.

use super::replication::send_copies;
use super::{Cx, RingPeer};
use crate::actor::PeerId;
use crate::protocols::ring::message::{Message, Timer};
use crate::protocols::support::Handover;

impl RingPeer {
    pub(super) fn leave(&mut self, cx: &mut Cx<'_>) {
        self.is_leaving = true;
        self.copy_to_next_holders(cx);
        for position in 0..self.positions.len() {
            self.say_goodbye(cx, position);
        }
        if !self.replication.store.is_empty() {
            let period = self.reply_timeout(cx);
            self.replication.handover = Handover::begin(cx, self.known_peers(), period).map(Box::new);
            cx.set_timer(period, Timer::Handover);
        }
    }

    /// The nearest first, since a value has least far to go from them.
    fn known_peers(&self) -> Vec<PeerId> {
        let within = |each_side| self.positions.iter().flat_map(move |position| position.neighbours(each_side));
        let table = self.positions.iter().flat_map(|position| position.table(usize::MAX));
        let contacts = [1, 2, 4, usize::MAX].into_iter().flat_map(within).chain(table);
        contacts.map(|contact| contact.peer).chain(self.memory.acquaintances.iter().copied()).collect()
    }

    pub(super) fn on_message_while_leaving(&mut self, cx: &mut Cx<'_>, from: PeerId, message: Message) {
        let replication = &mut *self.replication;
        let Some(handover) = &mut replication.handover else { return };
        match message {
            Message::Have(versions) => {
                replication.backlog = Default::default();
                let held = versions.into_iter().filter_map(|(key, version)| Some((key, version?)));
                let next = held.flat_map(|held| handover.confirm(cx, &mut replication.store, from, held)).collect();
                send_copies(cx, from, next);
            }
            Message::Transfer(pull)
                if replication.transfers.get_or_insert_default().serve(cx, from, &pull, &replication.store) =>
            {
                handover.note_progress();
            }
            _ => {}
        }
    }

    pub(super) fn on_handover_timer(&mut self, cx: &mut Cx<'_>) {
        let replication = &mut *self.replication;
        let Some(handover) = &mut replication.handover else { return };
        for (taker, parcel) in handover.next_round(cx, &replication.store, Timer::Handover) {
            send_copies(cx, taker, vec![parcel]);
        }
    }
}
