//! The top level of a scenario file.

use serde::{Deserialize, Serialize};

use super::SweepSpec;
use super::expect::Expectation;
use super::explore::ExploreSpec;
use crate::actor::Duration;
use crate::network::NetworkSpec;
use crate::observe::ObserveSpec;
use crate::population::{ChurnSpec, FaultSpec, HostsSpec, PopulationSpec, WorkloadSpec};
use crate::runtime::{DetectorSpec, Limits};
use crate::topology::TopologySpec;

/// A peerlab scenario. Only `duration`, `[protocol]` and a number of peers are required.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct ScenarioFile {
    /// The version of the scenario format.
    #[serde(default = "one")]
    pub format: u64,
    /// Its name in the results. Default: the file's name.
    pub name: Option<String>,
    /// With the scenario, the seed decides the whole run.
    #[serde(default = "one")]
    pub seed: u64,
    /// How much virtual time to run.
    pub duration: Duration,
    #[serde(default)]
    pub population: PopulationSpec,
    pub topology: Option<TopologySpec>,
    /// A protocol that builds an overlay, for `[protocol]` to run on in place of a `[topology]`.
    #[cfg_attr(feature = "schema", schemars(with = "Option<serde_json::Map<String, serde_json::Value>>"))]
    pub overlay: Option<toml::Table>,
    /// What every peer runs: a `kind`, and that protocol's settings.
    #[cfg_attr(feature = "schema", schemars(with = "serde_json::Map<String, serde_json::Value>"))]
    pub protocol: toml::Table,
    #[serde(default)]
    pub network: NetworkSpec,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub hosts: Vec<HostsSpec>,
    pub churn: Option<ChurnSpec>,
    pub detector: Option<DetectorSpec>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub workload: Vec<WorkloadSpec>,
    #[serde(default, skip_serializing_if = "Vec::is_empty", deserialize_with = "crate::population::read_faults")]
    pub fault: Vec<FaultSpec>,
    #[serde(default)]
    pub observe: ObserveSpec,
    #[serde(default)]
    pub limits: Limits,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub expect: Vec<Expectation>,
    pub explore: Option<ExploreSpec>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sweep: Option<SweepSpec>,
}

fn one() -> u64 {
    1
}

impl ScenarioFile {
    /// The newest version of the format that this release reads.
    pub const FORMAT: u64 = 1;

    pub fn to_toml(&self) -> String {
        // Written straight to text, every table would compile toml's large document serializer again.
        self.to_table().to_string()
    }

    pub fn to_table(&self) -> toml::Table {
        toml::Table::try_from(self).expect("a checked scenario holds only what TOML can")
    }
}
