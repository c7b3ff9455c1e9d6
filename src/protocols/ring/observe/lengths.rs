//! Tests the lengths of shortcuts against the law that Result 6 predicts.

use serde::Serialize;

use crate::protocols::ring::space::{Contact, Space};

/// The test looks at every pair of a shortcut and a position, so on a large ring it takes a sample.
const MOST_PAIRS: usize = 4_000_000;
const FEWEST_SHORTCUTS: usize = 100;
/// The usual condition for Pearson's statistic to follow the chi-square law.
const LEAST_EXPECTED: f64 = 5.0;

/// A long link between two places in the sorted list of positions.
pub(super) struct Shortcut {
    pub from: usize,
    pub to: usize,
}

impl Shortcut {
    /// Its length in positions, the shorter way round a ring of `positions`.
    pub fn peers_passed(&self, positions: usize) -> u64 {
        let apart = self.from.abs_diff(self.to);
        apart.min(positions - apart) as u64
    }
}

#[derive(Serialize)]
pub(super) struct Fit {
    shortcuts: usize,
    chi_square: f64,
    degrees_of_freedom: usize,
    p_value: f64,
}

/// Pearson's test of the claim that each shortcut ends at another position with probability inverse to
/// the distance between their keys. The classes are octaves of distance, merged where they are thin.
pub(super) fn harmonic_fit(space: Space, ring: &[Contact], shortcuts: &[Shortcut]) -> Option<Fit> {
    let wanted = (MOST_PAIRS / ring.len().max(1)).max(FEWEST_SHORTCUTS);
    let sample = shortcuts.iter().step_by(shortcuts.len().div_ceil(wanted).max(1));
    let (mut observed, mut expected) = ([0.0; 64], [0.0; 64]);
    for shortcut in sample.clone() {
        let distance = |position: &Contact| space.between(ring[shortcut.from].key, position.key);
        let weights = weights_by_octave(ring.iter().map(distance));
        let total: f64 = weights.iter().sum();
        expected.iter_mut().zip(weights).for_each(|(expected, weight)| *expected += weight / total);
        observed[distance(&ring[shortcut.to]).max(1).ilog2() as usize] += 1.0;
    }

    let mut classes = vec![(0.0, 0.0)];
    for (seen, due) in observed.into_iter().zip(expected).rev() {
        let class = classes.last_mut()?;
        *class = (class.0 + seen, class.1 + due);
        if class.1 >= LEAST_EXPECTED {
            classes.push((0.0, 0.0));
        }
    }
    let rest = classes.pop()?;
    let last = classes.last_mut()?;
    *last = (last.0 + rest.0, last.1 + rest.1);

    let degrees_of_freedom = Some(classes.len() - 1).filter(|&degrees| degrees > 0)?;
    let chi_square = classes.iter().map(|(seen, due)| (seen - due) * (seen - due) / due).sum();
    let p_value = chi_square_tail(chi_square, degrees_of_freedom);
    Some(Fit { shortcuts: sample.count(), chi_square, degrees_of_freedom, p_value })
}

/// For each octave, the sum of the inverses of the distances in it. It is fastest if they come in runs of one octave.
fn weights_by_octave(distances: impl Iterator<Item = u64>) -> [f64; 64] {
    let (mut weights, mut octave, mut sum) = ([0.0; 64], 0, 0.0);
    for distance in distances.filter(|&distance| distance > 0) {
        if distance >> octave != 1 {
            weights[octave] = sum;
            octave = distance.ilog2() as usize;
            sum = weights[octave];
        }
        sum += 1.0 / distance as f64;
    }
    weights[octave] = sum;
    weights
}

/// The chance that a chi-square variable exceeds `value`, by the closed form for whole degrees.
fn chi_square_tail(value: f64, degrees: usize) -> f64 {
    let half = value / 2.0;
    let odd_part = if degrees % 2 == 1 { libm::erfc(libm::sqrt(half)) } else { 0.0 };
    let orders = (0..degrees / 2).map(|term| term as f64 + (degrees % 2) as f64 / 2.0);
    let terms = orders.map(|order| libm::exp(-half) * libm::pow(half, order) / libm::tgamma(order + 1.0));
    (odd_part + terms.sum::<f64>()).min(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chi_square_tail_matches_the_printed_tables() {
        for (value, degrees, tail) in [(3.841, 1, 0.05), (9.210, 2, 0.01), (14.067, 7, 0.05), (29.588, 10, 0.001)] {
            assert!((chi_square_tail(value, degrees) / tail - 1.0).abs() < 1e-3, "{degrees} degrees");
        }
    }
}
