//! The invariants and figures of `power-law-dht`. Only the observer runs this.

use serde_json::json;

use super::PowerLawDht;
use super::settings::{Ascent, Settings};
use crate::actor::{Figures, Invariant, PeerId, View, Violation};
use crate::protocols::tree_store;

type Peers<'a> = View<'a, PowerLawDht>;

pub(super) fn invariants(settings: &Settings) -> Vec<Invariant<PowerLawDht>> {
    let mut invariants =
        vec![Invariant::eventually("one-top", one_top), Invariant::eventually("tree-links-agree", tree_links_agree)];
    let top: fn(&Peers<'_>) -> Option<PeerId> = |view| top_of(view, &giant(view)).map(|(id, _)| id);
    // By the paper's ascent, a holder's entries may never reach the top again.
    invariants.extend(tree_store::invariants(
        settings.policy(),
        settings.settle,
        (settings.ascent == Ascent::Escape).then_some(top),
    ));
    invariants
}

/// The peers of the largest component.
fn giant<'a>(view: &View<'a, PowerLawDht>) -> Vec<(PeerId, &'a PowerLawDht)> {
    let mut outside = view.outside_largest_component().to_vec();
    outside.sort_unstable();
    view.peers().filter(|(id, _)| outside.binary_search(id).is_err()).collect()
}

/// The largest live top that any of `giant` follows. It may be in another piece.
fn top_of<'a>(view: &View<'a, PowerLawDht>, giant: &[(PeerId, &'a PowerLawDht)]) -> Option<(PeerId, &'a PowerLawDht)> {
    let followed = giant.iter().filter_map(|(_, peer)| peer.top.as_ref().map(|top| top.id));
    let tops = followed.filter_map(|id| Some((id, view.get(id).filter(|peer| peer.is_top())?)));
    tops.max_by_key(|&(id, peer)| (peer.capacity, id))
}

/// All of the largest component follow one live top, unless it is too small for any peer to stand.
fn one_top(view: &Peers<'_>) -> Result<(), Violation> {
    let giant = giant(view);
    let top = top_of(view, &giant).map(|(id, _)| id);
    // By the graph itself, and not by what the peer has heard of it.
    let can_stand = |peer: PeerId| {
        let live = view.neighbours(peer).iter().filter(|&&other| view.get(other).is_some());
        live.map(|&other| view.neighbours(other).len()).sum::<usize>() as f64 >= view.settings().model.giant_reach()
    };
    let strays = giant
        .iter()
        .filter(|&&(id, peer)| peer.top.as_ref().map(|known| known.id) != top || top.is_none() && can_stand(id));
    let strays: Vec<PeerId> = strays.map(|&(id, _)| id).collect();
    let words = match top {
        _ if strays.is_empty() => return Ok(()),
        Some(top) => format!("{} peers of the largest component do not follow its top, {top}", strays.len()),
        None => "the largest component has no top".to_owned(),
    };
    Err(Violation::new(strays, words))
}

fn tree_links_agree(view: &Peers<'_>) -> Result<(), Violation> {
    for (id, peer) in view.peers() {
        let lists_it = |parent| {
            view.is_adversary(parent) || view.get(parent).is_some_and(|above| above.children.binary_search(&id).is_ok())
        };
        if let Some(parent) = peer.parent.filter(|&parent| !lists_it(parent)) {
            return Err(Violation::new(
                [id, parent],
                format!("{id} hangs under {parent}, which is down or does not list it"),
            ));
        }
        if let Some(&child) = peer
            .children
            .iter()
            .find(|&&child| !view.is_adversary(child) && view.get(child).is_none_or(|below| below.parent != Some(id)))
        {
            return Err(Violation::new([id, child], format!("{id} lists {child}, which is down or hangs elsewhere")));
        }
    }
    Ok(())
}

pub(super) fn figures(view: &Peers<'_>, figures: &mut Figures) {
    let (model, giant) = (&view.settings().model, giant(view));
    let top = top_of(view, &giant);
    figures.set("giant_share", giant.len() as f64 / view.len() as f64);
    figures.set("top_capacity", top.map(|(_, peer)| peer.capacity.get()));
    figures.set("layers", model.floors.len());
    let by_layer = model.floors.iter().zip(1..).map(|(floor, layer)| {
        let peers = view.peers().map(|(_, peer)| peer);
        let within = peers.filter(|peer| !peer.is_top() && model.layer(peer.capacity.get()) == Some(layer));
        let (count, in_tree) = within.fold((0, 0), |(all, some), peer| (all + 1, some + u32::from(peer.is_in_tree())));
        json!({ "layer": layer, "least_capacity": floor, "peers": count, "in_tree": in_tree })
    });
    figures.set("by_layer", by_layer.collect::<Vec<_>>());

    let mut leaves = top.map_or(Vec::new(), |(_, top)| leaves(view, top));
    figures.set("tree_height", leaves.iter().map(|leaf| leaf.depth).max());
    figures.set("leaves", leaves.len());
    figures.distribution("table_size", leaves.iter().map(|leaf| leaf.entries as u64));
    leaves.sort_by(|a, b| a.share.total_cmp(&b.share));
    figures.set("median_leaf_share", leaves.get(leaves.len() / 2).map(|leaf| leaf.share));
    // A key reaches each leaf in proportion to its share.
    let mut below = leaves.iter().scan(0.0, |sum, leaf| Some((std::mem::replace(sum, *sum + leaf.share), leaf.share)));
    let median = below.find(|(sum, share)| sum + share >= model.peers / 2.0);
    figures.set("median_key_share", median.map(|(_, share)| share));

    let reached = giant.iter().filter(|&&peer| summit(view, peer).is_top()).count();
    figures.set("largest_neighbour_reach", reached as f64 / giant.len() as f64);
    let received: u64 = view.peers().map(|(id, _)| view.received(id)).sum();
    figures.set("top_traffic_share", top.map(|(id, _)| view.received(id) as f64 / received as f64));
}

struct Leaf {
    depth: usize,
    /// The paper's ρ: the entries that it would hold if each peer stored one and all spread evenly.
    share: f64,
    entries: usize,
}

fn leaves(view: &Peers<'_>, top: &PowerLawDht) -> Vec<Leaf> {
    let model = &view.settings().model;
    let (mut leaves, mut open) = (Vec::new(), vec![(top, 0, model.peers)]);
    while let Some((peer, depth, share)) = open.pop() {
        if peer.children.is_empty() {
            leaves.push(Leaf { depth, share, entries: peer.store.as_ref().map_or(0, |store| store.entries()) });
        } else if depth < model.floors.len() {
            let children = peer.children.iter().filter_map(|&child| view.get(child));
            open.extend(children.map(|child| (child, depth + 1, share / peer.children.len() as f64)));
        }
    }
    leaves
}

/// Where "next hop to the largest neighbour" stops. By the true capacities, since a lie could lead round in a circle.
fn summit<'a>(view: &View<'a, PowerLawDht>, (mut id, mut peer): (PeerId, &'a PowerLawDht)) -> &'a PowerLawDht {
    while let Some(next) = peer.uphill.filter(|_| !peer.is_top()).and_then(|uphill| Some((uphill, view.get(uphill)?)))
        && (next.1.capacity, next.0) > (peer.capacity, id)
    {
        (id, peer) = next;
    }
    peer
}
