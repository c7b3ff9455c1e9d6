//! What the adversaries of a class of hosts do.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::actor::{Duration, Plot, Time};
use crate::network::Partition;

/// A table with a `kind` and that kind's own keys, which [Adversaries](adversaries.md) lists.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(expecting = "a table with a kind, as in { kind = \"withhold\" }")]
pub(crate) struct BehaviourSpec {
    /// "withhold", "replay", "twins", or one of the protocol's own.
    pub kind: String,
    /// Until then they act honestly.
    #[serde(default)]
    pub from: Duration,
    /// For one of the protocol's own: the class of hosts that it is after. Default: all honest peers.
    pub targets: Option<String>,
    #[serde(flatten)]
    #[cfg_attr(feature = "schema", schemars(with = "serde_json::Map<String, serde_json::Value>"))]
    pub keys: toml::Table,
}

impl BehaviourSpec {
    /// The kinds that work on any protocol.
    pub const GENERAL: [&str; 3] = ["withhold", "replay", "twins"];
}

/// A checked behaviour.
pub(crate) struct Conduct {
    pub from: Time,
    pub misdeed: Misdeed,
}

pub(crate) enum Misdeed {
    Withhold {
        chance: f64,
        kinds: MessageKinds,
    },
    Replay {
        every: Duration,
        kinds: MessageKinds,
    },
    /// Those in group 1 meet the second copy, and the others the first.
    Twins(Partition),
    /// The protocol's behaviour with this index.
    Own {
        index: usize,
        keys: serde_json::Value,
        plot: Arc<Plot>,
    },
}

/// Without a list, all kinds.
pub(crate) struct MessageKinds(pub Option<Vec<u16>>);

impl MessageKinds {
    pub fn include(&self, kind: usize) -> bool {
        self.0.as_ref().is_none_or(|kinds| kinds.contains(&(kind as u16)))
    }
}
