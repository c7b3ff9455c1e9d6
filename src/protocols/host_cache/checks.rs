//! What the observer checks and reports of the overlay.

use rustc_hash::FxHashSet;

use super::counters::{ARRIVALS, EXAMINED, EXAMINED_IN_VAIN, FAILED_REPLACEMENTS, REPLACEMENTS, SERVER_CONTACTS};
use super::peer::{Peer, Role};
use super::settings::Settings;
use super::{HostCache, Part};
use crate::actor::{Figures, Invariant, PeerId, View, Violation};

type Overlay<'a> = View<'a, HostCache>;

pub(super) fn invariants(settings: &Settings) -> Vec<Invariant<HostCache>> {
    let mut invariants = vec![
        Invariant::each_peer("max-degree", max_degree),
        Invariant::eventually("min-degree", min_degree),
        Invariant::eventually("links-two-sided", links_two_sided),
        Invariant::connected(),
    ];
    if settings.preferred {
        invariants.push(Invariant::eventually("preferred-path", preferred_path));
    }
    invariants
}

fn peers<'a>(view: &Overlay<'a>) -> impl Iterator<Item = (PeerId, &'a Peer)> {
    view.peers().filter_map(|(id, state)| Some((id, state.peer()?)))
}

fn max_degree(state: &HostCache, settings: &Settings) -> Result<(), String> {
    let (degree, most) = (state.peer().map_or(0, |peer| peer.links.len()), usize::from(settings.capacity) + 1);
    if degree > most { Err(format!("it has {degree} links, and C + 1 is {most}")) } else { Ok(()) }
}

fn min_degree(view: &Overlay<'_>) -> Result<(), Violation> {
    let least = |id: PeerId| usize::from(view.settings_of(id).min_degree).min(view.len().saturating_sub(1));
    // A link that is listed twice, or that leads to the peer itself, is no further link.
    let degree = |id: PeerId, peer: &Peer| {
        let is_first =
            |&(place, other): &(usize, PeerId)| other != id && !peer.neighbours().take(place).any(|it| it == other);
        peer.neighbours().enumerate().filter(is_first).take(least(id)).count()
    };
    match peers(view).find(|&(id, peer)| degree(id, peer) < least(id)) {
        Some((id, peer)) => {
            Err(Violation::new([id], format!("{id} has {} links, not {}", degree(id, peer), least(id))))
        }
        None => Ok(()),
    }
}

fn links_two_sided(view: &Overlay<'_>) -> Result<(), Violation> {
    for (id, peer) in peers(view) {
        for neighbour in peer.neighbours() {
            let fault = match view.get(neighbour).and_then(HostCache::peer) {
                Some(other) if other.is_linked(id) || view.is_adversary(neighbour) => continue,
                Some(_) => "holds none back",
                None => "is gone",
            };
            return Err(Violation::new([id, neighbour], format!("{id} holds a link to {neighbour}, which {fault}")));
        }
    }
    Ok(())
}

/// The paper's Lemma III.4: from every c-node, preferred links lead to a cache node.
fn preferred_path(view: &Overlay<'_>) -> Result<(), Violation> {
    // A peer is in the cache if a server lists it, whatever it takes itself for. Where one is down, there is only its word.
    let has_servers = view.servers().count() == usize::from(view.settings().servers);
    let is_listed = |id: PeerId| match has_servers {
        true => view.servers().any(|(_, state)| matches!(&state.0, Part::Server(server) if server.lists(id))),
        false => view
            .get(id)
            .and_then(HostCache::peer)
            .is_some_and(|it| matches!(it.role, Role::Cache(_) | Role::Retiring(_))),
    };
    let mut sound = FxHashSet::default();
    let mut path = Vec::new();
    for (start, _) in peers(view).filter(|(_, peer)| matches!(peer.role, Role::CNode)) {
        let mut at = start;
        while !sound.contains(&at) {
            path.push(at);
            let broken =
                |how: &str| Violation::new([start, at], format!("the preferred links from {start} {how} {at}"));
            let linked = |peer: &Peer| peer.preferred.filter(|&next| peer.is_linked(next));
            match view.get(at).and_then(HostCache::peer).map(linked) {
                Some(_) if is_listed(at) || view.is_adversary(at) => break,
                Some(Some(_)) if path.len() > view.truth().live() => return Err(broken("go round in a cycle through")),
                Some(Some(next)) => at = next,
                Some(None) | None => return Err(broken("end outside the cache, at")),
            }
        }
        sound.extend(path.drain(..));
    }
    Ok(())
}

pub(super) fn figures(view: &Overlay<'_>, figures: &mut Figures) {
    let count = |has_role: fn(&Role) -> bool| peers(view).filter(|(_, peer)| has_role(&peer.role)).count();
    let ratio = |above: &str, below: &str| view.counter(above) as f64 / view.counter(below) as f64;
    figures.set("d_node_share", count(|role| matches!(role, Role::DNode)) as f64 / view.len() as f64);
    figures.set("cache_nodes", count(|role| matches!(role, Role::Cache(_) | Role::Retiring(_))));
    figures.set("server_contacts_per_arrival", ratio(SERVER_CONTACTS, ARRIVALS));
    figures.set("replacements", view.counter(REPLACEMENTS));
    figures.set("failed_replacements", view.counter(FAILED_REPLACEMENTS));
    figures.set("examined_per_replacement", ratio(EXAMINED, REPLACEMENTS));
    let sum = |first: &str, second: &str| (view.counter(first) + view.counter(second)) as f64;
    figures.set("examined_per_search", sum(EXAMINED, EXAMINED_IN_VAIN) / sum(REPLACEMENTS, FAILED_REPLACEMENTS));
}

#[cfg(test)]
mod tests {
    use super::super::peer::Link;
    use super::*;
    use crate::actor::Rng;

    #[test]
    fn max_degree_fails_for_a_peer_with_two_links_more_than_its_capacity() {
        let with_links = |degree: u64| {
            let mut peer = Peer::new(Vec::new(), &mut Rng::new(1));
            peer.links.extend((0..degree).map(|number| Link { peer: PeerId::new(number), is_d_node: false }));
            max_degree(&HostCache(Part::Peer(peer)), &Settings::default())
        };
        assert_eq!(with_links(17), Ok(()));
        assert_eq!(with_links(18), Err("it has 18 links, and C + 1 is 17".into()));
    }
}
