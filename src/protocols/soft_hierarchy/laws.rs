//! The laws that section V gives for supernodes' degrees and uplinks, measured on a forest.

use serde_json::json;

use super::forest::Forest;
use crate::actor::Figures;

/// The tail exponent is fitted to degrees from here up, if there are at least as many of them.
const TAIL_FROM: u32 = 10;
/// Octaves of age with fewer supernodes than this say little about a mean.
const FEWEST_IN_OCTAVE: usize = 8;

/// The share of supernodes with a degree of at least 1, 2, 4 and so on.
pub(super) fn degree_tail(degrees: &[u32]) -> Vec<serde_json::Value> {
    let counts = (0..u32::BITS).map(|bit| (1 << bit, degrees.iter().filter(|&&degree| degree >= 1 << bit).count()));
    let point = |(degree, count): (u32, _)| json!({ "degree": degree, "share": count as f64 / degrees.len() as f64 });
    counts.take_while(|&(_, count)| count > 0).map(point).collect()
}

/// Hill's estimate of `a` in P(degree ≥ k) ~ k^-a, taking each degree for a number rounded down.
pub(super) fn tail_exponent(degrees: &[u32]) -> Option<f64> {
    let tail = degrees.iter().filter(|&&degree| degree >= TAIL_FROM);
    let logs: Vec<f64> = tail.map(|&degree| libm::log((f64::from(degree) + 0.5) / f64::from(TAIL_FROM))).collect();
    (logs.len() >= TAIL_FROM as usize).then(|| logs.len() as f64 / logs.iter().sum::<f64>())
}

/// A supernode, as the laws see it.
struct Aged {
    /// The peers that have arrived by now, over those that had when it did: the paper's t / j.
    age: f64,
    degree: f64,
    /// The peers attached to older supernodes, as a share of all, leaving out the largest supernode's.
    older_share: f64,
    is_under_largest: bool,
}

/// The laws assume growth without departures, so that arrivals are peers.
pub(super) fn by_age(forest: &Forest<'_>, probability: f64, figures: &mut Figures) {
    let degree = |place: usize| f64::from(forest.nodes[place].own.degree());
    let mut places: Vec<usize> = (0..forest.nodes.len()).collect();
    places.sort_by_key(|&place| forest.nodes[place].own.rank);
    let peers: f64 = places.iter().map(|&place| degree(place)).sum();
    let largest = (0..places.len()).max_by_key(|&place| forest.nodes[place].own.degree());
    let (mut supernodes, mut older, mut after_largest) = (Vec::new(), 0.0, places.len());
    for place in places {
        let node = &forest.nodes[place];
        let age = peers / (f64::from(node.own.rank.arrival) + 1.0);
        let is_under_largest = node.above == largest;
        supernodes.push(Aged { age, degree: degree(place), older_share: older / peers, is_under_largest });
        if Some(place) == largest {
            after_largest = supernodes.len();
        } else {
            older += degree(place);
        }
    }
    degree_law(&supernodes, probability, figures);
    let largest_share = largest.map_or(0.0, |place| degree(place) / peers);
    figures.set("uplink_law", uplink_law(&supernodes[after_largest..], largest_share));
}

/// The deterministic model gives a supernode the degree (t / j)^(1 - p).
fn degree_law(supernodes: &[Aged], probability: f64, figures: &mut Figures) {
    let octaves = supernodes.chunk_by(|a, b| libm::floor(libm::log2(a.age)) == libm::floor(libm::log2(b.age)));
    let means: Vec<(f64, f64)> = octaves
        .rev()
        .filter(|octave| octave.len() >= FEWEST_IN_OCTAVE)
        .map(|octave| (mean(octave.iter().map(|it| it.age)), mean(octave.iter().map(|it| it.degree))))
        .collect();
    let logs: Vec<(f64, f64)> = means.iter().map(|&(age, degree)| (libm::log(age), libm::log(degree))).collect();
    let due = supernodes.iter().map(|it| (libm::pow(it.age, 1.0 - probability), it.degree));
    let ratios = due.filter(|&(due, _)| due >= TAIL_FROM.into()).map(|(due, degree)| degree / due);
    let point = |&(age, degree): &(f64, f64)| json!({ "age": age, "degree": degree });
    figures.set("degree_by_age", means.iter().map(point).collect::<Vec<_>>());
    figures.slope("degree_age_exponent", &logs);
    figures.set("degrees_near_their_law", mean(ratios.map(|ratio| (0.5..=2.0).contains(&ratio).into())));
}

/// Hypotheses 5.1 and 5.2: an uplink leads into a set with a chance of at least 1 - exp(-m d s),
/// where d is the supernode's degree and s the set's share of the peers. For each octave of d, this
/// gives the m at which that is the share of `supernodes` whose uplinks do.
fn uplink_law(supernodes: &[Aged], largest_share: f64) -> Vec<serde_json::Value> {
    let of_octave = |least: u32| {
        let degrees = f64::from(least)..f64::from(least) * 2.0;
        let within = || supernodes.iter().filter(|it| degrees.contains(&it.degree));
        let under_largest = mean(within().map(|it| it.is_under_largest.into()));
        let fitting = |share: f64, exposure: f64| -libm::log1p(-share) / exposure;
        (within().count() >= FEWEST_IN_OCTAVE).then(|| {
            json!({
                "degree": least,
                "under_largest": under_largest,
                "m_largest": fitting(under_largest, mean(within().map(|it| it.degree * largest_share))),
                "m_others": fitting(1.0 - under_largest, mean(within().map(|it| it.degree * it.older_share))),
            })
        })
    };
    (0..u32::BITS).map_while(|bit| of_octave(1 << bit)).collect()
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}
