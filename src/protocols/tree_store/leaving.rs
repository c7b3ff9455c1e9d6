//! Leaving, without taking the last copy of an entry along.

use super::{Query, Reminder, Reply, Task, Tree};
use crate::actor::{Context, PeerId};
use crate::protocols::support::{Entry, Handover};

/// Sends the peer's entries through the tree if that can be used, and then offers what is not
/// confirmed to the peers that are `known`. From now on, only the other two functions may be called.
pub(crate) fn leave<P: Tree>(peer: &mut P, cx: &mut Context<'_, P>, known: Vec<PeerId>, is_tree_usable: bool) {
    let entries: Vec<Entry> = peer.stored().iter().flat_map(|it| it.table.rows.iter()).cloned().collect();
    if entries.is_empty() {
        return;
    }
    let retry = P::policy(cx.settings()).retry;
    peer.storage(cx.rng()).handover = Handover::begin(cx, known, retry).map(Box::new);
    if is_tree_usable {
        cx.set_timer(retry, Reminder::Leave.into());
        entries.into_iter().for_each(|entry| peer.launch(cx, Query::new(0, Task::Put(entry)), 0));
    } else {
        on_reminder_while_leaving(peer, cx, Reminder::Leave);
    }
}

pub(crate) fn on_reply_while_leaving<P: Tree>(peer: &mut P, cx: &mut Context<'_, P>, from: PeerId, reply: Reply) {
    let storage = peer.storage(cx.rng());
    if let (Reply::Kept { key, version, .. }, Some(handover)) = (reply, &mut storage.handover)
        && from != cx.me()
    {
        handover
            .confirm(cx, &mut storage.table.rows, from, (key, version))
            .into_iter()
            .for_each(|entry| deposit(cx, from, entry));
    }
}

pub(crate) fn on_reminder_while_leaving<P: Tree>(peer: &mut P, cx: &mut Context<'_, P>, reminder: Reminder) {
    let storage = peer.storage(cx.rng());
    let (Reminder::Leave, Some(handover)) = (reminder, &mut storage.handover) else { return };
    for (taker, entry) in handover.next_round(cx, &storage.table.rows, Reminder::Leave.into()) {
        deposit(cx, taker, entry);
    }
}

fn deposit<P: Tree>(cx: &mut Context<'_, P>, taker: PeerId, entry: Entry) {
    P::deposit(cx, taker, Query::new(0, Task::Deposit(entry)));
}
