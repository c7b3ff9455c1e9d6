//! The invariants of `gossipsub`.

use std::cmp::Reverse;

use rustc_hash::FxHashSet;

use super::Gossipsub;
use super::mesh::REFUSAL_PATIENCE;
use crate::actor::{Duration, Invariant, PeerId, Time, View, Violation};

type Network<'a> = View<'a, Gossipsub>;

pub(super) fn invariants() -> Vec<Invariant<Gossipsub>> {
    vec![
        Invariant::eventually("connected", connected),
        Invariant::eventually("mesh-two-sided", mesh_two_sided),
        Invariant::eventually("mesh-degree", mesh_degree),
    ]
}

/// Whether a wait that `peer` has until then is one that began less than its `length` ago, by the peer's clock. It is
/// cleared at a heartbeat, and a few more are allowed for.
fn is_running(view: &Network<'_>, peer: PeerId, until: Option<Time>, length: Duration) -> bool {
    let (now, slack) = (view.clock(peer), view.settings_of(peer).heartbeat * 4);
    until.is_some_and(|until| now < until + slack && until <= now + length + slack)
}

fn is_backing_off(view: &Network<'_>, (peer, state): (PeerId, &Gossipsub), from: PeerId) -> bool {
    is_running(view, peer, state.mesh.backoff_until(from), view.settings_of(peer).prune_backoff)
}

/// By connections that both ends have, over which gossip passes. Nothing in the specification joins two whole meshes.
fn connected(view: &Network<'_>) -> Result<(), Violation> {
    let (mut reached, mut parts) = (FxHashSet::default(), Vec::new());
    for (first, _) in view.peers() {
        if !reached.insert(first) {
            continue;
        }
        let (mut part, mut explored) = (vec![first], 0);
        while let Some((from, state)) = part.get(explored).and_then(|&peer| Some((peer, view.get(peer)?)))
            && reached.len() < view.len()
        {
            let is_mutual = |peer| view.get(peer).is_some_and(|it| it.neighbours.connection_to(from).is_some());
            let unseen = |&peer: &PeerId| !reached.contains(&peer) && is_mutual(peer) && reached.insert(peer);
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

/// A backoff lasts long after the prune must have arrived.
fn has_just_pruned(view: &Network<'_>, (peer, state): (PeerId, &Gossipsub), other: PeerId) -> bool {
    let pruned =
        state.mesh.backoff_until(other).map(|until| until + REFUSAL_PATIENCE - view.settings_of(peer).prune_backoff);
    is_running(view, peer, pruned, REFUSAL_PATIENCE)
}

/// A graft or a prune may be on its way, as some always are where a peer cannot get enough.
fn mesh_two_sided(view: &Network<'_>) -> Result<(), Violation> {
    for (peer, state) in view.peers() {
        for &member in &state.mesh.members {
            let fault = match view.get(member) {
                Some(other) if other.mesh.members.contains(&peer) => continue,
                Some(_) if is_running(view, peer, state.mesh.may_refuse_until(member), REFUSAL_PATIENCE) => continue,
                Some(other) if has_just_pruned(view, (member, other), peer) => continue,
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
    let mut excused = Ok(());
    for (peer, state) in view.peers() {
        let (members, settings) = (&state.mesh.members, view.settings_of(peer));
        let violation =
            |words: String| Violation::new([peer], format!("{peer} has a mesh of {}, {words}", members.len()));
        // A busy peer's heartbeat comes late, so a backoff gets its length once more to be cleared.
        let length = settings.prune_backoff;
        let is_stuck =
            |until: Time| [until, until + length].iter().all(|&it| !is_running(view, peer, Some(it), length));
        if let Some((other, _)) = state.mesh.backoffs().iter().find(|&&(_, until)| is_stuck(until)) {
            return Err(violation(format!("and shuts {other} out of it for longer than prune_backoff")));
        } else if members.len() > settings.d_high() {
            return Err(violation(format!("and d_high is {}", settings.d_high())));
        } else if members.len() >= settings.d_low() {
            continue;
        }
        for other in state.neighbours.open().filter(|other| !members.contains(other) && has_room(other)) {
            let violation =
                violation(format!("though d_low is {} and its neighbour {other} has room", settings.d_low()));
            if !is_backing_off(view, (peer, state), other) {
                return Err(violation);
            }
            excused = excused.and(Err(violation.excused()));
        }
    }
    excused
}
