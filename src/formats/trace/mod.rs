//! Churn traces: when each peer was online.

mod avt;
mod clock;
mod events;
mod log;
mod rows;

use std::path::Path;

use super::contents::{Sessions, TraceFormat};
use super::error::InputError;
use super::separator::Separator;
use super::table::Table;
use super::text::read_data;
use log::Log;

/// Reads a trace in the given `format`, or else in the one that its content shows.
pub(crate) fn read_sessions(path: &Path, format: Option<TraceFormat>) -> Result<Sessions, InputError> {
    read_data(path, |text, mut notes| {
        let mut table = Table::new(text)?;
        notes.skip_comments(text);
        let format = format.unwrap_or_else(|| recognise(&table));
        if format == TraceFormat::Avt && table.separator == Separator::TAB {
            table = Table::split_by(text, Separator::Spaces)?;
        }
        let mut log = Log::new(text, table.separator, notes);
        match format {
            TraceFormat::Avt => avt::read(&table, &mut log),
            TraceFormat::Csv => rows::read(&table, &mut log),
            TraceFormat::Fta => events::read(&table, &mut log),
        }?;
        log.finish(format)
    })
}

fn recognise(table: &Table) -> TraceFormat {
    if events::has_header(table) {
        TraceFormat::Fta
    } else if rows::has_header(table) {
        TraceFormat::Csv
    } else if table.mostly(|row| avt::has_true_count(row) && row.cells.len() != 3) {
        TraceFormat::Avt
    } else if table.mostly(events::is_event) {
        TraceFormat::Fta
    } else if table.separator == Separator::Spaces && table.mostly(|row| row.width() > 3 && avt::count(row).is_some()) {
        TraceFormat::Avt
    } else {
        TraceFormat::Csv
    }
}
