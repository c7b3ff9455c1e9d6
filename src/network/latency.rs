//! The models of one-way delay.

use std::f64::consts::{PI, TAU};
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Hosts, Sites};
use crate::actor::{Duration, PeerId, Rng, SettingError, Stream, mix};
use crate::formats::{self, MatrixFormat, MatrixSettings, MatrixValues, PairColumns, TimeUnit};

/// No message is faster. Without a floor, two peers could keep one instant from ever ending.
const FLOOR: Duration = Duration::from_micros(1);
/// Log-normal draws are cut off this many sigmas below the median (3 in 10 million are), which
/// gives the model a least delay.
const LOWEST_SIGMAS: f64 = 5.0;
const GEO_SITES: usize = 1024;
const GEO_ACCESS: Duration = Duration::from_millis(5);
/// The Earth's radius over the speed of light in fibre, 200 km a millisecond.
const GEO_PER_RADIAN: Duration = Duration::from_micros(31_855);

/// How one-way delays are drawn.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(tag = "kind", rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) enum LatencySpec {
    /// Peers get random places on the globe. A message takes 5 ms, plus 1 ms for each 200 km.
    Geo {},
    /// Every message takes the same time.
    Constant {
        /// The delay.
        delay: Duration,
    },
    /// Each message draws its delay uniformly.
    Uniform {
        /// The least delay.
        min: Duration,
        /// The greatest delay.
        max: Duration,
    },
    /// Each message draws a delay whose logarithm is normal.
    LogNormal {
        /// The median delay.
        median: Duration,
        /// The standard deviation of the delay's logarithm.
        sigma: f64,
    },
    /// Ethereum's eight regions, each with its share of that network's nodes.
    Regions {},
    /// Measured delays between sites. Peers that have the sites' names sit there, and others are dealt
    /// to the sites in turn.
    Matrix {
        /// The file, relative to the scenario.
        path: PathBuf,
        /// The unit of its numbers.
        unit: TimeUnit,
        /// Whether they are round trips, which are halved, or one-way delays.
        values: MatrixValues,
        /// The file's layout, if it is not to be recognised from the content.
        format: Option<MatrixFormat>,
        /// Where a list of pairs has its sites and delays, if that is not to be recognised.
        columns: Option<PairColumns>,
    },
}

impl Default for LatencySpec {
    fn default() -> Self {
        Self::Geo {}
    }
}

#[derive(Clone)]
pub(crate) struct Latency {
    model: Model,
    least: Duration,
}

#[derive(Clone)]
enum Model {
    Geo { sites: Arc<[[f64; 3]; GEO_SITES]>, salt: u64 },
    Uniform { min: Duration, max: Duration },
    LogNormal { median: Duration, sigma: f64 },
    Matrix(Sites),
}

impl LatencySpec {
    pub(super) fn check(&self, seed: u64, warnings: &mut Vec<String>) -> Result<Latency, SettingError> {
        let on_sites = |sites: Sites| {
            let least = sites.matrix.one_way.iter().copied().min().unwrap_or(FLOOR);
            (Model::Matrix(sites), least)
        };
        let (model, least) = match *self {
            Self::Geo {} => {
                let mut rng = Rng::stream(seed, Stream::Sites, 0);
                let sites = Arc::new(std::array::from_fn(|_| point_on_sphere(&mut rng)));
                (Model::Geo { sites, salt: rng.bits() }, GEO_ACCESS)
            }
            Self::Constant { delay } => (Model::Uniform { min: delay, max: delay }, delay),
            Self::Uniform { min, max } if min > max => {
                return Err(SettingError::new("min", format!("min ({min}) is above max ({max}); swap them")));
            }
            Self::Uniform { min, max } => (Model::Uniform { min, max }, min),
            Self::LogNormal { sigma, .. } if !(0.0..=10.0).contains(&sigma) => {
                return Err(SettingError::new("sigma", format!("{sigma} is not between 0 and 10; 0.5 is typical")));
            }
            Self::LogNormal { median, sigma } => {
                (Model::LogNormal { median, sigma }, median.mul_f64(libm::exp(-LOWEST_SIGMAS * sigma)))
            }
            Self::Regions {} => on_sites(Sites::regions(Rng::stream(seed, Stream::Sites, 0).bits())),
            Self::Matrix { ref path, unit, values, format, ref columns } => {
                let matrix =
                    formats::read_latencies(path, MatrixSettings { unit, values, format, columns: columns.as_ref() })
                        .map_err(|error| SettingError::new("path", error.to_string()))?;
                warnings.extend(matrix.warnings.iter().cloned());
                on_sites(Sites::in_turn(matrix))
            }
        };
        if least < FLOOR {
            warnings.push(format!("latencies below the floor of {FLOOR} are raised to it"));
        }
        Ok(Latency { model, least: least.max(FLOOR) })
    }
}

impl Latency {
    /// No draw is shorter.
    pub fn least(&self) -> Duration {
        self.least
    }

    pub fn sites(&self) -> Option<&Sites> {
        match &self.model {
            Model::Matrix(sites) => Some(sites),
            _ => None,
        }
    }

    /// Puts the first peers at these sites of the matrix.
    pub fn place_peers(&mut self, site_of_each: Vec<u32>) {
        if let Model::Matrix(sites) = &mut self.model {
            sites.by_name = site_of_each.into();
        }
    }

    /// Puts the peers of each class at that class's sites.
    pub(super) fn place_hosts(&mut self, hosts: &Arc<Hosts>) {
        if let Model::Matrix(sites) = &mut self.model {
            sites.hosts = hosts.classes.iter().any(|class| !class.sites.is_empty()).then(|| Arc::clone(hosts));
        }
    }

    #[inline]
    pub(super) fn constant(&self) -> Option<Duration> {
        matches!(self.model, Model::Uniform { min, max } if min == max).then_some(self.least)
    }

    #[inline(always)]
    pub(super) fn draw(&self, from: PeerId, to: PeerId, rng: &mut Rng) -> Duration {
        match self.certain(from, to) {
            Some(delay) => delay,
            None => self.draw_at_random(rng),
        }
    }

    /// For the models that have no [`certain`](Self::certain) delay.
    #[inline(always)]
    pub(super) fn draw_at_random(&self, rng: &mut Rng) -> Duration {
        match &self.model {
            Model::Uniform { min, max } => rng.between(*min, *max).max(self.least),
            Model::LogNormal { median, sigma } => draw_log_normal(*median, *sigma, rng).max(self.least),
            Model::Geo { .. } | Model::Matrix(_) => self.least,
        }
    }

    /// The delay between two peers, unless it is drawn for each message.
    #[inline(always)]
    pub fn certain(&self, from: PeerId, to: PeerId) -> Option<Duration> {
        let delay = match &self.model {
            Model::Geo { sites, salt } => {
                let site = |peer: PeerId| &sites[mix(*salt, peer.number()) as usize % GEO_SITES];
                let (a, b) = (site(from), site(to));
                let nanos = GEO_PER_RADIAN.as_nanos() as f64 * arc_cosine(a[0] * b[0] + a[1] * b[1] + a[2] * b[2]);
                // It is well within 32 bits, which convert the fastest.
                GEO_ACCESS + Duration::from_nanos(((nanos + 0.5) as u32).into())
            }
            Model::Matrix(sites) => sites.delay(from, to),
            Model::Uniform { .. } | Model::LogNormal { .. } => return None,
        };
        Some(delay.max(self.least))
    }
}

#[inline(never)]
fn draw_log_normal(median: Duration, sigma: f64, rng: &mut Rng) -> Duration {
    median.mul_f64(libm::exp(sigma * rng.normal()))
}

fn point_on_sphere(rng: &mut Rng) -> [f64; 3] {
    let (height, longitude) = (2.0 * rng.unit() - 1.0, TAU * rng.unit());
    let radius = (1.0 - height * height).sqrt();
    let (sine, cosine) = libm::sincos(longitude);
    [radius * cosine, radius * sine, height]
}

/// Abramowitz and Stegun's formula 4.4.45: within 2 microseconds of delay, and cheap enough for
/// every message.
#[inline]
fn arc_cosine(cosine: f64) -> f64 {
    let x = cosine.abs().min(1.0);
    let angle = (1.0 - x).sqrt() * (1.570_728_8 + x * (-0.212_114_4 + x * (0.074_261 - x * 0.018_729_3)));
    std::hint::select_unpredictable(cosine < 0.0, PI - angle, angle)
}
