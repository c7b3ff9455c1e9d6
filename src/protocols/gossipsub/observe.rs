//! The invariants of `gossipsub`.

use std::cmp::Reverse;

use rustc_hash::FxHashSet;

use super::Gossipsub;
use crate::actor::{Invariant, PeerId, View, Violation};

type Network<'a> = View<'a, Gossipsub>;

pub(super) fn invariants() -> Vec<Invariant<Gossipsub>> {
    vec![
        Invariant::eventually("connected", connected),
        Invariant::eventually("mesh-two-sided", mesh_two_sided),
        Invariant::eventually("mesh-degree", mesh_degree),
    ]
}

/// By connections, over which gossip passes. Nothing in the specification joins two whole meshes.
fn connected(view: &Network<'_>) -> Result<(), Violation> {
    let (mut reached, mut parts) = (FxHashSet::default(), Vec::new());
    for (first, _) in view.peers() {
        if !reached.insert(first) {
            continue;
        }
        let (mut part, mut explored) = (vec![first], 0);
        while let Some(state) = part.get(explored).and_then(|&peer| view.get(peer))
            && reached.len() < view.len()
        {
            let unseen = |&peer: &PeerId| !reached.contains(&peer) && view.get(peer).is_some() && reached.insert(peer);
            part.extend(state.neighbours.open().filter(unseen));
            explored += 1;
        }
        parts.push(part);
    }
    if parts.len() < 2 {
        return Ok(());
    }
    parts.sort_by_key(|part| Reverse(part.len()));
    let apart = parts[1..].concat();
    let words =
        format!("no connection joins {} of {} peers to the largest of {} parts", apart.len(), view.len(), parts.len());
    Err(Violation::new(apart, words))
}

/// A graft or a prune may be on its way, as some always are where a peer cannot get enough.
fn mesh_two_sided(view: &Network<'_>) -> Result<(), Violation> {
    for (peer, state) in view.peers() {
        for &member in &state.mesh.members {
            let fault = match view.get(member) {
                Some(other) if other.mesh.members.contains(&peer) => continue,
                Some(other) if state.mesh.has_just_grafted(member) || other.mesh.is_backing_off(peer) => continue,
                Some(_) => "does not have it in its own",
                None => "is gone",
            };
            return Err(Violation::new([peer, member], format!("{peer} has {member} in its mesh, which {fault}")));
        }
    }
    Ok(())
}

/// A mesh may stay below `d_low` only if each other neighbour is full, or is in its backoff.
fn mesh_degree(view: &Network<'_>) -> Result<(), Violation> {
    let has_room =
        |peer: &PeerId| view.get(*peer).is_some_and(|it| it.mesh.members.len() < view.settings_of(*peer).d_high());
    for (peer, state) in view.peers() {
        let (members, settings) = (&state.mesh.members, view.settings_of(peer));
        let words = if members.len() > settings.d_high() {
            format!("and d_high is {}", settings.d_high())
        } else if members.len() < settings.d_low()
            && let Some(other) = state
                .neighbours
                .open()
                .filter(|&other| !members.contains(&other) && !state.mesh.is_backing_off(other))
                .find(has_room)
        {
            format!("though d_low is {} and its neighbour {other} has room", settings.d_low())
        } else {
            continue;
        };
        return Err(Violation::new([peer], format!("{peer} has a mesh of {}, {words}", members.len())));
    }
    Ok(())
}
