//! A success rate that neither the end of a run nor churn flatters.
//!
//! Successes are mostly quick and failures slow, so the operations that are cut off by the end, or by
//! their origin's departure, are no fair sample to leave out. Each counts with the chance of success of those that were open for at least
//! as long as it has been: the Aalen-Johansen estimate. If there are none, it is overdue, and counts
//! as a failure.

use crate::actor::Duration;

/// How one operation stood when it ended, or when the run did.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    Open,
    OriginDeparted,
    Failed,
    Succeeded,
}

pub(super) struct Success {
    pub rate: Option<f64>,
    pub overdue: u64,
}

impl Standing {
    fn has_ended(self) -> bool {
        matches!(self, Self::Failed | Self::Succeeded)
    }
}

/// `operations` has the age and standing of each that was asked.
pub(super) fn estimate(mut operations: Vec<(Duration, Standing)>) -> Success {
    let count = |wanted: Standing| operations.iter().filter(|(_, standing)| *standing == wanted).count();
    let (all, open, succeeded) =
        (operations.len(), count(Standing::Open) + count(Standing::OriginDeparted), count(Standing::Succeeded));
    if open == 0 || open == all {
        return Success { rate: (open < all).then(|| succeeded as f64 / all as f64), overdue: 0 };
    }
    operations.sort_unstable();
    let slowest = operations.iter().rfind(|(_, standing)| standing.has_ended()).map_or(Duration::ZERO, |it| it.0);
    let older = operations.split_off(operations.partition_point(|&(age, _)| age <= slowest));
    // In a healthy run, too, the slowest of all may happen to be one that is cut off.
    // An origin that is about to depart may have been in trouble for any length of time.
    let may_be_chance =
        |&(age, standing): &(Duration, Standing)| age <= slowest * 2 || standing == Standing::OriginDeparted;
    let is_chance = older.len() <= (all / 100).max(1) && older.iter().all(may_be_chance);
    let overdue = if is_chance { 0 } else { older.len() };
    let (mut successes, mut counted) = (0.0, overdue as f64);
    for &(_, standing) in operations.iter().rev() {
        successes += match standing {
            Standing::Succeeded => 1.0,
            Standing::Failed => 0.0,
            Standing::Open | Standing::OriginDeparted => successes / counted,
        };
        counted += 1.0;
    }
    Success { rate: Some(successes / counted), overdue: overdue as u64 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::actor::Rng;

    /// Operations are issued evenly until the end. Those that succeed take up to 4 s, and the others 10 s.
    fn run_cut_off(chance: f64, seconds: u64, seed: u64) -> Success {
        let mut rng = Rng::new(seed);
        let operation = |index: u64| {
            let age = Duration::from_secs(seconds) * index / 20_000;
            let (took, standing) = match rng.chance(chance) {
                true => (rng.between(Duration::ZERO, Duration::from_secs(4)), Standing::Succeeded),
                false => (Duration::from_secs(10), Standing::Failed),
            };
            if took <= age { (took, standing) } else { (age, Standing::Open) }
        };
        estimate((1..=20_000).map(operation).collect())
    }

    #[test]
    fn the_rate_is_the_true_chance_however_soon_the_run_ends() {
        for (seed, chance) in (0..).zip([0.04, 0.5, 0.9]) {
            for seconds in [6, 12, 100] {
                let rate = run_cut_off(chance, seconds, seed).rate.unwrap();
                assert!((rate - chance).abs() < 0.02, "{rate} for {chance} in {seconds} s");
            }
        }
    }

    #[test]
    fn a_run_in_which_all_would_succeed_scores_exactly_one() {
        for seed in 0..50 {
            let Success { rate, overdue } = run_cut_off(1.0, 20, seed);
            assert_eq!((rate, overdue), (Some(1.0), 0));
        }
    }
}
