//! Readers of users' files: graphs, latencies, churn traces and lists of numbers.
//!
//! `text` turns bytes into text, `rows` splits text into cells, `table` finds the columns, and each
//! reader gives the cells their meaning. A reader that cannot tell what a file means refuses it.

mod bytes;
mod columns;
mod contents;
mod error;
#[cfg(feature = "files")]
mod foreign;
#[cfg(feature = "files")]
mod gml;
#[cfg(feature = "files")]
mod graph;
#[cfg(feature = "files")]
mod header;
#[cfg(feature = "files")]
mod json;
#[cfg(feature = "files")]
mod keys;
#[cfg(feature = "files")]
mod latency;
pub(crate) mod limits;
#[cfg(feature = "files")]
mod names;
#[cfg(feature = "files")]
mod notes;
#[cfg(feature = "files")]
mod numbers;
#[cfg(feature = "files")]
mod opening;
#[cfg(feature = "files")]
mod packing;
#[cfg(feature = "files")]
mod rows;
#[cfg(feature = "files")]
mod table;
#[cfg(all(test, feature = "files"))]
mod tests;
#[cfg(feature = "files")]
mod text;
#[cfg(feature = "files")]
mod trace;
#[cfg(feature = "files")]
mod vocabulary;
#[cfg(not(feature = "files"))]
mod without_readers;

pub(crate) use columns::{LinkColumns, PairColumns, TraceColumns};
pub(crate) use contents::{
    GraphFile, GraphFormat, LatencyMatrix, MatrixFormat, MatrixSettings, MatrixValues, Sessions, TimeUnit, TraceFormat,
    TraceSettings, median,
};
#[cfg(not(feature = "files"))]
pub(crate) use without_readers::{read_graph, read_latencies, read_numbers, read_sessions, read_text};
#[cfg(feature = "files")]
pub(crate) use {
    graph::read_graph, keys::read_numbers, latency::read_latencies, text::read_text, trace::read_sessions,
};
