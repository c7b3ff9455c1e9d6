//! The invariants and figures of `soft-hierarchy`. Only the observer runs this.

use std::cmp::Reverse;

use super::SoftHierarchy;
use super::forest::{Forest, Node, live_uplink};
use super::laws;
use super::settings::Settings;
use crate::actor::{Figures, Invariant, PeerId, View, Violation};
use crate::protocols::tree_store;

type Peers<'a> = View<'a, SoftHierarchy>;

pub(super) fn invariants(settings: &Settings) -> Vec<Invariant<SoftHierarchy>> {
    let mut invariants = vec![
        Invariant::always("no-uplink-cycle", no_uplink_cycle),
        Invariant::eventually("one-top", one_top),
        Invariant::eventually("under-live-supernode", under_live_supernode),
        Invariant::eventually("subtree-counts", subtree_counts),
    ];
    invariants.extend(tree_store::invariants(settings.policy(), settings.settle, Some(only_top)));
    invariants
}

/// An adversary that tops only its own kind does no harm.
fn tops(view: &Peers<'_>) -> Vec<PeerId> {
    let forest = Forest::of(view);
    let has_honest =
        |node: &Node<'_>| [node.id].into_iter().chain(node.own.dependants()).any(|it| view.truth().is_honest(it));
    forest.tops_above(&has_honest)
}

fn only_top(view: &Peers<'_>) -> Option<PeerId> {
    let tops = tops(view);
    tops.first().copied().filter(|_| tops.len() == 1)
}

fn no_uplink_cycle(view: &Peers<'_>) -> Result<(), Violation> {
    let Some(cycle) = Forest::of(view).cycle() else { return Ok(()) };
    let round: Vec<String> = cycle.iter().chain(cycle.first()).map(PeerId::to_string).collect();
    Err(Violation::new(cycle, format!("the uplinks {} form a cycle", round.join(" -> "))))
}

fn one_top(view: &Peers<'_>) -> Result<(), Violation> {
    let tops = tops(view);
    if tops.len() == 1 || view.is_empty() {
        return Ok(());
    }
    let words = format!("{} supernodes have no uplink", tops.len());
    Err(Violation::new(tops, words))
}

fn under_live_supernode(view: &Peers<'_>) -> Result<(), Violation> {
    none_of(view, "are not under a live supernode that lists them", |id, peer| {
        let is_top = peer.supernode.is_some() && peer.uplink.is_none();
        !is_top
            && !peer.uplink_peer().is_some_and(|above| view.is_adversary(above))
            && live_uplink(view, peer).is_none_or(|above| !above.has_dependant(id))
    })
}

/// The weighted FindUP is uniform exactly when this holds.
fn subtree_counts(view: &Peers<'_>) -> Result<(), Violation> {
    none_of(view, "are supernodes with a wrong count of the peers under them", |id, peer| {
        peer.supernode.as_ref().is_some_and(|own| {
            own.dependants().filter(|&dependant| !view.is_adversary(dependant)).any(|dependant| {
                let below = view.get(dependant).filter(|below| below.uplink_peer() == Some(id));
                let counted = own.children.subtree(dependant).map(|subtree| subtree.peers);
                below.is_none_or(|below| below.supernode.as_ref().map(|below| below.peers()) != counted)
            })
        })
    })
}

fn none_of(view: &Peers<'_>, what: &str, is_wrong: impl Fn(PeerId, &SoftHierarchy) -> bool) -> Result<(), Violation> {
    let wrong: Vec<PeerId> = view.peers().filter(|&(id, peer)| is_wrong(id, peer)).map(|(id, _)| id).collect();
    let words = format!("{} of {} peers {what}", wrong.len(), view.len());
    if wrong.is_empty() { Ok(()) } else { Err(Violation::new(wrong, words)) }
}

pub(super) fn provider_backed(view: &Peers<'_>) -> Option<Vec<PeerId>> {
    let count = Some(view.settings().provider_backed).filter(|&count| count > 0)?;
    let by_degree = |(id, peer): (_, &SoftHierarchy)| Some((Reverse(peer.supernode.as_ref()?.degree()), id));
    let mut supernodes: Vec<_> = view.peers().filter_map(by_degree).collect();
    supernodes.sort_unstable();
    Some(supernodes.into_iter().take(count).map(|(_, id)| id).collect())
}

pub(super) fn figures(view: &Peers<'_>, figures: &mut Figures) {
    let forest = Forest::of(view);
    let tree = forest.largest_tree();
    let tree = tree.as_ref();
    figures.set("supernodes", forest.nodes.len());
    figures.set("tops", forest.tops().count());
    figures.set("cut_off_supernodes", forest.nodes.len() - tree.map_or(0, |tree| tree.supernodes));
    figures.set("supernode_mean_distance", tree.and_then(|tree| tree.mean_distance));
    figures.set("tree_height", tree.map(|tree| tree.height));
    figures.set("tree_diameter", tree.map(|tree| tree.diameter));

    let degrees: Vec<u32> = forest.nodes.iter().map(|node| node.own.degree()).collect();
    figures.distribution("supernode_degree", degrees.iter().map(|&degree| degree.into()));
    figures.set("degree_tail", laws::degree_tail(&degrees));
    figures.set("degree_tail_exponent", laws::tail_exponent(&degrees));
    figures.set("predicted_tail_exponent", 1.0 / (1.0 - view.settings().supernode_probability));
    figures.distribution("supernode_children", forest.nodes.iter().map(|node| node.own.children.roster().len() as u64));
    laws::by_age(&forest, view.settings().supernode_probability, figures);

    let leaves = forest.nodes.iter().filter(|node| node.own.is_leaf());
    figures.distribution("table_size", leaves.map(|leaf| (leaf.peer.entries() + leaf.own.directory.len()) as u64));
    let received: u64 = view.peers().map(|(id, _)| view.received(id)).sum();
    figures.set("top_traffic_share", tree.map(|tree| view.received(tree.top) as f64 / received as f64));
    for counter in ["samples", "improvements", "backtracks", "advances", "fallbacks", "empty_leaves"] {
        figures.set(counter, view.counter(counter));
    }
}
