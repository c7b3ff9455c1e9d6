//! Churn traces: when each peer was online.

mod avt;
mod clock;
mod dates;
mod found;
mod fta;
mod halves;
mod joins;
mod order;
mod peer_column;
mod rows;

use std::path::Path;

use super::columns::TraceColumns;
use super::contents::{Sessions, TraceFormat, TraceSettings};
use super::error::{Flaw, InputError};
use super::foreign;
use super::header::Layout;
use super::json::is_json;
use super::notes::Notes;
use super::row_names;
use super::separator::Separator;
use super::table::{Row, Table};
use super::text::read_data;
use clock::{Clock, is_time_like};
use found::Found;

/// Reads a trace in the format of the `settings`, or else in the one that its content shows.
pub(crate) fn read_sessions(path: &Path, settings: TraceSettings<'_>) -> Result<Sessions, InputError> {
    read_data(path, |text, notes| {
        parse(text, settings, notes).map_err(|flaw| foreign::explain(flaw, text, "rows of `peer,start,end`"))
    })
}

fn parse(text: &str, settings: TraceSettings<'_>, mut notes: Notes) -> Result<Sessions, Flaw> {
    if is_json(text) {
        return Err(Flaw::new("it is JSON, which is not read as a trace; convert it to rows of `peer,start,end`"));
    }
    let mut table = Table::new(text)?;
    notes.skip_comments(text);
    if table.separator == Separator::TAB && settings.columns.is_none() && !rows::has_header(&table) {
        // The archive's tables are often padded with further tabs.
        let by_spaces = Table::split_by(text, Separator::Spaces).ok();
        table = by_spaces.filter(|it| it.mostly(fta::is_event) && !table.mostly(fta::is_event)).unwrap_or(table);
    }
    let wanted = settings
        .columns
        .iter()
        .flat_map(|it| [&it.start, &it.end, &it.duration, &it.time, &it.event].into_iter().flatten().chain([&it.peer]));
    let aligned = row_names::align(&mut table, 3, &wanted.collect::<Vec<_>>());
    let given = settings.columns.map(|columns| given_layout(&table, columns, settings.format)).transpose()?;
    let format = given.as_ref().map(|(format, ..)| *format).or(settings.format).unwrap_or_else(|| recognise(&table));
    if format != TraceFormat::Avt {
        aligned?;
    } else if table.separator == Separator::TAB {
        table = Table::split_by(text, Separator::Spaces)?;
    }
    let read = |takes_compact, notes| {
        let mut found = Found::new(text, Clock::new(&table, settings)?, notes);
        found.clock.takes_compact = takes_compact;
        let outcome = match (format, given.clone()) {
            (TraceFormat::Avt, _) => avt::read(&table, &mut found),
            (TraceFormat::Fta, _) => fta::read(&table, &mut found),
            (TraceFormat::Csv, given) => {
                rows::read(&table, given.map(|(_, layout, has_lengths)| (layout, has_lengths)), &mut found)
            }
            (TraceFormat::Log, given) => joins::read(&table, given.map(|(_, layout, _)| layout), &mut found),
        };
        Ok::<_, Flaw>((found, outcome))
    };
    // Numbers such as 20240301 are dates only if all times are.
    let (mut found, outcome) = match settings.unit.is_none().then(|| read(true, notes.clone())).transpose()? {
        Some((found, outcome)) if found.clock.takes_compact => (found, outcome),
        _ => read(false, notes)?,
    };
    outcome?;
    found.clock.warn_of_compact_dates(&mut found.notes);
    found.clock.warn_of_other_unit(text, &table, &mut found.notes);
    found.finish(format)
}

/// The format that `columns` imply, where they are, and whether the third has lengths of sessions.
fn given_layout<'a>(
    table: &Table<'a>,
    columns: &TraceColumns,
    format: Option<TraceFormat>,
) -> Result<(TraceFormat, Layout<'a, 3>, bool), Flaw> {
    let TraceColumns { peer, start, end, duration, time, event } = columns;
    let (implied, second, third) = match (start, end, duration, time, event) {
        (Some(start), Some(third), None, None, None) | (Some(start), None, Some(third), None, None) => {
            (TraceFormat::Csv, start, third)
        }
        (None, None, None, Some(time), Some(event)) => (TraceFormat::Log, time, event),
        _ => {
            let fix = "give `peer` with `start` and `end`, with `start` and `duration`, or with `time` and `event`";
            return Err(Flaw::new(format!("`columns` does not say what a row is; {fix}")));
        }
    };
    if format.is_some_and(|format| format != implied) {
        return Err(Flaw::new("these `columns` are not those of this `format`; remove one of the two"));
    }
    let is_heading = |row: &Row, [_, time, _]: [usize; 3]| !is_time_like(row.cell(time));
    Ok((implied, Layout::given(table, [peer, second, third], &is_heading)?, duration.is_some()))
}

fn recognise(table: &Table) -> TraceFormat {
    if fta::has_header(table) {
        TraceFormat::Fta
    } else if rows::has_header(table) {
        TraceFormat::Csv
    } else if joins::event_column(table).is_some() || joins::has_flags(table) {
        TraceFormat::Log
    } else if table.mostly(|row| avt::has_true_count(row) && row.cells.len() != 3) {
        TraceFormat::Avt
    } else if table.mostly(fta::is_event) {
        TraceFormat::Fta
    } else if table.separator == Separator::Spaces && table.mostly(|row| row.width() > 3 && avt::count(row).is_some()) {
        TraceFormat::Avt
    } else {
        TraceFormat::Csv
    }
}
