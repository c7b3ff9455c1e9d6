//! Files of measured latencies between sites.

mod axes;
mod delays;
mod grid;
mod json;
mod king;
mod measures;
mod pairs;
mod shadow;
mod shape;
mod square;
mod triangle;
mod value_column;

use std::path::Path;

use super::contents::{LatencyMatrix, MatrixFormat, MatrixSettings};
use super::error::{Flaw, InputError};
use super::foreign;
use super::gml;
use super::json::is_json;
use super::notes::Notes;
use super::row_names;
use super::separator::Separator;
use super::table::Table;
use super::text::read_data;
use delays::Delays;
pub(crate) use grid::median;

/// Reads latencies in the format of the `settings`, or else in the one that the content shows.
pub(crate) fn read_latencies(path: &Path, settings: MatrixSettings<'_>) -> Result<LatencyMatrix, InputError> {
    read_data(path, |text, notes| {
        parse(text, settings, notes).map_err(|flaw| foreign::explain(flaw, text, "rows of `from,to,value`"))
    })
}

fn parse(text: &str, settings: MatrixSettings<'_>, mut notes: Notes) -> Result<LatencyMatrix, Flaw> {
    use MatrixFormat::{Gml, Json, Pairs, Square, Triangle};
    let MatrixSettings { unit, values, format, columns } = settings;
    let is = |candidate, seems: &dyn Fn() -> bool| format.map_or_else(seems, |format| format == candidate);
    let (mut delays, is_gml) = (Delays::new(unit, values, Separator::of(text)), is(Gml, &|| gml::opens_graph(text)));
    if columns.is_some() && (is_gml || matches!(format, Some(Square | Triangle))) {
        return Err(Flaw::new("only a list of pairs has columns to choose; remove the setting `columns`"));
    }
    let (grid, format) = if is(Json, &|| is_json(text)) {
        (json::read(text, columns, &mut delays, &mut notes)?, Json)
    } else if is_gml {
        (shadow::read(text, &mut delays, &mut notes)?, Gml)
    } else if columns.is_none() && is(Pairs, &|| true) && king::is_king(text) {
        (king::read(text, &mut delays, &mut notes)?, Pairs)
    } else {
        let mut table = Table::new(text)?;
        notes.skip_comments(text);
        delays.warn_of_other_unit(text, &table, &mut notes);
        if columns.is_none() && format != Some(Pairs) && triangle::is_ragged(&table) || format == Some(Triangle) {
            (triangle::read(&table, format, &mut delays)?, format.unwrap_or(Square))
        } else {
            square::drop_count(&mut table, &mut notes);
            if is(Pairs, &|| columns.is_some() || shape::are_pairs(&table)) {
                row_names::align(&mut table, 3, &columns.map_or(vec![], |it| vec![&it.from, &it.to, &it.value]))?;
                (pairs::read(text, &table, columns, &mut delays, &mut notes)?, Pairs)
            } else {
                (square::read(&table, &mut delays, &mut notes)?, Square)
            }
        }
    };
    delays.check()?;
    grid.fill(format, notes)
}
