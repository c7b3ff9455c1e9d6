//! Random graphs, in time linear in their size.

use rustc_hash::FxHashSet;

use super::Graph;
use crate::actor::Rng;

/// The configuration model: link ends are paired at random, and loops and repeats are erased.
pub(super) fn configuration(degrees: &[u32], rng: &mut Rng) -> Graph {
    Graph::from_edges(degrees.len(), pair_ends(degrees, rng))
}

fn pair_ends(degrees: &[u32], rng: &mut Rng) -> Vec<(u32, u32)> {
    let mut ends: Vec<u32> =
        (0..).zip(degrees).flat_map(|(node, &degree)| std::iter::repeat_n(node, degree as usize)).collect();
    rng.shuffle(&mut ends);
    ends.chunks_exact(2).map(|pair| (pair[0], pair[1])).collect()
}

/// Every node has exactly `degree` neighbours. It is below `nodes`, and their product is even.
pub(super) fn regular(nodes: usize, degree: usize, rng: &mut Rng) -> Graph {
    // Repairs need free pairs to switch to, so a dense graph is drawn as its complement.
    let sparse_degree = degree.min(nodes - 1 - degree);
    let degrees = vec![sparse_degree as u32; nodes];
    let sparse = loop {
        if let Some(edges) = switch_out_defects(pair_ends(&degrees, rng), rng) {
            break Graph::from_edges(nodes, edges);
        }
    };
    if sparse_degree == degree {
        return sparse;
    }
    let mut edges = Vec::with_capacity(nodes * degree / 2);
    for a in 0..nodes {
        let mut absent = sparse.adjacent(a).peekable();
        edges.extend((0..a).filter(|b| absent.next_if_eq(b).is_none()).map(|b| (a as u32, b as u32)));
    }
    Graph::from_edges(nodes, edges)
}

/// Mends each loop and repeat by trading ends with a sound edge. A tiny graph can get stuck.
fn switch_out_defects(mut edges: Vec<(u32, u32)>, rng: &mut Rng) -> Option<Vec<(u32, u32)>> {
    let pair = |a: u32, b: u32| (a.min(b), a.max(b));
    let mut present = FxHashSet::with_capacity_and_hasher(edges.len(), Default::default());
    let defects: Vec<_> = edges.extract_if(.., |&mut (a, b)| a == b || !present.insert(pair(a, b))).collect();
    for (a, b) in defects {
        let (place, c, d) = (0..1_000).find_map(|_| {
            let place = rng.index(edges.len());
            let &(c, d) = edges.get(place)?;
            let (c, d) = if rng.chance(0.5) { (c, d) } else { (d, c) };
            let is_free = |x, y| x != y && !present.contains(&pair(x, y));
            (is_free(a, c) && is_free(b, d) && pair(a, c) != pair(b, d)).then_some((place, c, d))
        })?;
        present.remove(&pair(c, d));
        present.extend([pair(a, c), pair(b, d)]);
        edges[place] = (a, c);
        edges.push((b, d));
    }
    Some(edges)
}

/// Every pair is linked with the same probability.
pub(super) fn erdos_renyi(nodes: usize, probability: f64, rng: &mut Rng) -> Graph {
    Graph::from_edges(nodes, independent_links(nodes, |_, _| probability, rng))
}

/// Capacities with P(capacity > x) = x^-alpha, from 1 up.
pub(super) fn pareto_capacities(nodes: usize, alpha: f64, rng: &mut Rng) -> Vec<f64> {
    (0..nodes).map(|_| libm::exp(rng.exponential() / alpha)).collect()
}

/// Two nodes share a Poisson number of links, whose mean is the product of their capacities over
/// the sum of all. They are neighbours if that number is not 0.
pub(super) fn poissonian(capacities: &[f64], rng: &mut Rng) -> Graph {
    let total: f64 = capacities.iter().sum();
    let mut ranked: Vec<(f64, u32)> = capacities.iter().copied().zip(0..).collect();
    ranked.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
    let mut edges = independent_links(ranked.len(), |a, b| -libm::expm1(-ranked[a].0 * ranked[b].0 / total), rng);
    for (a, b) in &mut edges {
        (*a, *b) = (ranked[*a as usize].1, ranked[*b as usize].1);
    }
    Graph::from_edges(ranked.len(), edges)
}

/// Links each pair a < b with `probability(a, b)`, which must not rise with b. It leaps over
/// the pairs that fail, after Miller and Hagberg, rather than trying each.
fn independent_links(nodes: usize, probability: impl Fn(usize, usize) -> f64, rng: &mut Rng) -> Vec<(u32, u32)> {
    let mut edges = Vec::new();
    for a in 0..nodes.saturating_sub(1) {
        let mut b = a;
        let mut bound = probability(a, a + 1);
        while bound > 0.0 {
            let failures = rng.exponential() / -libm::log1p(-bound);
            b = (b + 1).saturating_add(failures as usize);
            if b >= nodes {
                break;
            }
            let exact = probability(a, b);
            if rng.chance(exact / bound) {
                edges.push((a as u32, b as u32));
            }
            bound = exact;
        }
    }
    edges
}
