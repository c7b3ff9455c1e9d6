//! The files of one run.

use std::borrow::Cow;
use std::io::{self, Write};
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::sketch::Sketch;
use super::text::{for_csv, for_edge_list};
use super::{Folder, OutputError, write_run_page};
use crate::observe::{Brief, Ending, Observations};
use crate::runtime::SocketCounts;
use crate::stats::Distribution;

/// `timing.json`: all that depends on the machine.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Timing {
    pub wall_seconds: f64,
    /// Of the whole process, like `peak_rss_bytes`.
    pub cpu_seconds: Option<f64>,
    pub peak_rss_bytes: Option<u64>,
    pub threads: usize,
    /// The part of `wall_seconds` that went into the observer's looks, judgements and summing up.
    #[serde(default)]
    pub observer_seconds: f64,
    /// `virtual`, `realtime` or `udp`.
    #[serde(default)]
    pub runtime: String,
    /// On the wall clock: how long after it was due each event was handled.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lag_ms: Option<Distribution>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sockets: Option<SocketCounts>,
}

/// A finished run, with what it takes to write its folder.
pub(crate) struct Results {
    pub observations: Observations,
    pub timing: Timing,
    pub brief: Brief,
    /// The scenario, with its overrides and defaults filled in.
    pub scenario: String,
}

const OPERATION_COLUMNS: [&str; 9] =
    ["id", "workload", "origin", "start_ms", "outcome", "hops", "latency_ms", "messages", "result"];

/// A line of `operations.csv`.
#[derive(Serialize, Deserialize)]
pub(crate) struct OperationLine<'a> {
    pub id: usize,
    pub workload: Cow<'a, str>,
    pub origin: Option<String>,
    pub start_ms: f64,
    pub outcome: Ending,
    pub hops: Option<u32>,
    pub latency_ms: Option<f64>,
    pub messages: u64,
    pub result: Option<String>,
}

pub(crate) fn pretty_json(value: &impl Serialize) -> String {
    serde_json::to_string_pretty(value).expect("results have only text for keys") + "\n"
}

/// Reads a result file whose `format` is at most `newest`.
pub(crate) fn read_json<T: DeserializeOwned>(path: &Path, newest: u32) -> Result<T, OutputError> {
    let damaged = |error: serde_json::Error| OutputError::new(path, format!("it is damaged: {error}; make it again"));
    let bytes = std::fs::read(path).map_err(|error| OutputError::new(path, format!("it cannot be read: {error}")))?;
    let value: serde_json::Value = serde_json::from_slice(&bytes).map_err(damaged)?;
    match value["format"].as_u64() {
        Some(format) if format > newest.into() => Err(OutputError::new(
            path,
            format!("this release reads format {newest}, not {format}; use a newer peerlab"),
        )),
        _ => serde_json::from_value(value).map_err(damaged),
    }
}

impl Results {
    pub fn summary_json(&self) -> String {
        pretty_json(&self.observations.summary)
    }

    /// `summary.json` goes first and comes back last, so a folder that has one is complete.
    pub fn write(&self, folder: &Folder) -> Result<(), OutputError> {
        folder.remove("summary.json")?;
        folder.write_text("scenario.toml", &self.scenario)?;
        folder.write("operations.csv", |file| self.write_operations(file))?;
        folder.write("timeseries.csv", |file| self.write_series(file))?;
        folder.write("overlay.edges", |file| self.write_edges(file))?;
        folder.write_text("timing.json", &pretty_json(&self.timing))?;
        folder.write(Sketch::NAME, |file| Ok(serde_json::to_writer(file, &Sketch::of(&self.observations))?))?;
        write_run_page(folder, &self.observations.summary)?;
        folder.write_text("summary.json", &self.summary_json())
    }

    fn write_operations(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut table = csv::WriterBuilder::new().has_headers(false).from_writer(out);
        table.write_record(OPERATION_COLUMNS)?;
        let name = |peer| for_csv(&self.brief.names.of(peer)).into_owned();
        for (id, row) in self.observations.operations.iter().enumerate() {
            table.serialize(OperationLine {
                id,
                workload: for_csv(&self.brief.workloads[usize::from(row.workload)].name),
                origin: row.origin.map(name),
                start_ms: row.start.millis(),
                outcome: row.ending,
                hops: row.answered.map(|(hops, _)| hops),
                latency_ms: row.answered.map(|(_, latency)| latency.as_millis_f64()),
                messages: row.messages,
                result: row.result.map(name),
            })?;
        }
        table.flush()
    }

    fn write_series(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut table = csv::Writer::from_writer(out);
        self.observations.series.iter().try_for_each(|row| table.serialize(row))?;
        table.flush()
    }

    fn write_edges(&self, out: &mut dyn Write) -> io::Result<()> {
        let overlay = &self.observations.overlay;
        let name = |node: u32| self.brief.names.of(overlay.peers[node as usize]);
        overlay
            .graph
            .edges()
            .try_for_each(|(a, b)| writeln!(out, "{} {}", for_edge_list(&name(a)), for_edge_list(&name(b))))
    }
}
