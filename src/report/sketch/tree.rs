//! A tree in rings around its top. Each subtree gets an angle in proportion to its leaves.

use rustc_hash::FxHashMap;

use super::{Layout, Node, Picture, shuffled};
use crate::actor::{Place, Rng};
use crate::observe::Observations;

const MOST_PEERS: usize = 700;

/// A drawn peer. Its parent comes before it in the list.
struct Member {
    peer: usize,
    parent: Option<usize>,
}

pub(super) fn draw(observations: &Observations, rng: &mut Rng) -> Picture {
    let (members, is_whole) = sample(observations, rng);
    let mut leaves = vec![0.0_f64; members.len()];
    for (index, member) in members.iter().enumerate().rev() {
        leaves[index] = leaves[index].max(1.0);
        member.parent.into_iter().for_each(|parent| leaves[parent] += leaves[index]);
    }
    let roots = || (0..members.len()).filter(|&index| members[index].parent.is_none());
    let all_leaves: f64 = roots().map(|root| leaves[root]).sum();
    // One tree has its top in the middle, and several stand around it.
    let root_depth = if roots().count() == 1 { 0.0 } else { 0.6 };

    // For each member: where its angle begins, its depth, and whether it hangs from no top.
    let mut sectors: Vec<(f64, f64, bool)> = Vec::new();
    let mut handed_out: FxHashMap<Option<usize>, f64> = FxHashMap::default();
    for (index, member) in members.iter().enumerate() {
        let no_parent = (0.0, root_depth - 1.0, observations.places[member.peer] != Place::Top);
        let (start, depth, apart) = member.parent.map_or(no_parent, |parent| sectors[parent]);
        let used = handed_out.entry(member.parent).or_default();
        sectors.push((start + *used, depth + 1.0, apart));
        *used += leaves[index];
    }
    let deepest = sectors.iter().map(|sector| sector.1).fold(1.0, f64::max);
    let node = |(index, &(start, depth, apart)): (usize, &(f64, f64, bool))| {
        let (turn, radius) = ((start + leaves[index] / 2.0) / all_leaves, libm::pow(depth / deepest, 0.7));
        Node { apart, ..Node::around(turn, radius, &observations.overlay, members[index].peer) }
    };
    Picture {
        layout: Layout::Tree,
        sampled: (!is_whole).then_some(members.len()),
        nodes: sectors.iter().enumerate().map(node).collect(),
        links: members.iter().enumerate().filter_map(|(index, member)| Some([member.parent?, index])).collect(),
    }
}

/// Random peers, each with all that are above it, and whether those are all. A cycle is cut open.
fn sample(observations: &Observations, rng: &mut Rng) -> (Vec<Member>, bool) {
    let Observations { overlay, places, .. } = observations;
    let parent_of = |peer: usize| match places[peer] {
        Place::Under(parent) => overlay.peers.binary_search(&parent).ok(),
        _ => None,
    };
    let (mut members, mut numbers) = (Vec::new(), FxHashMap::default());
    for start in shuffled(places.len(), rng).into_iter().filter(|&peer| places[peer] != Place::Anywhere) {
        if members.len() >= MOST_PEERS && !numbers.contains_key(&start) {
            return (members, false);
        }
        let (mut path, mut next) = (Vec::new(), Some(start));
        while let Some(peer) =
            next.filter(|it| !numbers.contains_key(it) && !path.contains(it) && path.len() < MOST_PEERS)
        {
            path.push(peer);
            next = parent_of(peer);
        }
        let mut parent = next.and_then(|peer| numbers.get(&peer).copied());
        for peer in path.into_iter().rev() {
            numbers.insert(peer, members.len());
            members.push(Member { peer, parent });
            parent = Some(members.len() - 1);
        }
    }
    (members, true)
}
