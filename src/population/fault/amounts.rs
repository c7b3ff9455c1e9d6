//! The random counts, times and chances of drawn faults. They are round, so that a finding is easy to read.

use crate::actor::{Duration, Probability, Rng};

/// The finest step of a drawn time.
pub(crate) const GRAIN: Duration = Duration::from_millis(10);

/// From 1 to `most`: half of the time evenly, and otherwise evenly over the orders of magnitude.
pub(crate) fn up_to(most: usize, rng: &mut Rng) -> usize {
    let most = most.max(1);
    let drawn = if rng.chance(0.5) { 1 + rng.index(most) } else { libm::pow(most as f64 + 1.0, rng.unit()) as usize };
    drawn.min(most)
}

pub(crate) fn time_up_to(most: Duration, rng: &mut Rng) -> Duration {
    (GRAIN * up_to((most.as_nanos() / GRAIN.as_nanos()) as usize, rng) as u64).min(most)
}

/// From a tenth of `most` to all of it.
pub(super) fn part_of(most: f64, rng: &mut Rng) -> Probability {
    Probability::new((most * (1 + rng.below(10)) as f64 * 1e8).round() / 1e9)
}
