//! Distributions of whole numbers, and the seven figures that results give for each.

use serde::{Deserialize, Serialize};

/// Collects samples. Quantiles have three significant digits; the rest is exact.
#[derive(Clone, Debug)]
pub(crate) struct Histogram {
    buckets: hdrhistogram::Histogram<u64>,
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

impl Default for Histogram {
    fn default() -> Self {
        let buckets = hdrhistogram::Histogram::new(3).expect("three digits are allowed");
        Self { buckets, sum: 0, min: u64::MAX, max: 0 }
    }
}

impl Histogram {
    pub fn record(&mut self, value: u64) {
        if self.buckets.record(value).is_err() {
            self.buckets.saturating_record(value);
        }
        self.sum += u128::from(value);
        self.min = self.min.min(value);
        self.max = self.max.max(value);
    }

    pub fn distribution(&self) -> Distribution {
        self.in_units_of(1.0)
    }

    /// The figures with every sample divided by `unit`.
    pub fn in_units_of(&self, unit: f64) -> Distribution {
        let count = self.buckets.len();
        if count == 0 {
            return Distribution::default();
        }
        let scaled = |value: u64| Some(value.clamp(self.min, self.max) as f64 / unit);
        let quantile = |share: f64| scaled(self.buckets.value_at_quantile(share));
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
