//! Files of measured latencies between sites.

mod delays;
mod grid;
mod json;
mod king;
mod pairs;
mod square;

use std::path::Path;

use super::contents::{LatencyMatrix, MatrixFormat, MatrixValues, TimeUnit};
use super::error::InputError;
use super::separator::Separator;
use super::table::Table;
use super::text::read_data;
use delays::Delays;
pub(crate) use grid::median;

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
