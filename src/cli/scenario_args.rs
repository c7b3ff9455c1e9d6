//! The arguments that name a scenario and override its keys.

use std::path::PathBuf;

use crate::scenario::{Scenario, ScenarioError};

#[derive(clap::Args)]
pub(super) struct ScenarioArguments {
    /// A scenario file, or the name of a built-in one (see `peerlab scenarios`)
    scenario: PathBuf,
    /// The seed, in place of the scenario's
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(..=i64::MAX as u64))]
    seed: Option<u64>,
    /// Override a key, as in network.loss=0.01 or workload.0.count=50
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = assignment)]
    overrides: Vec<(String, String)>,
}

pub(super) fn assignment(text: &str) -> Result<(String, String), String> {
    let (key, value) = text.split_once('=').ok_or("it has no `=`; write it like network.loss=0.01")?;
    Ok((key.trim().to_owned(), value.trim().to_owned()))
}

impl ScenarioArguments {
    pub fn load(&self) -> Result<Scenario, ScenarioError> {
        let mut overrides = self.overrides.clone();
        overrides.extend(self.seed.map(|seed| ("seed".into(), seed.to_string())));
        Scenario::load(&self.scenario)?.with_all(overrides)
    }
}
