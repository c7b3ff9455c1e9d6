//! What the observer checks and reports of `kademlia`.

use super::Kademlia;
use super::table::bucket_of;
use crate::actor::{Figures, Invariant, Key, Operation, PeerId, Target, View, Violation};

type Network<'a> = View<'a, Kademlia>;

pub(super) fn operations() -> Vec<Operation> {
    let lookup = Operation::new("lookup", Target::Claimed, |truth, request, answer| {
        answer.peer.is_some_and(|found| truth.holds(found, request.key))
    });
    vec![lookup, Operation::put(), Operation::get()]
}

pub(super) fn invariants() -> Vec<Invariant<Kademlia>> {
    vec![
        Invariant::connected(),
        Invariant::eventually("knows-its-nearest", knows_its_nearest),
        Invariant::no_key_without_holder(),
    ]
}

/// Every peer has joined, and each server has a live peer in the nearest bucket for which there is an honest one.
fn knows_its_nearest(view: &Network<'_>) -> Result<(), Violation> {
    let truth = view.truth();
    if let Some((peer, _)) =
        view.peers().find(|&(peer, it)| !it.has_joined || it.is_server != truth.holds(peer, it.table.own))
    {
        return Err(Violation::new([peer], format!("peer {peer} has not finished joining")));
    }
    // In order of key, the longest prefix that one shares is shared with the one before or after it.
    let servers: Vec<(Key, PeerId)> = truth.claims().filter(|&(_, peer)| truth.is_honest(peer)).collect();
    for (place, &(key, peer)) in servers.iter().enumerate() {
        let beside = [place.wrapping_sub(1), place + 1].into_iter().filter_map(|place| servers.get(place));
        let Some((due, nearest)) = beside.map(|&(other, nearest)| (bucket_of(key, other), nearest)).max() else {
            continue;
        };
        let known = view.get(peer).and_then(|it| it.table.contacts().iter().find(|it| truth.holds(it.peer, it.key)));
        if known.is_none_or(|known| bucket_of(key, known.key) < due) {
            return Err(Violation::new(
                [peer, nearest],
                format!("peer {peer} knows nobody as near to it as peer {nearest}"),
            ));
        }
    }
    Ok(())
}

pub(super) fn figures(view: &Network<'_>, figures: &mut Figures) {
    let (mut entries, mut dead) = (0_u64, 0_u64);
    for contact in view.peers().flat_map(|(_, peer)| peer.table.contacts()) {
        (entries, dead) = (entries + 1, dead + u64::from(view.get(contact.peer).is_none()));
    }
    figures.distribution("table_size", view.peers().map(|(_, peer)| peer.table.contacts().len() as u64));
    figures.set("dead_entries", dead as f64 / entries as f64);
    figures.set("clients", view.peers().filter(|(_, peer)| !peer.is_server).count());
    figures
        .distribution("records", view.peers().map(|(_, it)| it.records.as_ref().map_or(0, |it| it.store.len() as u64)));
}
