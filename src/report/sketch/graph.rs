//! Any graph, laid out by forces: links pull, and all peers push each other away.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::{Layout, Node, Picture, shuffled};
use crate::actor::Rng;
use crate::observe::Overlay;

const MOST_PEERS: usize = 350;
const MOST_LINKS: usize = 3000;
/// How many neighbours of each peer a sample follows.
const BRANCHING: usize = 4;
const ROUNDS: usize = 150;

pub(super) fn draw(overlay: &Overlay, rng: &mut Rng) -> Picture {
    let numbers = sample(overlay, rng);
    let mut links = Vec::new();
    for (&peer, &from) in &numbers {
        let others = overlay.graph.neighbours(peer).iter().filter_map(|it| numbers.get(&(it.number() as usize)));
        links.extend(others.filter(|&&to| from < to).map(|&to| [from, to]));
    }
    let is_whole = numbers.len() == overlay.peers.len() && links.len() <= MOST_LINKS;
    rng.shuffle(&mut links);
    links.truncate(MOST_LINKS);
    let points = settle(numbers.len(), &links, rng);
    let mut peers: Vec<(usize, usize)> = numbers.iter().map(|(&peer, &number)| (number, peer)).collect();
    peers.sort();
    let node = |(&(_, peer), [x, y]): (&(usize, usize), [f64; 2])| Node::at(x, y, overlay, peer);
    let nodes = peers.iter().zip(points).map(node).collect();
    Picture { layout: Layout::Graph, sampled: (!is_whole).then_some(numbers.len()), nodes, links }
}

/// Spreads along a few random links of each peer, and numbers the peers that it reaches. Peers
/// picked one by one would have next to no links among them.
fn sample(overlay: &Overlay, rng: &mut Rng) -> FxHashMap<usize, usize> {
    let (mut numbers, mut frontier) = (FxHashMap::default(), VecDeque::new());
    let mut starts = shuffled(overlay.peers.len(), rng).into_iter();
    while numbers.len() < MOST_PEERS
        && let Some(peer) = frontier.pop_front().or_else(|| starts.next())
    {
        if !numbers.contains_key(&peer) {
            numbers.insert(peer, numbers.len());
            let picks = (0..BRANCHING).filter_map(|_| rng.pick(overlay.graph.neighbours(peer)));
            frontier.extend(picks.map(|other| other.number() as usize));
        }
    }
    numbers
}

/// Fruchterman and Reingold's layout, with a pull to the middle that keeps loose pieces in view.
fn settle(count: usize, links: &[[usize; 2]], rng: &mut Rng) -> Vec<[f64; 2]> {
    const GRAVITY: f64 = 1.0;
    let size = libm::sqrt(count as f64);
    let mut points: Vec<[f64; 2]> = (0..count).map(|_| [rng.unit(), rng.unit()].map(|it| (it - 0.5) * size)).collect();
    let mut degrees = vec![0.0_f64; count];
    links.as_flattened().iter().for_each(|&end| degrees[end] += 1.0);
    for round in 0..ROUNDS {
        let mut forces: Vec<[f64; 2]> = points.iter().map(|point| point.map(|it| -GRAVITY * it)).collect();
        let mut push = |a: usize, b: usize, strength: &dyn Fn(f64) -> f64| {
            let (x, y) = (points[a][0] - points[b][0], points[a][1] - points[b][1]);
            let factor = strength(x * x + y * y + 1e-6);
            forces[a] = [forces[a][0] + x * factor, forces[a][1] + y * factor];
            forces[b] = [forces[b][0] - x * factor, forces[b][1] - y * factor];
        };
        (0..count).for_each(|a| (0..a).for_each(|b| push(a, b, &|square| 1.0 / square)));
        // Links between hubs pull less, or the hubs would end up in one heap.
        links
            .iter()
            .for_each(|&[a, b]| push(a, b, &|square| -square.sqrt() / degrees[a].min(degrees[b]).powi(2).min(30.0)));
        let warmth = 1.0 - round as f64 / ROUNDS as f64;
        for (point, [x, y]) in points.iter_mut().zip(forces) {
            let step = (0.25 * size * warmth * warmth / libm::hypot(x, y)).min(0.3);
            *point = [point[0] + x * step, point[1] + y * step];
        }
    }
    let centre = [0, 1].map(|axis| points.iter().map(|point| point[axis]).sum::<f64>() / count as f64);
    let reach = points.iter().map(|[x, y]| libm::hypot(x - centre[0], y - centre[1])).fold(1e-9, f64::max);
    points.iter().map(|[x, y]| [(x - centre[0]) / reach, (y - centre[1]) / reach]).collect()
}
