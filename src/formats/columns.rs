//! The setting `columns`, with which a user says where things are in a table.

use serde::{Deserialize, Serialize};

use crate::actor::Column;

/// The columns of a graph's table, or the fields of its JSON records.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct LinkColumns {
    /// One end of a link.
    pub from: Column,
    /// The other end, or a list of them.
    pub to: Column,
}

/// The columns of a table of latencies, or the fields of its JSON records.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct PairColumns {
    /// The site that sends.
    pub from: Column,
    /// The site that receives.
    pub to: Column,
    /// The delay.
    pub value: Column,
}

/// The columns of a trace: `peer` with `start` and `end`, with `start` and `duration`, or with `time` and `event`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct TraceColumns {
    /// Who was online.
    pub peer: Column,
    /// When a session starts.
    pub start: Option<Column>,
    /// When it ends.
    pub end: Option<Column>,
    /// How long it lasts.
    pub duration: Option<Column>,
    /// In a log: when something happens.
    pub time: Option<Column>,
    /// In a log: whether it is a join or a leave.
    pub event: Option<Column>,
}
