//! Files of measured latencies between sites.

mod delays;
mod grid;
mod json;
mod king;
mod pairs;
mod square;

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::error::InputError;
use super::separator::Separator;
use super::table::Table;
use super::text::read_data;
use crate::actor::Duration;
use delays::Delays;
pub(crate) use grid::median;

/// The unit of the numbers in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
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
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MatrixValues {
    /// Round trips, of which a message takes half.
    Rtt,
    /// The time from the row's site to the column's.
    OneWay,
}

/// The layout of a latency file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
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

/// Reads latencies in the given `format`, or else in the one that the content shows.
pub(crate) fn read_latencies(
    path: &Path,
    unit: TimeUnit,
    values: MatrixValues,
    format: Option<MatrixFormat>,
) -> Result<LatencyMatrix, InputError> {
    read_data(path, |text, mut notes| {
        let is = |candidate, seems: &dyn Fn() -> bool| format.map_or_else(seems, |format| format == candidate);
        let mut delays = Delays::new(unit, values, Separator::of(text));
        let (grid, format) = if is(MatrixFormat::Json, &|| json::is_json(text)) {
            (json::read(text, &mut delays, &mut notes)?, MatrixFormat::Json)
        } else if format != Some(MatrixFormat::Square) && king::is_king(text) {
            (king::read(text, &mut delays, &mut notes)?, MatrixFormat::Pairs)
        } else {
            let table = Table::new(text)?;
            notes.skip_comments(text);
            if is(MatrixFormat::Pairs, &|| pairs::are_pairs(&table)) {
                (pairs::read(text, &table, &mut delays, &mut notes)?, MatrixFormat::Pairs)
            } else {
                (square::read(&table, &mut delays, &mut notes)?, MatrixFormat::Square)
            }
        };
        delays.check()?;
        grid.fill(format, notes)
    })
}
