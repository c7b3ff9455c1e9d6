//! Distributions of whole numbers, and the seven figures that results give for each.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

/// Collects samples. Quantiles have three significant digits; the rest is exact.
#[derive(Clone, Debug)]
pub(crate) struct Histogram {
    samples: Samples,
    count: u64,
    sum: u128,
    min: u64,
    max: u64,
}

/// What results say of a [`Histogram`]. All but `count` are absent without samples.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Distribution {
    pub count: u64,
    pub mean: Option<f64>,
    pub min: Option<f64>,
    pub p50: Option<f64>,
    pub p90: Option<f64>,
    pub p99: Option<f64>,
    pub max: Option<f64>,
}

/// Up to so many samples are quicker to sort than thousands of buckets are to clear and to read.
const FEW: usize = 256;

#[derive(Clone, Debug)]
enum Samples {
    Few(Vec<u64>),
    Many(Buckets),
}

type Buckets = hdrhistogram::Histogram<u64>;

fn buckets() -> Buckets {
    Buckets::new(3).expect("three digits are allowed")
}

impl Default for Histogram {
    fn default() -> Self {
        Self { samples: Samples::Few(Vec::new()), count: 0, sum: 0, min: u64::MAX, max: 0 }
    }
}

impl Histogram {
    pub fn record(&mut self, value: u64) {
        let add =
            |buckets: &mut Buckets, value| buckets.record(value).unwrap_or_else(|_| buckets.saturating_record(value));
        match &mut self.samples {
            Samples::Few(values) if values.len() < FEW => values.push(value),
            Samples::Few(values) => {
                let mut buckets = buckets();
                values.iter().chain([&value]).for_each(|&value| add(&mut buckets, value));
                self.samples = Samples::Many(buckets);
            }
            Samples::Many(buckets) => add(buckets, value),
        }
        self.count += 1;
        self.sum += u128::from(value);
        self.min = self.min.min(value);
        self.max = self.max.max(value);
    }

    /// The sample that this share of them do not exceed, if there are any.
    pub fn quantile(&self, share: f64) -> Option<u64> {
        static ROUNDING: LazyLock<Buckets> = LazyLock::new(buckets);
        let rounded = match &self.samples {
            Samples::Few(values) => {
                let rank = ((share * values.len() as f64).ceil() as usize).max(1).min(values.len()).checked_sub(1)?;
                ROUNDING.highest_equivalent(*values.clone().select_nth_unstable(rank).1)
            }
            Samples::Many(buckets) => buckets.value_at_quantile(share),
        };
        Some(rounded.clamp(self.min, self.max))
    }

    pub fn distribution(&self) -> Distribution {
        self.in_units_of(1.0)
    }

    /// The figures with every sample divided by `unit`.
    pub fn in_units_of(&self, unit: f64) -> Distribution {
        let count = self.count;
        if count == 0 {
            return Distribution::default();
        }
        let scaled = |value: u64| Some(value.clamp(self.min, self.max) as f64 / unit);
        let quantile = |share: f64| self.quantile(share).and_then(scaled);
        Distribution {
            count,
            mean: Some(self.sum as f64 / count as f64 / unit),
            min: scaled(self.min),
            p50: quantile(0.5),
            p90: quantile(0.9),
            p99: quantile(0.99),
            max: scaled(self.max),
        }
    }
}

impl FromIterator<u64> for Histogram {
    fn from_iter<I: IntoIterator<Item = u64>>(values: I) -> Self {
        let mut histogram = Self::default();
        values.into_iter().for_each(|value| histogram.record(value));
        histogram
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::actor::Rng;

    #[test]
    fn few_samples_give_the_quantiles_that_buckets_would() {
        for seed in 0..600 {
            let (mut rng, mut own, mut oracle) = (Rng::new(seed), Histogram::default(), buckets());
            for value in (0..=seed / 2).map(|_| rng.below(1 << (seed % 50))) {
                own.record(value);
                oracle.record(value).unwrap();
            }
            for share in [0.01, 0.5, 0.9, 0.95, 0.99, 1.0] {
                assert_eq!(own.quantile(share), Some(oracle.value_at_quantile(share).clamp(own.min, own.max)));
            }
        }
        assert_eq!(Histogram::default().quantile(0.5), None);
    }
}
