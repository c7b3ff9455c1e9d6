//! The laws that the lengths of sessions and of absences follow.

use serde::{Deserialize, Serialize};

use crate::actor::{Duration, Rng, SettingError};

/// No draw is shorter, so that a peer cannot come and go for ever in one instant.
const SHORTEST: Duration = Duration::from_millis(1);

/// A law for lengths of time.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(tag = "kind", rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) enum Lengths {
    /// Without memory: age says nothing of the time left.
    Exponential {
        /// The mean length.
        mean: Duration,
    },
    /// The usual fit to measured sessions.
    Weibull {
        /// Below 1, most are short and a few are very long.
        shape: f64,
        /// 63% of lengths are shorter than this.
        scale: Duration,
    },
    /// A power-law tail.
    Pareto {
        /// The tail exponent, above 1 so that there is a mean.
        shape: f64,
        /// The shortest length.
        scale: Duration,
    },
    /// The logarithm is normal.
    LogNormal {
        /// The median length.
        median: Duration,
        /// The standard deviation of the logarithm.
        sigma: f64,
    },
}

impl Lengths {
    pub fn check(self) -> Result<Self, SettingError> {
        let within = |key: &str, value: f64, low: f64, high: f64| match value > low && value <= high {
            true => Ok(()),
            false => {
                Err(SettingError::new(key, format!("{value} is out of range; use more than {low} and at most {high}")))
            }
        };
        let (key, scale) = match self {
            Self::Exponential { mean } => ("mean", mean),
            Self::Weibull { shape, scale } => within("shape", shape, 0.1, 100.0).map(|()| ("scale", scale))?,
            Self::Pareto { shape, scale } => within("shape", shape, 1.0, 100.0).map(|()| ("scale", scale))?,
            Self::LogNormal { median, sigma } => within("sigma", sigma, 0.0, 5.0).map(|()| ("median", median))?,
        };
        if scale < SHORTEST {
            return Err(SettingError::new(key, format!("{scale} is too short; use at least {SHORTEST}")));
        }
        Ok(self)
    }

    pub fn mean(self) -> Duration {
        match self {
            Self::Exponential { mean } => mean,
            Self::Weibull { shape, scale } => scale.mul_f64(libm::tgamma(1.0 + 1.0 / shape)),
            Self::Pareto { shape, scale } => scale.mul_f64(shape / (shape - 1.0)),
            Self::LogNormal { median, sigma } => median.mul_f64(libm::exp(sigma * sigma / 2.0)),
        }
    }

    pub fn draw(self, rng: &mut Rng) -> Duration {
        let length = match self {
            Self::Exponential { mean } => mean.mul_f64(rng.exponential()),
            Self::Weibull { shape, scale } => scale.mul_f64(libm::pow(rng.exponential(), 1.0 / shape)),
            Self::Pareto { shape, scale } => scale.mul_f64(libm::exp(rng.exponential() / shape)),
            Self::LogNormal { median, sigma } => median.mul_f64(libm::exp(sigma * rng.normal())),
        };
        length.max(SHORTEST)
    }

    /// What is left of a session that is under way at a random moment: a uniform part of a draw
    /// that is weighted by length. Starting with these keeps the population steady from the start.
    pub fn draw_remainder(self, rng: &mut Rng) -> Duration {
        let (scale, weighted) = match self {
            Self::Exponential { mean } => (mean, rng.exponential() + rng.exponential()),
            Self::Weibull { shape, scale } => (scale, libm::pow(gamma(1.0 + 1.0 / shape, rng), 1.0 / shape)),
            Self::Pareto { shape, scale } => (scale, libm::exp(rng.exponential() / (shape - 1.0))),
            Self::LogNormal { median, sigma } => (median, libm::exp(sigma * (sigma + rng.normal()))),
        };
        scale.mul_f64(weighted * rng.unit()).max(SHORTEST)
    }
}

/// A gamma variate of `shape` at least 1, by Marsaglia and Tsang's method. See [`Rng`]'s file for why no
/// crate draws it.
fn gamma(shape: f64, rng: &mut Rng) -> f64 {
    let offset = shape - 1.0 / 3.0;
    loop {
        let normal = rng.normal();
        let root = 1.0 + normal / (9.0 * offset).sqrt();
        let cube = root * root * root;
        if cube > 0.0 && -rng.exponential() < normal * normal / 2.0 + offset * (1.0 - cube + libm::log(cube)) {
            return offset * cube;
        }
    }
}
