//! The `[topology]` table.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::classes::{self, Class};
use super::degrees::{PowerLaw, check_degree, check_size};
use super::{Topology, generate};
use crate::actor::{Probability, Rng, SettingError, Stream};
use crate::formats::{GraphFormat, LinkColumns, limits, read_graph};

/// The graph that the peers start on, for protocols that do not build their own.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(tag = "kind", rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) enum TopologySpec {
    /// A graph from a file, which also decides the number of peers.
    File {
        /// The file, relative to the scenario. It may be packed.
        path: PathBuf,
        /// The file's format. By default it is recognised from the content.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        format: Option<GraphFormat>,
        /// Where a list has the ends of its links, if that is not to be recognised.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        columns: Option<LinkColumns>,
    },
    /// Degrees from a power law, joined at random (the configuration model, less loops and repeats).
    PowerLaw(PowerLaw),
    /// Every peer has the same number of random neighbours.
    RandomRegular {
        /// The number of neighbours.
        #[serde(default = "default_degree")]
        degree: u32,
    },
    /// Every pair of peers is linked with the same probability.
    ErdosRenyi {
        /// The mean number of neighbours. Give this or `probability`.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        mean_degree: Option<f64>,
        /// The probability that two peers are linked.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        probability: Option<Probability>,
    },
    /// Peers draw Pareto capacities, and link in proportion to their product (Norros and Reittu).
    Poissonian {
        /// The exponent of the capacities' tail, strictly between 1 and 2.
        #[serde(default = "default_alpha")]
        alpha: f64,
    },
    /// Classes of peers with different degree laws, joined at random.
    Mixed {
        /// The classes, each with a name, a share of the peers and a degree law.
        classes: Vec<Class>,
    },
}

fn default_degree() -> u32 {
    8
}

fn default_alpha() -> f64 {
    1.5
}

impl TopologySpec {
    /// Reads or draws the graph. `peers` is the scenario's `population.peers`.
    pub fn build(&self, peers: Option<usize>, seed: u64) -> Result<Topology, SettingError> {
        let rng = &mut Rng::stream(seed, Stream::Topology, 0);
        let generated = match self {
            Self::File { path, format, columns } => return from_file(path, *format, columns.as_ref(), peers),
            Self::PowerLaw(law) => power_law(law, required(peers)?, rng),
            Self::RandomRegular { degree } => random_regular(*degree, required(peers)?, rng),
            Self::ErdosRenyi { mean_degree, probability } => {
                erdos_renyi(*mean_degree, *probability, required(peers)?, rng)
            }
            Self::Poissonian { alpha } => poissonian(*alpha, required(peers)?, rng),
            Self::Mixed { classes } => classes::build(classes, required(peers)?, rng)
                .map(|(graph, classes)| Topology { classes: Some(classes), ..graph.into() }),
        };
        generated.map_err(|error| error.within("topology"))
    }
}

fn required(peers: Option<usize>) -> Result<usize, SettingError> {
    let cause = match peers {
        Some(peers @ 1..=limits::PEERS) => return Ok(peers),
        Some(peers) => format!("a topology cannot have {peers} peers; use 1 to {}", limits::PEERS),
        None => "a generated topology needs a number of peers; add `peers = 1000` under [population]".to_owned(),
    };
    Err(SettingError::new("population.peers", cause))
}

fn from_file(
    path: &Path,
    format: Option<GraphFormat>,
    columns: Option<&LinkColumns>,
    peers: Option<usize>,
) -> Result<Topology, SettingError> {
    let file =
        read_graph(path, format, columns).map_err(|error| SettingError::new("topology.path", error.to_string()))?;
    match peers {
        Some(peers) if peers != file.peers => {
            let cause = format!("{peers} is not the {} peers of the topology file; remove this setting", file.peers);
            Err(SettingError::new("population.peers", cause))
        }
        _ => Ok(file.into()),
    }
}

fn power_law(law: &PowerLaw, peers: usize, rng: &mut Rng) -> Result<Topology, SettingError> {
    let table = law.table(peers)?;
    check_size("", table.mean, peers)?;
    let degrees: Vec<u32> = (0..peers).map(|_| table.draw(rng)).collect();
    Ok(generate::configuration(&degrees, rng).into())
}

fn random_regular(degree: u32, peers: usize, rng: &mut Rng) -> Result<Topology, SettingError> {
    check_degree("degree", degree.into(), peers)?;
    check_size("degree", degree.into(), peers)?;
    if degree % 2 == 1 && peers % 2 == 1 {
        let cause = format!("{peers} peers with {degree} links each leave one end over; make either number even");
        return Err(SettingError::new("degree", cause));
    }
    Ok(generate::regular(peers, degree as usize, rng).into())
}

fn erdos_renyi(
    mean_degree: Option<f64>,
    probability: Option<Probability>,
    peers: usize,
    rng: &mut Rng,
) -> Result<Topology, SettingError> {
    let others = (peers - 1) as f64;
    let (key, probability) = match (mean_degree, probability) {
        (Some(mean), None) => check_degree("mean_degree", mean, peers).map(|()| ("mean_degree", mean / others))?,
        (None, Some(probability)) => ("probability", probability.get()),
        (Some(_), Some(_)) => return Err(SettingError::new("probability", "mean_degree decides this too; keep one")),
        (None, None) => {
            return Err(SettingError::new("", "it needs mean_degree or probability; add `mean_degree = 8`"));
        }
    };
    check_size(key, probability * others, peers)?;
    Ok(generate::erdos_renyi(peers, probability, rng).into())
}

fn poissonian(alpha: f64, peers: usize, rng: &mut Rng) -> Result<Topology, SettingError> {
    if !(alpha > 1.0 && alpha < 2.0) {
        let cause = "is not strictly between 1 and 2, where capacities have a finite mean and infinite variance";
        return Err(SettingError::new("alpha", format!("{alpha} {cause}; try 1.5")));
    }
    let capacities = generate::pareto_capacities(peers, alpha, rng);
    // However large its capacity, a peer has no more neighbours than there are peers.
    let ends: f64 = capacities.iter().map(|capacity| capacity.min(peers as f64)).sum();
    check_size("alpha", ends / peers as f64, peers)?;
    let graph = generate::poissonian(&capacities, rng);
    Ok(Topology { capacities: Some(capacities), capacity_exponent: Some(alpha), ..graph.into() })
}
