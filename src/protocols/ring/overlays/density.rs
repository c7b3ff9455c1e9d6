//! Densities of keys on [0, 1).

use std::path::PathBuf;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::actor::{Column, SettingError, Setup};
use crate::protocols::ring::settings::within;

/// Narrower stretches of [0, 1) hold too few distinct numbers for a large network.
const NARROWEST: f64 = 1e-9;

/// How the peers' keys are spread over [0, 1).
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "kind", rename_all = "kebab-case", deny_unknown_fields)]
pub(super) enum Keys {
    /// Evenly.
    Uniform {},
    /// As a uniform number raised to a power.
    Power {
        /// Above 1, keys crowd towards 0.
        exponent: f64,
    },
    /// Evenly within each of some stretches, which may overlap.
    Clusters {
        /// The stretches. Their shares add up to 1.
        clusters: Vec<Cluster>,
    },
    /// Like a sample of keys, filled in evenly between its values.
    File {
        /// A file with one number in [0, 1) a line, or a table with a column of them.
        path: PathBuf,
        /// Where a table has the keys.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        columns: Option<KeyColumns>,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct KeyColumns {
    /// The column of keys: its name, or its number from 1.
    key: Column,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Cluster {
    /// Where the stretch starts.
    from: f64,
    /// Where it ends.
    to: f64,
    /// The share of all peers that it gets.
    share: f64,
}

/// A density, ready for use.
#[derive(Clone, Debug)]
pub(super) enum Density {
    Power(f64),
    /// Points (key, mass below it), ascending in both, joined by straight lines.
    Knots(Arc<[(f64, f64)]>),
}

impl Default for Density {
    fn default() -> Self {
        Self::Power(1.0)
    }
}

impl Density {
    /// The density that the setting named `key` describes.
    pub fn of(keys: &Keys, key: &str, setup: &Setup<'_>) -> Result<Self, SettingError> {
        match keys {
            Keys::Uniform {} => Ok(Self::default()),
            Keys::Power { exponent } => {
                // Beyond 16, many peers would draw the very same 64-bit key.
                within(&format!("{key}.exponent"), *exponent, 0.01..=16.0).map(|()| Self::Power(*exponent))
            }
            Keys::Clusters { clusters } => Self::of_clusters(clusters, &format!("{key}.clusters")),
            Keys::File { path, columns } => {
                let key = format!("{key}.path");
                let sample = match columns {
                    Some(columns) => setup.read_column(&key, path, &columns.key),
                    None => setup.read_numbers(&key, path),
                };
                Self::of_sample(sample?).map_err(|cause| SettingError::new(key, cause))
            }
        }
    }

    fn of_clusters(clusters: &[Cluster], key: &str) -> Result<Self, SettingError> {
        for (index, &Cluster { from, to, share }) in clusters.iter().enumerate() {
            for (name, value) in [("from", from), ("to", to), ("share", share)] {
                within(&format!("{key}.{index}.{name}"), value, 0.0..=1.0)?;
            }
            if to - from < NARROWEST {
                let cause =
                    format!("{from} to {to} leaves no room for keys; end at least {NARROWEST:e} after the start");
                return Err(SettingError::new(format!("{key}.{index}.to"), cause));
            }
        }
        let total: f64 = clusters.iter().map(|cluster| cluster.share).sum();
        if (total - 1.0).abs() > 1e-6 {
            let cause =
                format!("the shares add up to {:.6}, so this is not a density; make them add up to 1", total.abs());
            return Err(SettingError::new(key, cause));
        }
        let mut ends: Vec<f64> = clusters.iter().flat_map(|cluster| [cluster.from, cluster.to]).collect();
        ends.sort_by(f64::total_cmp);
        let part = |cluster: &Cluster, end: f64| ((end - cluster.from) / (cluster.to - cluster.from)).clamp(0.0, 1.0);
        let mass = |end| clusters.iter().map(|cluster| cluster.share * part(cluster, end)).sum::<f64>() / total;
        Ok(Self::Knots(ends.into_iter().map(|end| (end, mass(end))).collect()))
    }

    /// Each value's mass is spread up to the next value, since peers cannot share a key.
    fn of_sample(mut sample: Vec<f64>) -> Result<Self, String> {
        if let Some(stray) = sample.iter().find(|value| !(0.0..1.0).contains(*value)) {
            return Err(format!("the sample has the key {stray}; scale the keys to lie in [0, 1)"));
        }
        sample.sort_by(f64::total_cmp);
        let mut knots: Vec<(f64, f64)> =
            sample.iter().enumerate().map(|(below, &value)| (value, below as f64 / sample.len() as f64)).collect();
        knots.dedup_by_key(|knot| knot.0);
        match knots[..] {
            [(first, _), .., (last, _)] if last - first >= NARROWEST => {
                knots.push(((last + (last - first) / knots.len() as f64).min(1.0), 1.0));
                Ok(Self::Knots(knots.into()))
            }
            _ => Err("the sample does not make a density; give at least two different keys".to_owned()),
        }
    }

    /// The share of keys that lie below `key`.
    pub fn mass_below(&self, key: f64) -> f64 {
        match self {
            Self::Power(exponent) => libm::pow(key, exponent.recip()),
            Self::Knots(knots) => interpolate(knots, key, |knot| knot),
        }
    }

    /// The key that has this share of keys below it.
    pub fn quantile(&self, mass: f64) -> f64 {
        match self {
            Self::Power(exponent) => libm::pow(mass, *exponent),
            Self::Knots(knots) => interpolate(knots, mass, |(key, mass)| (mass, key)),
        }
    }
}

/// The height at `x` of the line through `knots`, which `axes` reads as (x, y).
fn interpolate(knots: &[(f64, f64)], x: f64, axes: impl Fn((f64, f64)) -> (f64, f64)) -> f64 {
    let after = knots.partition_point(|&knot| axes(knot).0 <= x).clamp(1, knots.len() - 1);
    let ((x0, y0), (x1, y1)) = (axes(knots[after - 1]), axes(knots[after]));
    let share = if x1 > x0 { ((x - x0) / (x1 - x0)).clamp(0.0, 1.0) } else { f64::from(x >= x1) };
    y0 + share * (y1 - y0)
}

/// A density on its way from `old` to `new`.
pub(super) struct Blend<'a> {
    pub old: &'a Density,
    pub new: &'a Density,
    /// The share of peers that have moved.
    pub moved: f64,
}

impl Blend<'_> {
    pub fn mass_below(&self, key: f64) -> f64 {
        (1.0 - self.moved) * self.old.mass_below(key) + self.moved * self.new.mass_below(key)
    }

    pub fn quantile(&self, mass: f64) -> f64 {
        if self.moved <= 0.0 || self.moved >= 1.0 {
            return if self.moved <= 0.0 { self.old } else { self.new }.quantile(mass);
        }
        let (old, new) = (self.old.quantile(mass), self.new.quantile(mass));
        let (mut low, mut high) = (old.min(new), old.max(new));
        for _ in 0..u64::BITS {
            let middle = low.midpoint(high);
            *if self.mass_below(middle) < mass { &mut low } else { &mut high } = middle;
        }
        high
    }
}
