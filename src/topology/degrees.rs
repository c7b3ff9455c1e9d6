//! Laws that peers' degrees are drawn from.

use serde::{Deserialize, Serialize};

use crate::actor::{Rng, SettingError};
use crate::formats::limits;

/// How many links each peer of a class draws.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(tag = "kind", rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) enum DegreeLaw {
    /// A heavy tail: a few peers have very many links.
    PowerLaw(PowerLaw),
    /// A light tail: degrees stay near their mean.
    Poisson {
        /// The mean number of links.
        mean_degree: f64,
    },
    /// The same number for every peer.
    Constant {
        /// The number of links.
        degree: u32,
    },
}

/// Degree k has a probability proportional to k^-exponent.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct PowerLaw {
    /// Degree k has a probability proportional to k^-exponent.
    exponent: f64,
    /// The least degree that is drawn.
    min_degree: u32,
    /// The greatest degree that is drawn. By default, twice the square root of the number of peers.
    #[serde(skip_serializing_if = "Option::is_none")]
    max_degree: Option<u32>,
}

impl Default for PowerLaw {
    fn default() -> Self {
        Self { exponent: 2.0, min_degree: 2, max_degree: None }
    }
}

/// A checked law, ready to draw from.
pub(super) struct DegreeTable {
    least: u32,
    /// The weight of each degree from `least` up, with those of all before it.
    cumulative: Vec<f64>,
    pub mean: f64,
}

impl DegreeLaw {
    /// The law in a network of `peers`. Error keys are relative to the law's own table.
    pub(super) fn table(&self, peers: usize) -> Result<DegreeTable, SettingError> {
        match *self {
            Self::PowerLaw(ref law) => law.table(peers),
            Self::Constant { degree } => {
                check_degree("degree", degree.into(), peers)?;
                Ok(DegreeTable::new(degree, degree, |_| 1.0))
            }
            Self::Poisson { mean_degree: mean } => {
                check_degree("mean_degree", mean, peers)?;
                let spread = 10.0 * libm::sqrt(mean) + 10.0;
                let most = (mean + spread).min((peers - 1) as f64);
                let weight = |k: f64| libm::exp(k * libm::log(mean) - mean - libm::lgamma(k + 1.0));
                Ok(DegreeTable::new((mean - spread) as u32, most as u32, weight))
            }
        }
    }
}

impl PowerLaw {
    pub(super) fn table(&self, peers: usize) -> Result<DegreeTable, SettingError> {
        let &Self { exponent, min_degree, max_degree } = self;
        if !(exponent > 0.0 && exponent.is_finite()) {
            let cause = format!("{exponent} is not a positive number; for degrees that fall off as k^-2, write 2");
            return Err(SettingError::new("exponent", cause));
        }
        check_degree("min_degree", min_degree.into(), peers)?;
        let usual = ((2.0 * libm::sqrt(peers as f64)) as u32).clamp(min_degree, peers as u32 - 1);
        let max_degree = max_degree.unwrap_or(usual);
        if max_degree < min_degree {
            let cause = format!("{min_degree} is above max_degree, {max_degree}; lower it or raise max_degree");
            return Err(SettingError::new("min_degree", cause));
        }
        check_degree("max_degree", max_degree.into(), peers)?;
        Ok(DegreeTable::new(min_degree, max_degree, |k| libm::pow(k / f64::from(min_degree), -exponent)))
    }
}

impl DegreeTable {
    fn new(least: u32, most: u32, weight: impl Fn(f64) -> f64) -> Self {
        let (mut total, mut moment) = (0.0, 0.0);
        let accumulate = |degree: f64| {
            let weight = weight(degree);
            moment += degree * weight;
            total += weight;
            total
        };
        let cumulative = (least..=most).map(f64::from).map(accumulate).collect();
        Self { least, cumulative, mean: moment / total }
    }

    pub fn draw(&self, rng: &mut Rng) -> u32 {
        let last = self.cumulative.len() - 1;
        let point = rng.unit() * self.cumulative[last];
        self.least + self.cumulative[..last].partition_point(|&sum| sum <= point) as u32
    }
}

/// Refuses a degree that no peer among `peers` can have.
pub(super) fn check_degree(key: &str, degree: f64, peers: usize) -> Result<(), SettingError> {
    let cause = if degree.is_nan() || degree <= 0.0 {
        format!("{degree} gives the peers no links; use a number above 0")
    } else if degree > (peers - 1) as f64 {
        format!("{degree} is more than the {} other peers to link to; lower it or add peers", peers - 1)
    } else {
        return Ok(());
    };
    Err(SettingError::new(key, cause))
}

/// Refuses a graph that would not fit in memory, before any of it is built.
pub(super) fn check_size(key: &str, mean_degree: f64, peers: usize) -> Result<(), SettingError> {
    let edges = mean_degree * peers as f64 / 2.0;
    if edges <= limits::EDGES as f64 {
        return Ok(());
    }
    let limit = limits::EDGES;
    let cause = format!("{peers} peers would have about {edges:.0} edges, over the limit of {limit}");
    Err(SettingError::new(key, cause + "; use fewer peers or lower degrees"))
}
