//! Files of measured latencies between sites.

mod delays;
mod grid;
mod json;
mod king;
mod pairs;
mod shadow;
mod square;

use std::path::Path;

use super::contents::{LatencyMatrix, MatrixFormat, MatrixSettings};
use super::error::{Flaw, InputError};
use super::json::is_json;
use super::notes::Notes;
use super::opening::Opening;
use super::text::read_data;
use super::{foreign, gml};
use delays::Delays;

/// Reads latencies in the format of the `settings`, or else in the one that the content shows.
pub(crate) fn read_latencies(path: &Path, settings: MatrixSettings<'_>) -> Result<LatencyMatrix, InputError> {
    read_data(path, |text, notes| parse(text, settings, notes))
}

fn parse(text: &str, settings: MatrixSettings<'_>, mut notes: Notes) -> Result<LatencyMatrix, Flaw> {
    use MatrixFormat::{Gml, Json, Pairs, Square, Triangle};
    let MatrixSettings { unit, values, format, columns } = settings;
    let columns = columns.map(|columns| [&columns.from, &columns.to, &columns.value]);
    let columns = columns.as_ref().map(|columns| &columns[..]);
    let format = format.or(is_json(text).then_some(Json)).or_else(|| gml::opens_graph(text).then_some(Gml));
    let mut delays = Delays::new(unit, values);
    let (grid, format) = match format {
        Some(Gml | Square | Triangle) if columns.is_some() => {
            return Err(Flaw::new("only a list of pairs has columns to choose; remove the setting `columns`"));
        }
        Some(Json) => (json::read(text, columns, &mut delays, &mut notes)?, Json),
        Some(Gml) => (shadow::read(text, &mut delays, &mut notes)?, Gml),
        None | Some(Pairs) if columns.is_none() && king::is_king(text) => {
            (king::read(text, &mut delays, &mut notes)?, Pairs)
        }
        _ => {
            let explain = |flaw| foreign::explain(flaw, text, "rows of `from,to,value`");
            let opening = Opening::of(text, None).map_err(explain)?;
            delays.decimals.comma_is_decimal = opening.has_semicolons();
            if format.map_or_else(|| columns.is_some() || pairs::show_themselves(&opening), |it| it == Pairs) {
                (pairs::read(&opening, columns, &mut delays, &mut notes).map_err(explain)?, Pairs)
            } else {
                (square::read(&opening, format, &mut delays, &mut notes).map_err(explain)?, format.unwrap_or(Square))
            }
        }
    };
    delays.decimals.check()?;
    grid.fill(format, notes)
}
