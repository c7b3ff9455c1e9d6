//! Readers of users' files: graphs, latencies, churn traces and lists of numbers.
//!
//! `text` turns bytes into text, `table` splits text into cells, and each reader gives the cells
//! their meaning. A reader that cannot tell what a file means refuses it; it never guesses silently.

mod error;
mod graph;
mod header;
mod latency;
pub(crate) mod limits;
mod names;
mod notes;
mod numbers;
mod separator;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod trace;

pub(crate) use graph::{GraphFile, GraphFormat, read_graph};
pub(crate) use latency::{LatencyMatrix, MatrixFormat, MatrixValues, TimeUnit, median, read_latencies};
pub(crate) use numbers::read_numbers;
pub(crate) use text::read_text;
pub(crate) use trace::{Sessions, TraceFormat, read_sessions};
