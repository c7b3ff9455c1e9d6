//! Keeps one table where the graph is in pieces.
//!
//! No piece can tell from within whether it is the giant one. So in each round a top tells a few random peers of itself.
//! Where two tops meet, the smaller one's piece follows the larger through that link, which is no edge of the graph.

use super::messages::{Beacon, Message};
use super::{Cx, PowerLawDht};
use crate::actor::PeerId;

/// A new top tells all the contacts that it gets. After so many rounds, it tells fewer.
const EAGER_ROUNDS: u32 = 3;
const CONTACTS_AT_REST: usize = 1;

impl PowerLawDht {
    pub(super) fn seek_rivals(&self, cx: &mut Cx<'_>, contacts: Vec<PeerId>) {
        let Some(beacon) = self.beacon(cx).filter(|_| self.is_top()) else { return };
        let neighbours = cx.neighbours();
        let count = if beacon.round < EAGER_ROUNDS { contacts.len() } else { CONTACTS_AT_REST };
        for peer in contacts.into_iter().filter(|peer| neighbours.binary_search(peer).is_err()).take(count) {
            cx.send(peer, Message::Rival { beacon, wants_reply: false });
        }
    }

    /// No flood brings the next round from another piece.
    pub(super) fn ask_across(&self, cx: &mut Cx<'_>) {
        let via = self.top.as_ref().and_then(|top| top.via).filter(|via| cx.neighbours().binary_search(via).is_err());
        if let (Some(via), Some(beacon)) = (via, self.beacon(cx)) {
            cx.send(via, Message::Rival { beacon, wants_reply: true });
        }
    }

    pub(super) fn on_rival(&mut self, cx: &mut Cx<'_>, from: PeerId, theirs: Beacon, wants_reply: bool) {
        // A piece without a top has no table, and stays out.
        let Some(own) = self.beacon(cx) else { return };
        if (own.capacity, own.top, own.round) > (theirs.capacity, theirs.top, theirs.round) {
            if wants_reply || own.top != theirs.top {
                cx.send(from, Message::Rival { beacon: own, wants_reply: false });
            }
        } else if own.top != theirs.top || self.top.as_ref().is_some_and(|top| top.via == Some(from)) {
            self.on_beacon(cx, from, theirs);
            self.set_review(cx);
        }
    }
}
