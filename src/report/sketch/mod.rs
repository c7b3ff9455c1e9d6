//! `sketch.json`: what the page shows of the peers one by one, cut down to a fixed size.
//! Fields may be added, with `#[serde(default)]`, but never changed.

mod graph;
mod ring;
mod tree;

use serde::{Deserialize, Serialize};

use crate::actor::{Place, Rng};
use crate::observe::{Observations, Overlay};

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Sketch {
    format: u32,
    /// Some ranks, from 1, each with the number of messages that the peer of that rank received.
    pub load: Vec<[u64; 2]>,
    /// The same for the number of links.
    pub degrees: Vec<[u64; 2]>,
    pub picture: Option<Picture>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Picture {
    pub layout: Layout,
    /// How many peers it is drawn from, if that is not all.
    pub sampled: Option<usize>,
    pub nodes: Vec<Node>,
    pub links: Vec<[usize; 2]>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Layout {
    Ring,
    Tree,
    Graph,
}

/// A peer, placed within the unit circle.
#[derive(Serialize, Deserialize)]
pub(super) struct Node {
    pub x: f64,
    pub y: f64,
    pub degree: u32,
    /// It is cut off from the rest.
    pub apart: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_adversary: bool,
}

impl Sketch {
    pub const NAME: &str = "sketch.json";
    pub const FORMAT: u32 = 1;

    pub fn of(observations: &Observations) -> Self {
        let (graph, places) = (&observations.overlay.graph, &observations.places);
        let rng = &mut Rng::new(observations.summary.seed);
        let picture = (graph.edge_count() > 0).then(|| {
            if places.iter().any(|place| matches!(place, Place::Ring(_))) {
                ring::draw(observations, rng)
            } else if places.iter().any(|place| matches!(place, Place::Under(_))) {
                tree::draw(observations, rng)
            } else {
                graph::draw(&observations.overlay, rng)
            }
        });
        let degrees = ranked(graph.degrees().into_iter().map(u64::from).collect());
        Self { format: Self::FORMAT, load: ranked(observations.received.clone()), degrees, picture }
    }
}

impl Node {
    /// `peer` is its node in the `overlay`.
    fn at(x: f64, y: f64, overlay: &Overlay, peer: usize) -> Self {
        let rounded = |coordinate: f64| (coordinate * 1e4).round() / 1e4;
        let (degree, apart) = (overlay.graph.neighbours(peer).len() as u32, !overlay.components.in_largest[peer]);
        Self { x: rounded(x), y: rounded(y), degree, apart, is_adversary: !overlay.is_honest[peer] }
    }

    /// A node this share of the way round from the top, clockwise.
    fn around(turn: f64, radius: f64, overlay: &Overlay, peer: usize) -> Self {
        let angle = turn * std::f64::consts::TAU;
        Self::at(radius * libm::sin(angle), -radius * libm::cos(angle), overlay, peer)
    }
}

/// The values from the largest down, at ranks that are close enough on linear and on log axes.
fn ranked(mut values: Vec<u64>) -> Vec<[u64; 2]> {
    values.sort_unstable();
    values.reverse();
    let count = values.len();
    let next = |&rank: &usize| (rank < count).then(|| (rank + (rank / 10).min(count / 150).max(1)).min(count));
    std::iter::successors((count > 0).then_some(1), next).map(|rank| [rank as u64, values[rank - 1]]).collect()
}

/// The numbers below `count`, in random order.
fn shuffled(count: usize, rng: &mut Rng) -> Vec<usize> {
    let mut order: Vec<usize> = (0..count).collect();
    rng.shuffle(&mut order);
    order
}
