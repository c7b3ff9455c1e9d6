//! Components and distances.

use super::Graph;
use crate::actor::Rng;

/// Searches that share one pass over the graph, a bit each.
const WIDTH: usize = u64::BITS as usize;

#[derive(Clone, Debug)]
pub(crate) struct Components {
    pub count: usize,
    /// The number of nodes in the largest.
    pub largest: usize,
    pub in_largest: Vec<bool>,
}

/// Hop counts within the largest component.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Distances {
    /// A lower bound if `sampled`.
    pub diameter: u32,
    /// Over pairs of distinct nodes, if there are any.
    pub mean: Option<f64>,
    pub sampled: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effort {
    /// Two searches, except on tiny graphs: cheap enough for every observation.
    Quick,
    /// Exact up to a few thousand nodes, and about a second's worth of samples beyond.
    Thorough,
}

pub(crate) fn components(graph: &Graph) -> Components {
    components_by(graph, &<[u32]>::len)
}

/// The largest is the one whose nodes have the greatest `weight`.
pub(crate) fn components_by(graph: &Graph, weight: &dyn Fn(&[u32]) -> usize) -> Components {
    let mut seen = vec![false; graph.len()];
    // The nodes in the order found, so that each component is one stretch of it.
    let mut order = Vec::with_capacity(graph.len());
    let (mut count, mut largest, mut most) = (0, 0..0, None);
    for root in 0..graph.len() {
        if !seen[root] {
            let start = order.len();
            search(graph, root, &mut seen, &mut order);
            count += 1;
            let weight = Some(weight(&order[start..]));
            if weight > most {
                (largest, most) = (start..order.len(), weight);
            }
        }
    }
    seen.fill(false);
    for &node in &order[largest.clone()] {
        seen[node as usize] = true;
    }
    Components { count, largest: largest.len(), in_largest: seen }
}

pub(crate) fn distances(graph: &Graph, components: &Components, effort: Effort, rng: &mut Rng) -> Distances {
    let mut members: Vec<usize> = (0..graph.len()).filter(|&node| components.in_largest[node]).collect();
    let size = members.len();
    if size < 2 {
        return Distances { diameter: 0, mean: None, sampled: false };
    }
    let sweep = |root| search(graph, root, &mut vec![false; graph.len()], &mut Vec::with_capacity(size));
    // The node farthest from any other is nearly always an end of a longest path.
    let first = sweep(members[rng.index(size)]);
    let mut diameter = sweep(first.farthest).depth;
    let mut total = first.total;
    let sources = effort.sources(size, graph.len() + 2 * graph.edge_count(), diameter);
    if sources > 1 {
        for chosen in 0..sources {
            members.swap(chosen, chosen + rng.index(size - chosen));
        }
        total = 0;
        for batch in members[..sources].chunks(WIDTH) {
            let reach = search_together(graph, batch);
            total += reach.total;
            diameter = diameter.max(reach.depth);
        }
    }
    Distances { diameter, mean: Some(total as f64 / (sources as f64 * (size - 1) as f64)), sampled: sources < size }
}

impl Effort {
    /// How many of `members` nodes to search from, where one search takes `steps` steps.
    fn sources(self, members: usize, steps: usize, diameter: u32) -> usize {
        // A batch visits a node once for each distinct distance from its sources.
        let batch_steps = steps * WIDTH.min(diameter as usize);
        let affordable = |budget: usize| budget * WIDTH / batch_steps;
        match self {
            Self::Quick if members <= 2 * WIDTH => members,
            Self::Quick => 1,
            Self::Thorough if members <= 5_000 => affordable(1_000_000_000).max(WIDTH).min(members),
            Self::Thorough => {
                let least = if diameter as usize <= WIDTH / 2 { WIDTH } else { 8 };
                affordable(40_000_000).max(least).min(members)
            }
        }
    }
}

#[derive(Default)]
struct Reach {
    depth: u32,
    farthest: usize,
    /// The sum of the distances to all that was reached.
    total: u64,
}

/// Breadth first from `root`. Marks what it reaches in `seen`, and appends it to `order`.
fn search(graph: &Graph, root: usize, seen: &mut [bool], order: &mut Vec<u32>) -> Reach {
    let mut reach = Reach::default();
    let mut level = order.len()..order.len() + 1;
    seen[root] = true;
    order.push(root as u32);
    loop {
        for place in level.clone() {
            for next in graph.adjacent(order[place] as usize) {
                if !std::mem::replace(&mut seen[next], true) {
                    order.push(next as u32);
                }
            }
        }
        if order.len() == level.end {
            return Reach { farthest: order[level.start] as usize, ..reach };
        }
        level = level.end..order.len();
        reach.depth += 1;
        reach.total += u64::from(reach.depth) * level.len() as u64;
    }
}

/// Breadth first from up to [`WIDTH`] sources at once.
fn search_together(graph: &Graph, sources: &[usize]) -> Reach {
    // For each node: the sources that have reached it, and those that do so at this step.
    let (mut seen, mut arriving) = (vec![0u64; graph.len()], vec![0u64; graph.len()]);
    let mut frontier: Vec<(usize, u64)> = sources.iter().enumerate().map(|(bit, &node)| (node, 1 << bit)).collect();
    for &(node, bit) in &frontier {
        seen[node] = bit;
    }
    let (mut reach, mut touched, everyone) = (Reach::default(), Vec::new(), u64::MAX >> (WIDTH - sources.len()));
    loop {
        // Going through all nodes has no branch to mispredict, and so beats following a wide frontier.
        if frontier.len() > graph.len() / 8 {
            frontier.clear();
            for node in (0..graph.len()).filter(|&node| seen[node] != everyone) {
                let fresh = graph.adjacent(node).fold(0, |bits, other| bits | seen[other]) & !seen[node];
                frontier.extend((fresh != 0).then_some((node, fresh)));
            }
        } else {
            for (node, bits) in frontier.drain(..) {
                for next in graph.adjacent(node).filter(|&next| bits & !seen[next] != 0) {
                    touched.extend((arriving[next] == 0).then_some(next));
                    arriving[next] |= bits & !seen[next];
                }
            }
            frontier.extend(touched.drain(..).map(|node| (node, std::mem::take(&mut arriving[node]))));
        }
        if frontier.is_empty() {
            return reach;
        }
        reach.depth += 1;
        for &(node, fresh) in &frontier {
            seen[node] |= fresh;
            reach.total += u64::from(reach.depth) * u64::from(fresh.count_ones());
        }
    }
}
