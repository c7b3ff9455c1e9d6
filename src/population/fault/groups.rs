//! The groups of a partition, and peers that are picked by their class or their sites.

use std::sync::Arc;

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::Targets;
use crate::actor::{PeerId, SettingError};
use crate::network::{Network, Selection};
use crate::population::{Names, PeerName};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "groups are shares such as [0.5, 0.5], or lists of peers such as [[0, 1], [2]]")]
pub(crate) enum GroupsSpec {
    Shares(Vec<f64>),
    Lists(Vec<Vec<PeerName>>),
}

/// One side of a partition.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields, expecting = "a side such as { hosts = \"home\" } or { sites = [\"europe\"] }")]
pub(crate) struct SideSpec {
    /// This class of hosts.
    pub hosts: Option<String>,
    /// The peers at these sites.
    pub sites: Option<Vec<PeerName>>,
}

#[derive(Clone)]
pub(crate) enum Groups {
    Shares(Vec<f64>),
    Lists(Vec<Vec<PeerId>>),
    /// These sides. All other peers are cut off from nobody.
    Between(Vec<Selection>),
    /// The fault's own selection, and all others.
    Selected,
}

impl GroupsSpec {
    pub(super) fn check(&self, names: &Names) -> Result<Groups, String> {
        match self {
            Self::Shares(shares) => {
                let total: f64 = shares.iter().sum();
                if shares.len() < 2 || !shares.iter().all(|&share| share > 0.0) {
                    Err("a partition needs two or more shares above zero; write it like [0.5, 0.5]".into())
                } else if (total - 1.0).abs() > 0.0015 {
                    Err(format!("the shares add up to {}, not 1; write them like [0.7, 0.3]", total as f32))
                } else {
                    Ok(Groups::Shares(shares.iter().map(|share| share / total).collect()))
                }
            }
            Self::Lists(lists) => {
                let mut seen = FxHashSet::default();
                lists.iter().map(|list| names.find_all(list, &mut seen)).collect::<Result<_, _>>().map(Groups::Lists)
            }
        }
    }
}

impl SideSpec {
    /// Nothing, if it has neither key.
    pub(super) fn check(&self, network: &Network) -> Result<Option<Selection>, SettingError> {
        let class = |name: &String| Ok((Arc::clone(&network.hosts), network.hosts.find(name)?));
        let sites = |names: &Vec<PeerName>| {
            let sites = network.sites()?;
            let found = names.iter().map(|name| sites.find(&name.to_string())).collect::<Result<Vec<_>, _>>()?;
            if found.is_empty() {
                Err("the list is empty; name at least one site".into())
            } else {
                Ok((sites.clone(), found))
            }
        };
        let class =
            self.hosts.as_ref().map(class).transpose().map_err(|cause: String| SettingError::new("hosts", cause))?;
        let sites =
            self.sites.as_ref().map(sites).transpose().map_err(|cause: String| SettingError::new("sites", cause))?;
        Ok((class.is_some() || sites.is_some()).then_some(Selection { class, sites }))
    }

    pub(super) fn check_all(sides: &[Self], targets: &Targets<'_>) -> Result<Groups, SettingError> {
        let mut selections: Vec<Selection> = Vec::new();
        for (index, side) in sides.iter().enumerate() {
            let refusal = |cause: String| SettingError::new(index.to_string(), cause);
            let selection = side.check(targets.network).map_err(|error| error.within(&index.to_string()))?;
            let selection =
                selection.ok_or_else(|| refusal("nobody is on this side; add `hosts` or `sites`".into()))?;
            let is_on_two = |peer: &PeerId| selection.includes(*peer) && selections.iter().any(|it| it.includes(*peer));
            if let Some(peer) = (0..targets.names.peers as u64).map(PeerId::new).find(is_on_two) {
                return Err(refusal(format!(
                    "peer {} is on an earlier side too; keep the sides apart",
                    targets.names.of(peer)
                )));
            }
            selections.push(selection);
        }
        if selections.len() < 2 {
            return Err(SettingError::new(
                "",
                "it needs two or more sides; to cut one off from all others, use `hosts` or `sites`",
            ));
        }
        Ok(Groups::Between(selections))
    }
}
