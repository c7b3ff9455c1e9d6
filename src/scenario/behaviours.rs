//! Checks the `behaviour` of each class of hosts.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::typed::{read_strictly, typed_strictly};
use crate::actor::{Duration, PeerId, Plot, Probability, Rng, SettingError, Stream, Time};
use crate::network::{Hosts, Partition};
use crate::population::{BehaviourSpec, Conduct, HostsSpec, MessageKinds, Misdeed, Workloads, find};
use crate::runtime::Program;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Withhold {
    chance: Option<Probability>,
    messages: Option<Vec<String>>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Replay {
    every: Option<Duration>,
    messages: Option<Vec<String>>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Twins {
    share: Option<Probability>,
}

/// What a behaviour is checked against.
pub(super) struct Stage<'a> {
    pub program: &'a dyn Program,
    pub hosts: &'a Hosts,
    pub seed: u64,
    pub duration: Duration,
}

impl Stage<'_> {
    /// Gives the conduct of each class, the default one included, and fills in the tables' defaults.
    pub fn check_all(&self, specs: &mut [HostsSpec]) -> Result<Arc<[Option<Conduct>]>, SettingError> {
        let check = |(spec, class): (&mut HostsSpec, usize)| {
            let conduct = spec.behaviour.as_mut().map(|behaviour| self.check(behaviour, class)).transpose();
            conduct.map_err(|error| error.within(&format!("hosts.{}.behaviour", class - 1)))
        };
        [Ok(None)].into_iter().chain(specs.iter_mut().zip(1..).map(check)).collect()
    }

    fn check(&self, spec: &mut BehaviourSpec, class: usize) -> Result<Conduct, SettingError> {
        let (own, rng) = (self.program.behaviours(), &mut Rng::stream(self.seed, Stream::Plots, class as u64));
        let known = [&own[..], &BehaviourSpec::GENERAL].concat();
        let index = usize::from(find("kind", "behaviour", &spec.kind, &known)?);
        if spec.from >= self.duration {
            let cause = format!("{} is not before the end of the run at {}; make it earlier", spec.from, self.duration);
            return Err(SettingError::new("from", cause));
        }
        let misdeed = match known[index] {
            _ if index < own.len() => {
                let read = |keys: &_| self.program.read_behaviour(index, keys);
                let keys = read_strictly(&spec.keys.clone().into(), &read)?;
                self.program.check_behaviour(index, &keys, class)?;
                let filled_in = keys.as_object().into_iter().flatten();
                spec.keys
                    .extend(filled_in.filter_map(|(key, it)| Some((key.clone(), toml::Value::deserialize(it).ok()?))));
                let members = self.hosts.members(class).collect();
                let plot = Plot::new(
                    members,
                    self.targets(spec.targets.as_deref())?,
                    rng.bits(),
                    Workloads::key_salt(self.seed),
                );
                Misdeed::Own { index, keys, plot: Arc::new(plot) }
            }
            kind if spec.targets.is_some() => {
                return Err(SettingError::new("targets", format!("{kind} treats all peers alike; remove this")));
            }
            "withhold" => filling_in(spec, |Withhold { chance, messages }| {
                Ok(Misdeed::Withhold {
                    chance: chance.get_or_insert(Probability::new(1.0)).get(),
                    kinds: self.kinds(messages)?,
                })
            })?,
            "replay" => filling_in(spec, |Replay { every, messages }| {
                const SHORTEST: Duration = Duration::from_millis(1);
                match *every.get_or_insert(Duration::from_secs(1)) {
                    every if every < SHORTEST => {
                        Err(SettingError::new("every", format!("{every} is too short; use at least {SHORTEST}")))
                    }
                    every => Ok(Misdeed::Replay { every, kinds: self.kinds(messages)? }),
                }
            })?,
            _ => filling_in(spec, |Twins { share }| match share.get_or_insert(Probability::new(0.5)).get() {
                0.0 | 1.0 => {
                    Err(SettingError::new("share", "one copy would meet nobody; use more than 0 and less than 1"))
                }
                share => {
                    let peers = (0..self.hosts.founders.len() as u64).map(PeerId::new);
                    let others = peers.filter(|&peer| self.hosts.index_of(peer) != class).collect();
                    Ok(Misdeed::Twins(Partition::by_shares(&[1.0 - share, share], others, false, rng)))
                }
            })?,
        };
        Ok(Conduct { from: Time::ZERO + spec.from, misdeed })
    }

    fn targets(&self, name: Option<&str>) -> Result<Vec<PeerId>, SettingError> {
        let named =
            name.map(|name| self.hosts.find(name)).transpose().map_err(|cause| SettingError::new("targets", cause))?;
        if named.is_some_and(|class| !self.hosts.classes[class].is_honest) {
            return Err(SettingError::new("targets", "those are adversaries too; name an honest class"));
        }
        let peers = (0..self.hosts.founders.len() as u64).map(PeerId::new);
        Ok(peers
            .filter(|&peer| {
                named.map_or(self.hosts.class_of(peer).is_honest, |class| self.hosts.index_of(peer) == class)
            })
            .collect())
    }

    fn kinds(&self, names: &Option<Vec<String>>) -> Result<MessageKinds, SettingError> {
        if names.as_ref().is_some_and(Vec::is_empty) {
            return Err(SettingError::new(
                "messages",
                "the list is empty; name a kind of message, or remove it for all",
            ));
        }
        let own = self.program.own_kinds();
        let find = |name: &String| find("messages", "kind of message", name, own.names());
        names.as_ref().map(|names| names.iter().map(find).collect()).transpose().map(MessageKinds)
    }
}

/// Reads the keys of a general behaviour, and writes back the defaults that `check` gives them.
fn filling_in<K: Serialize + DeserializeOwned>(
    spec: &mut BehaviourSpec,
    check: impl FnOnce(&mut K) -> Result<Misdeed, SettingError>,
) -> Result<Misdeed, SettingError> {
    let mut keys: K = typed_strictly(&spec.keys.clone().into())?;
    let misdeed = check(&mut keys)?;
    spec.keys = toml::Table::try_from(keys).expect("they were read from TOML");
    Ok(misdeed)
}
