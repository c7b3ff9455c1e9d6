//! What the readers give back, and the settings that say how to read.

use serde::{Deserialize, Serialize};

use super::columns::{PairColumns, TraceColumns};
use crate::actor::{Duration, Time};

/// The layout of a graph file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum GraphFormat {
    /// An edge a row: two peers, then any other columns.
    EdgeList,
    /// An edge list that is split at spaces and tabs alone, so that names may hold commas.
    Ncol,
    /// A peer a row, followed by its neighbours.
    AdjacencyList,
    /// Matrix Market coordinates.
    #[serde(alias = "mtx")]
    MatrixMarket,
    /// GraphML.
    Graphml,
    /// The Graph Modelling Language.
    Gml,
    /// Lists of nodes and links, or of peers with their neighbours, in JSON or JSON Lines.
    Json,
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
    /// Nanoseconds.
    Ns,
    /// Minutes.
    #[serde(alias = "m")]
    Min,
    /// Hours.
    H,
    /// Days, as in a spreadsheet's serial dates.
    D,
}

impl TimeUnit {
    /// Its name in a scenario, and its length in seconds.
    #[cfg(feature = "files")]
    pub(super) fn describe(self) -> (&'static str, f64) {
        match self {
            Self::S => ("s", 1.0),
            Self::Ms => ("ms", 1e-3),
            Self::Us => ("us", 1e-6),
            Self::Ns => ("ns", 1e-9),
            Self::Min => ("min", 60.0),
            Self::H => ("h", 3_600.0),
            Self::D => ("d", 86_400.0),
        }
    }
}

/// What a scenario says of a latency file.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "files"), expect(dead_code))]
pub(crate) struct MatrixSettings<'a> {
    pub unit: TimeUnit,
    pub values: MatrixValues,
    pub format: Option<MatrixFormat>,
    pub columns: Option<&'a PairColumns>,
}

/// What a scenario says of a churn trace.
#[derive(Clone, Copy, Default)]
#[cfg_attr(not(feature = "files"), expect(dead_code))]
pub(crate) struct TraceSettings<'a> {
    pub format: Option<TraceFormat>,
    pub columns: Option<&'a TraceColumns>,
    pub unit: Option<TimeUnit>,
    pub day_first: Option<bool>,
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
    /// Nested JSON objects or arrays, or JSON Lines.
    Json,
    /// The upper or the lower triangle of a matrix, without its diagonal or any names.
    Triangle,
    /// Shadow's network graph.
    Gml,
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
    /// A join or a leave a row: `time, peer, event`.
    Log,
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
    /// [`Time::NEVER`] if it is still open where the trace ends.
    pub end: Time,
}

pub(crate) fn median(mut delays: Vec<Duration>) -> Option<Duration> {
    let count = delays.len();
    let lower = *delays.select_nth_unstable(count.checked_sub(1)? / 2).1;
    Some((lower + *delays.select_nth_unstable(count / 2).1) / 2)
}
