//! Writes and reads result files in JSON.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::OutputError;
use crate::text::for_json_reader;

pub(crate) fn pretty_json(value: &impl Serialize) -> String {
    let text = format!("{:#}\n", serde_json::to_value(value).expect("results have only text for keys"));
    for_json_reader(&text).into_owned()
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
        _ => T::deserialize(&value).map_err(damaged),
    }
}
