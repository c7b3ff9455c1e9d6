//! Puts together the scenario of a test.

use std::marker::PhantomData;

use super::Testbed;
use crate::actor::{Duration, Footing, Protocol};
use crate::population::Workload;
use crate::scenario::{Plan, Registry, Scenario, ScenarioError};

pub(super) const SEED_VARIABLE: &str = "PEERLAB_SEED";

/// The settings of a [`Testbed`] that is yet to be built.
#[must_use]
pub struct TestbedBuilder<P: Protocol> {
    peers: usize,
    seed: u64,
    overrides: Vec<(String, String)>,
    protocol: PhantomData<P>,
}

impl<P: Protocol> TestbedBuilder<P> {
    pub(super) fn new(peers: usize) -> Self {
        Self { peers, seed: 1, overrides: Vec::new(), protocol: PhantomData }
    }

    /// The seed, 1 by default. The environment variable `PEERLAB_SEED` takes its place: a number,
    /// or `random` for a new one each time.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets any key of a scenario, as `--set` does: `"network.loss"`, `"protocol.fanout"`.
    pub fn set(mut self, key: &str, value: impl ToString) -> Self {
        self.overrides.push((key.to_owned(), value.to_string()));
        self
    }

    /// Builds the network, and runs it until every peer has started.
    ///
    /// # Panics
    ///
    /// If a setting is refused.
    #[track_caller]
    pub fn build(self) -> Testbed<P> {
        let mut plan = match self.plan(seed_from_environment()) {
            Ok(plan) => plan,
            Err(error) => panic!("{error}"),
        };
        let by_hand = plan.world.facts.workloads.len();
        let operations = plan.program.operations();
        for operation in 0..operations.len() {
            let mut workload = Workload::unscheduled(&operations, operation);
            workload.is_linearizable |= plan.file.observe.linearizable;
            plan.world.facts.workloads.push(workload);
        }
        Testbed::start(plan, by_hand)
    }

    fn plan(self, forced_seed: Option<u64>) -> Result<Plan, ScenarioError> {
        let Self { peers, seed, mut overrides, .. } = self;
        let mut text = format!(
            "seed = {seed}\nduration = '1d'\nobserve.every = '5s'\nprotocol.kind = {:?}\npopulation.peers = {peers}\n",
            P::KIND
        );
        let is_set = |table: &str| overrides.iter().any(|(key, _)| key.starts_with(table));
        if is_set("expect") || is_set("explore") {
            return Err(ScenarioError::new("", "a testbed has no use for `expect` or `explore`; assert in the test"));
        } else if P::FOOTING == Footing::Contacts && !is_set("churn.trace") {
            text += &format!("population.join_over = '{}'\n", Duration::from_millis(100) * peers as u64);
        } else if P::FOOTING == Footing::Graph && peers > 5 {
            text += "topology = { kind = 'random-regular', degree = 4 }\n";
        } else if P::FOOTING == Footing::Graph {
            text += "topology = { kind = 'erdos-renyi', probability = 1.0 }\n";
        }
        overrides.extend(forced_seed.map(|seed| ("seed".to_owned(), seed.to_string())));
        let mut registry = Registry::default();
        registry.add::<P>();
        Plan::new(&Scenario::from_toml(&text)?.with_all(overrides)?, &registry)
    }
}

#[track_caller]
fn seed_from_environment() -> Option<u64> {
    use std::hash::{BuildHasher, RandomState};
    let text = std::env::var_os(SEED_VARIABLE).filter(|text| !text.is_empty())?;
    match text.to_string_lossy().trim() {
        "random" => Some(RandomState::new().hash_one(()) % 1_000_000_000),
        number if let Ok(seed) = number.parse() => Some(seed),
        _ => panic!("{SEED_VARIABLE}={text:?} is not a seed; give a whole number, or `random`"),
    }
}
