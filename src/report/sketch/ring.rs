//! Peers on a circle by their keys, with their links as chords.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::{Layout, Node, Picture, shuffled};
use crate::actor::{Place, Rng};
use crate::observe::Observations;

const MOST_LINKS: usize = 1200;

pub(super) fn draw(observations: &Observations, rng: &mut Rng) -> Picture {
    let overlay = &observations.overlay;
    let turn = |peer: usize| match observations.places[peer] {
        Place::Ring(turn) if turn.is_finite() => Some(turn),
        _ => None,
    };
    let on_ring: Vec<usize> = shuffled(overlay.peers.len(), rng).into_iter().filter(|&it| turn(it).is_some()).collect();
    let (mut nodes, mut links, mut numbers, mut taken) = (Vec::new(), BTreeSet::new(), FxHashMap::default(), 0);
    let mut number = |peer: usize| {
        *numbers.entry(peer).or_insert_with(|| {
            nodes.push(Node::around(turn(peer).unwrap_or(0.0), 1.0, overlay, peer));
            nodes.len() - 1
        })
    };
    for &peer in on_ring.iter().take(MOST_LINKS) {
        if links.len() >= MOST_LINKS {
            break;
        }
        taken += 1;
        let from = number(peer);
        let others = overlay.graph.neighbours(peer).iter().map(|other| other.number() as usize);
        for to in others.filter(|&other| turn(other).is_some()).take(MOST_LINKS).map(&mut number) {
            links.insert([from.min(to), from.max(to)]);
        }
    }
    let sampled = (taken < on_ring.len()).then_some(taken);
    Picture { layout: Layout::Ring, sampled, nodes, links: links.into_iter().collect() }
}
