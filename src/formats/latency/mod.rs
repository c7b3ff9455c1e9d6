//! Files of measured latencies between sites.

mod delays;
mod grid;
mod json;
mod pairs;
mod square;

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::error::InputError;
use super::table::Table;
use super::text::read_data;
use crate::actor::Duration;
use delays::Delays;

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
        if format.map_or_else(|| json::is_json(text), |format| format == MatrixFormat::Json) {
            let mut delays = Delays::new(unit, values, None);
            let grid = json::read(text, &mut delays, &mut notes)?;
            delays.check()?;
            return grid.fill(MatrixFormat::Json, notes);
        }
        let table = Table::new(text)?;
        let mut delays = Delays::new(unit, values, Some(table.separator));
        let (grid, format) = if format.map_or_else(|| pairs::are_pairs(&table), |format| format == MatrixFormat::Pairs)
        {
            (pairs::read(text, &table, &mut delays, &mut notes)?, MatrixFormat::Pairs)
        } else {
            (square::read(&table, &mut delays, &mut notes)?, MatrixFormat::Square)
        };
        delays.check()?;
        grid.fill(format, notes)
    })
}
