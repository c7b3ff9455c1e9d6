//! Connections that lead to an earlier life of a peer. Their owner has yet to learn that, but they link nothing.

use std::collections::BTreeMap;

use super::table::Connections;
use crate::actor::PeerId;

/// In order: each peer, with each restarted peer to which it has open connections, but none that is known there.
/// `live` is in order of address.
pub(in crate::runtime) fn half_open_links(live: &[(PeerId, &Connections)]) -> Vec<(PeerId, PeerId)> {
    let restarted: BTreeMap<PeerId, &Connections> = live.iter().copied().filter(|(_, table)| table.life > 0).collect();
    let mut is_whole = BTreeMap::new();
    for &(peer, table) in if restarted.is_empty() { &[] } else { live } {
        for connection in table.ends.iter().filter(|end| end.is_open()).map(|end| end.connection) {
            if let Some(other) = restarted.get(&connection.peer()) {
                *is_whole.entry((peer, connection.peer())).or_default() |=
                    other.ends.get(connection.other_end(peer)).is_some();
            }
        }
    }
    is_whole.into_iter().filter(|&(_, is_whole): &(_, bool)| !is_whole).map(|(link, _)| link).collect()
}
