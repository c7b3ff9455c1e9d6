//! Stands in for the readers in a build without the feature `files`.

use std::path::Path;

use super::columns::LinkColumns;
use super::contents::{GraphFile, GraphFormat, LatencyMatrix, MatrixSettings, Sessions, TraceSettings};
use super::error::{Flaw, InputError};
use super::{bytes, limits};
use crate::actor::Column;

fn refuse<T>(path: &Path) -> Result<T, InputError> {
    Err(Flaw::new("this build reads no data files; turn on peerlab's feature `files`").in_file(path))
}

pub(crate) fn read_graph(
    path: &Path,
    _: Option<GraphFormat>,
    _: Option<&LinkColumns>,
) -> Result<GraphFile, InputError> {
    refuse(path)
}

pub(crate) fn read_latencies(path: &Path, _: MatrixSettings<'_>) -> Result<LatencyMatrix, InputError> {
    refuse(path)
}

pub(crate) fn read_numbers(path: &Path, _: Option<&Column>) -> Result<Vec<f64>, InputError> {
    refuse(path)
}

pub(crate) fn read_sessions(path: &Path, _: TraceSettings<'_>) -> Result<Sessions, InputError> {
    refuse(path)
}

/// The text of a scenario in UTF-8, with `\n` for every line end.
pub(crate) fn read_text(path: &Path) -> Result<String, InputError> {
    let refuse = |cause: String| Flaw::new(cause).in_file(path);
    let bytes = bytes::read(path, limits::SCENARIO).map_err(|flaw| flaw.in_file(path))?;
    let text = String::from_utf8(bytes).ok().filter(|text| !text.contains('\0'));
    let text =
        text.ok_or_else(|| refuse("it is not UTF-8; save it so, or turn on peerlab's feature `files`".into()))?;
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}
