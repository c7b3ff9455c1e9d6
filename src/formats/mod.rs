//! Readers of users' files: graphs, latencies, churn traces and lists of numbers.
//!
//! `text` turns bytes into text, `table` splits text into cells, and each reader gives the cells
//! their meaning. A reader that cannot tell what a file means refuses it; it never guesses silently.

mod bytes;
mod columns;
mod contents;
mod error;
#[cfg(feature = "files")]
mod foreign;
#[cfg(feature = "files")]
mod frames;
#[cfg(feature = "files")]
mod gml;
#[cfg(feature = "files")]
mod graph;
#[cfg(feature = "files")]
mod header;
#[cfg(feature = "files")]
mod json;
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
mod packing;
#[cfg(feature = "files")]
mod row_names;
#[cfg(feature = "files")]
mod separator;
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
    TraceSettings,
};
#[cfg(not(feature = "files"))]
pub(crate) use without_readers::{read_graph, read_latencies, read_numbers, read_sessions, read_text};
#[cfg(feature = "files")]
pub(crate) use {
    graph::read_graph,
    latency::{median, read_latencies},
    numbers::read_numbers,
    text::read_text,
    trace::read_sessions,
};
