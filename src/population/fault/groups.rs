//! The groups of a partition.

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use crate::actor::PeerId;
use crate::population::{Names, PeerName};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "groups are shares such as [0.5, 0.5], or lists of peers such as [[0, 1], [2]]")]
pub(crate) enum GroupsSpec {
    Shares(Vec<f64>),
    Lists(Vec<Vec<PeerName>>),
}

#[derive(Clone, Debug)]
pub(crate) enum Groups {
    Shares(Vec<f64>),
    Lists(Vec<Vec<PeerId>>),
    /// The fault's class of hosts, and all others.
    ByClass,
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
