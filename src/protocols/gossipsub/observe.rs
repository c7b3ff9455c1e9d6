//! The invariants and figures of `gossipsub`.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use super::Gossipsub;
use super::mesh::{Mesh, REFUSAL_PATIENCE};
use super::queues::DROPPED;
use super::topic::Topic;
use crate::actor::{Duration, Figures, Invariant, PeerId, Time, View, Violation};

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

/// The longest backoff that can be in force between two peers.
fn backoff_between(view: &Network<'_>, peer: PeerId, other: PeerId) -> Duration {
    view.settings_of(peer).prune_backoff.max(view.settings_of(other).prune_backoff)
}

fn meshes<'a>(view: &Network<'a>) -> impl Iterator<Item = (PeerId, &'a Gossipsub, &'a Mesh)> {
    view.peers().flat_map(|(peer, state)| state.meshes.iter().map(move |mesh| (peer, state, mesh)))
}

fn score(view: &Network<'_>, (peer, state): (PeerId, &Gossipsub), other: PeerId) -> Option<f64> {
    Some(state.neighbours.scores.of(other, view.clock(peer), view.settings_of(peer).score.as_ref()?))
}

/// By connections that both ends have, over which gossip passes. Nothing in the specification joins two whole meshes.
fn connected(view: &Network<'_>) -> Result<(), Violation> {
    let topics: BTreeSet<&str> =
        view.peers().flat_map(|(peer, _)| &view.settings_of(peer).topics).map(String::as_str).collect();
    topics.into_iter().try_for_each(|name| subscribers_are_connected(view, name))
}

fn subscribers_are_connected(view: &Network<'_>, name: &str) -> Result<(), Violation> {
    let (topic, mut reached, mut parts) = (Topic::named(name), FxHashSet::default(), Vec::new());
    for (first, _) in view.peers().filter(|(_, it)| it.mesh(topic).is_some()) {
        if !reached.insert(first) {
            continue;
        }
        let (mut part, mut explored) = (vec![first], 0);
        while let Some((from, state)) = part.get(explored).and_then(|&peer| Some((peer, view.get(peer)?)))
            && reached.len() < view.truth().live()
        {
            let is_mutual = |peer| {
                view.get(peer).is_some_and(|it| it.mesh(topic).is_some() && it.neighbours.connection_to(from).is_some())
            };
            let unseen = |&peer: &PeerId| !reached.contains(&peer) && is_mutual(peer) && reached.insert(peer);
            part.extend(state.neighbours.open().filter(unseen));
            explored += 1;
        }
        part.retain(|&peer| view.truth().is_honest(peer));
        parts.push(part);
    }
    if parts.len() < 2 {
        return Ok(());
    }
    parts.sort_by_key(|part| Reverse(part.len()));
    let apart = parts[1..].concat();
    let (count, all) = (apart.len(), apart.len() + parts[0].len());
    let words = format!(
        "no connection joins {count} of the {all} subscribers of {name:?} to the largest of {} parts",
        parts.len()
    );
    Err(Violation::new(apart, words))
}

/// A backoff lasts long after the prune must have arrived.
fn has_just_pruned(view: &Network<'_>, (peer, mesh): (PeerId, &Mesh), other: PeerId) -> bool {
    let pruned = mesh.backoff_until(other).map(|until| until + REFUSAL_PATIENCE - view.settings_of(peer).prune_backoff);
    is_running(view, peer, pruned, REFUSAL_PATIENCE)
}

/// A graft or a prune may be on its way, as some always are where a peer cannot get enough.
fn mesh_two_sided(view: &Network<'_>) -> Result<(), Violation> {
    for (peer, _, mesh) in meshes(view) {
        for &member in mesh.members.iter().filter(|&&member| !view.is_adversary(member)) {
            let fault = match view.get(member).map(|it| it.mesh(mesh.topic)) {
                Some(Some(other)) if other.members.contains(&peer) => continue,
                Some(_) if is_running(view, peer, mesh.may_refuse_until(member), REFUSAL_PATIENCE) => continue,
                Some(Some(other)) if has_just_pruned(view, (member, other), peer) => continue,
                Some(_) => "does not have it in its own",
                None => "is gone",
            };
            return Err(Violation::new([peer, member], format!("{peer} has {member} in its mesh, which {fault}")));
        }
    }
    Ok(())
}

/// A mesh may stay below `d_low` only if each other subscriber among its neighbours is full, is in its backoff, or has a negative score.
fn mesh_degree(view: &Network<'_>) -> Result<(), Violation> {
    let mut excused = Ok(());
    for (peer, state, mesh) in meshes(view) {
        let (members, settings) = (&mesh.members, view.settings_of(peer));
        let violation =
            |words: String| Violation::new([peer], format!("{peer} has a mesh of {}, {words}", members.len()));
        // A busy peer's heartbeat comes late, so a backoff gets its length once more to be cleared.
        let is_stuck = |&&(other, until): &&(PeerId, Time)| {
            let length = backoff_between(view, peer, other);
            view.truth().is_honest(other)
                && [until, until + length].iter().all(|&it| !is_running(view, peer, Some(it), length))
        };
        if let Some((other, _)) = mesh.backoffs().iter().find(is_stuck) {
            return Err(violation(format!("and shuts {other} out of it for longer than prune_backoff")));
        } else if members.len() > settings.d_high() {
            return Err(violation(format!("and d_high is {}", settings.d_high())));
        } else if members.len() >= settings.d_low() {
            continue;
        }
        let is_fit = |&other: &PeerId| {
            let its_mesh = view.get(other).and_then(|it| it.mesh(mesh.topic)).filter(|_| view.truth().is_honest(other));
            its_mesh.is_some_and(|it| it.members.len() < view.settings_of(other).d_high())
                && score(view, (peer, state), other).is_none_or(|score| score >= 0.0)
        };
        for other in state.neighbours.open().filter(|other| !members.contains(other) && is_fit(other)) {
            let violation =
                violation(format!("though d_low is {} and its neighbour {other} has room", settings.d_low()));
            if !is_running(view, peer, mesh.backoff_until(other), backoff_between(view, peer, other)) {
                return Err(violation);
            }
            excused = excused.and(Err(violation.excused()));
        }
    }
    excused
}

pub(super) fn figures(view: &Network<'_>, figures: &mut Figures) {
    figures.distribution("connections", view.peers().map(|(_, peer)| peer.neighbours.open().count() as u64));
    figures.distribution("mesh", meshes(view).map(|(.., mesh)| mesh.members.len() as u64));
    figures.set(DROPPED, view.counter(DROPPED));
    for (whom, is_honest) in [("honest", true), ("adversaries", false)] {
        let of_neighbours = |(peer, state): (PeerId, &Gossipsub)| -> Vec<f64> {
            let others = state.neighbours.open().filter(|&other| view.truth().is_honest(other) == is_honest);
            others.map_while(|other| score(view, (peer, state), other)).collect()
        };
        let scores: Vec<f64> = view.peers().flat_map(of_neighbours).collect();
        figures.set(&format!("score_of_{whom}"), scores.iter().sum::<f64>() / scores.len() as f64);
        figures.set(
            &format!("negative_share_of_{whom}"),
            scores.iter().filter(|&&score| score < 0.0).count() as f64 / scores.len() as f64,
        );
    }
}
