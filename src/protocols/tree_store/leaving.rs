//! Leaving, without taking the last copy of an entry along.

use super::{Query, Reminder, Reply, Task, Tree};
use crate::actor::{Context, Footing, PeerId};
use crate::protocols::support::{Handover, Parcel};

const HEIRS: usize = 2;

/// Sends the peer's entries through the tree if that can be used, and then offers what is not
/// confirmed to the peers that are `known`. From now on, only the other functions here may be called.
pub(crate) fn leave<P: Tree>(peer: &mut P, cx: &mut Context<'_, P>, known: Vec<PeerId>, is_tree_usable: bool) {
    let parcels: Vec<Parcel> =
        peer.stored().iter().flat_map(|it| it.table.rows.iter()).map(Parcel::for_upkeep).collect();
    if parcels.is_empty() {
        return;
    }
    let retry = P::policy(cx.settings()).retry;
    let mut heirs = known.clone();
    heirs.dedup();
    peer.storage(cx.rng()).handover = Handover::begin(cx, known, retry).map(Box::new);
    if is_tree_usable {
        cx.set_timer(retry, Reminder::Leave.into());
        parcels.into_iter().for_each(|parcel| peer.launch(cx, Query::new(0, Task::Put(parcel)), 0));
    } else {
        on_reminder_while_leaving(peer, cx, Reminder::Leave);
    }
    // In a graph, a newcomer can take this peer's address at once, and then nothing can be fetched from here.
    let entries =
        peer.stored().into_iter().flat_map(|it| it.table.rows.iter()).filter(|_| P::FOOTING == Footing::Graph);
    for entry in entries.filter(|entry| matches!(Parcel::for_upkeep(entry), Parcel::Label(_))) {
        heirs.iter().take(HEIRS).for_each(|&heir| deposit(cx, heir, Parcel::Whole(entry.clone())));
    }
}

pub(crate) fn on_reply_while_leaving<P: Tree>(peer: &mut P, cx: &mut Context<'_, P>, from: PeerId, reply: Reply) {
    let storage = peer.storage(cx.rng());
    let Some(handover) = storage.handover.as_mut().filter(|_| from != cx.me()) else { return };
    match reply {
        Reply::Kept { key, version, .. } => {
            let next = handover.confirm(cx, &mut storage.table.rows, from, (key, version));
            next.into_iter().for_each(|parcel| deposit(cx, from, parcel));
        }
        Reply::Transfer(pull) if storage.transfers.serve(cx, from, &pull, &storage.table.rows) => {
            handover.note_progress()
        }
        _ => {}
    }
}

pub(crate) fn on_reminder_while_leaving<P: Tree>(peer: &mut P, cx: &mut Context<'_, P>, reminder: Reminder) {
    let storage = peer.storage(cx.rng());
    let (Reminder::Leave, Some(handover)) = (reminder, &mut storage.handover) else { return };
    for (taker, parcel) in handover.next_round(cx, &storage.table.rows, Reminder::Leave.into()) {
        deposit(cx, taker, parcel);
    }
}

pub(crate) fn on_contacts_while_leaving<P: Tree>(peer: &mut P, cx: &mut Context<'_, P>, contacts: Vec<PeerId>) {
    if let Some(handover) = &mut peer.storage(cx.rng()).handover {
        handover.meet(contacts);
    }
}

fn deposit<P: Tree>(cx: &mut Context<'_, P>, taker: PeerId, parcel: Parcel) {
    P::deposit(cx, taker, Query::new(0, Task::Deposit(parcel)));
}
