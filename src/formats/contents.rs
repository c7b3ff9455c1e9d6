//! What the readers give back, and the settings that say how to read.

use serde::{Deserialize, Serialize};

use crate::actor::{Duration, Time};

/// The layout of a graph file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum GraphFormat {
    /// An edge a row: two peers, then any other columns.
    EdgeList,
    /// A peer a row, followed by its neighbours.
    AdjacencyList,
    /// Matrix Market coordinates.
    #[serde(alias = "mtx")]
    MatrixMarket,
    /// GraphML.
    Graphml,
    /// The Graph Modelling Language.
    Gml,
}

/// A graph as its file gives it, loops and repeats included.
#[derive(Debug)]
pub(crate) struct GraphFile {
    pub peers: usize,
    /// The file's names for the peers, unless they are the peers' numbers.
    pub names: Option<Vec<String>>,
    pub edges: Vec<(u32, u32)>,
    pub format: GraphFormat,
    pub skipped: Vec<String>,
    pub warnings: Vec<String>,
}

/// The unit of the numbers in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum TimeUnit {
    /// Seconds.
    S,
    /// Milliseconds.
    Ms,
    /// Microseconds.
    #[serde(alias = "µs", alias = "μs")]
    Us,
}

/// What the numbers in a latency file measure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MatrixValues {
    /// Round trips, of which a message takes half.
    Rtt,
    /// The time from the row's site to the column's.
    OneWay,
}

/// The layout of a latency file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MatrixFormat {
    /// A row and a column for each site, with or without names.
    Square,
    /// Rows of `from, to, value`.
    Pairs,
    /// Nested JSON objects or arrays.
    Json,
}

#[derive(Clone, Debug)]
pub(crate) struct LatencyMatrix {
    pub sites: usize,
    pub names: Option<Vec<String>>,
    /// Row by row, with no gaps. The diagonal is the delay between two peers at one site.
    pub one_way: Vec<Duration>,
    /// One way, over the cells off the diagonal that the file gives.
    pub median_ms: f64,
    /// The cells off the diagonal that the file does not give.
    pub filled: usize,
    pub format: MatrixFormat,
    pub skipped: Vec<String>,
    pub warnings: Vec<String>,
}

/// The layout of a churn trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum TraceFormat {
    /// A peer a line: `name count start end start end ...`.
    Avt,
    /// A session a row: `peer, start, end`.
    Csv,
    /// An event table of the Failure Trace Archive.
    Fta,
}

#[derive(Clone, Debug)]
pub(crate) struct Sessions {
    /// The peers that have a session.
    pub names: Vec<String>,
    /// By start, and then by peer.
    pub sessions: Vec<Session>,
    pub format: TraceFormat,
    pub skipped: Vec<String>,
    pub warnings: Vec<String>,
}

/// A stretch of time for which a peer is online. It ends after it starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Session {
    /// An index into [`Sessions::names`].
    pub peer: u32,
    pub start: Time,
    pub end: Time,
}
