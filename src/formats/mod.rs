//! Readers of users' files: graphs, latencies, churn traces and lists of numbers.

mod error;
pub(crate) mod limits;

use std::io::Read;
use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::actor::{Duration, Time};
use error::Flaw;
pub(crate) use error::InputError;

/// The unit of the numbers in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum TimeUnit {
    S,
    Ms,
    Us,
}
/// What the numbers in a latency file measure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MatrixValues {
    Rtt,
    OneWay,
}
/// The layout of a latency file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MatrixFormat {
    Square,
}
/// The layout of a churn trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum TraceFormat {
    Avt,
}
/// The layout of a graph file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum GraphFormat {
    EdgeList,
}

#[derive(Debug)]
pub(crate) struct GraphFile {
    pub peers: usize,
    pub names: Option<Vec<String>>,
    pub edges: Vec<(u32, u32)>,
    pub format: GraphFormat,
    pub skipped: Vec<String>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct LatencyMatrix {
    pub sites: usize,
    pub names: Option<Vec<String>>,
    pub one_way: Vec<Duration>,
    pub median_ms: f64,
    pub filled: usize,
    pub format: MatrixFormat,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct Sessions {
    pub names: Vec<String>,
    pub sessions: Vec<Session>,
    pub format: TraceFormat,
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Session {
    pub peer: u32,
    pub start: Time,
    pub end: Time,
}

pub(crate) fn read_text(path: &Path) -> Result<String, InputError> {
    let fail = |error: std::io::Error| Flaw::new(error.to_string()).in_file(path);
    let bytes = std::fs::read(path).map_err(fail)?;
    let mut text = String::new();
    if bytes.starts_with(&[0x1f, 0x8b]) {
        flate2::read::MultiGzDecoder::new(&bytes[..]).take(limits::BYTES).read_to_string(&mut text)
    } else {
        (&bytes[..]).read_to_string(&mut text)
    }
    .map_err(fail)?;
    Ok(text.replace("\r\n", "\n"))
}

fn numbers(path: &Path, skip: usize) -> Result<Vec<Vec<f64>>, InputError> {
    let text = read_text(path)?;
    let rows = text.lines().zip(1..).filter(|(row, _)| !row.is_empty() && !row.starts_with('#'));
    let cell = |cell: &str, line| {
        cell.parse().map_err(|_| Flaw::at(line, format!("{} is not a number", error::quoted(cell))).in_file(path))
    };
    rows.map(|(row, line)| row.split_whitespace().skip(skip).map(|text| cell(text, line)).collect()).collect()
}

pub(crate) fn read_numbers(path: &Path) -> Result<Vec<f64>, InputError> {
    Ok(numbers(path, 0)?.concat())
}

pub(crate) fn read_graph(path: &Path, _: Option<GraphFormat>) -> Result<GraphFile, InputError> {
    let ends: Vec<u64> = numbers(path, 0)?.concat().into_iter().map(|end| end as u64).collect();
    let mut ids = ends.clone();
    ids.sort_unstable();
    ids.dedup();
    let index = |end: u64| ids.partition_point(|&id| id < end) as u32;
    let edges = ends.chunks_exact(2).map(|pair| (index(pair[0]), index(pair[1]))).collect();
    let names = Some(ids.iter().map(u64::to_string).collect());
    Ok(GraphFile { peers: ids.len(), names, edges, format: GraphFormat::EdgeList, skipped: vec![], warnings: vec![] })
}

pub(crate) fn read_latencies(
    path: &Path,
    unit: TimeUnit,
    values: MatrixValues,
    _: Option<MatrixFormat>,
) -> Result<LatencyMatrix, InputError> {
    let rows = numbers(path, 0)?;
    let scale = match unit {
        TimeUnit::S => 1.0,
        TimeUnit::Ms => 1e-3,
        TimeUnit::Us => 1e-6,
    } / if values == MatrixValues::Rtt { 2.0 } else { 1.0 };
    let (mut given, mut one_way) = (Vec::new(), Vec::new());
    for row in &rows {
        let positive = row.iter().copied().filter(|&cell| cell > 0.0);
        let least = positive.clone().fold(f64::MAX, f64::min);
        given.extend(positive);
        one_way.extend(row.iter().map(|cell| Duration::from_secs_f64(cell.max(least) * scale)));
    }
    given.sort_by(f64::total_cmp);
    let median_ms = given.get(given.len() / 2).map_or(0.0, |median| median * scale * 1e3);
    Ok(LatencyMatrix {
        sites: rows.len(),
        names: None,
        one_way,
        median_ms,
        filled: 0,
        format: MatrixFormat::Square,
        warnings: vec![],
    })
}

pub(crate) fn read_sessions(path: &Path, _: Option<TraceFormat>) -> Result<Sessions, InputError> {
    let rows = numbers(path, 2)?;
    let time = |seconds| Time::ZERO + Duration::from_secs_f64(seconds);
    let mut sessions = Vec::new();
    for (row, peer) in rows.iter().zip(0..) {
        sessions.extend(row.chunks_exact(2).map(|pair| Session { peer, start: time(pair[0]), end: time(pair[1]) }));
    }
    sessions.sort_by_key(|session| session.start);
    let names = (1..=rows.len()).map(|host| format!("host{host}")).collect();
    Ok(Sessions { names, sessions, format: TraceFormat::Avt, warnings: vec![] })
}
