//! Churn traces: when each peer was online.

mod avt;
mod clock;
mod dates;
mod events;
mod found;
mod fta;
mod joins;
mod sessions;

use std::path::Path;

use super::columns::TraceColumns;
use super::contents::{Sessions, TraceFormat, TraceSettings};
use super::error::{Flaw, InputError};
use super::foreign;
use super::json::is_json;
use super::notes::Notes;
use super::numbers::is_decimal;
use super::opening::Opening;
use super::rows::Separator;
use super::text::read_data;
use crate::actor::Column;
use clock::Clock;
use found::Found;

const WANTED: &str = "rows of `peer,start,end`";

/// Reads a trace in the format of the `settings`, or else in the one that its content shows.
pub(crate) fn read_sessions(path: &Path, settings: TraceSettings<'_>) -> Result<Sessions, InputError> {
    read_data(path, |text, notes| parse(text, settings, notes).map_err(|flaw| foreign::explain(flaw, text, WANTED)))
}

fn parse(text: &str, settings: TraceSettings<'_>, notes: Notes) -> Result<Sessions, Flaw> {
    if is_json(text) {
        return Err(foreign::unread("JSON", WANTED));
    }
    let opening = Opening::of(text, None)?;
    // The published formats pad their rows with tabs and spaces alike.
    let is_padded = opening.rows.iter().any(|row| row.separator == Separator::Mark(b'\t'));
    let spaced = is_padded.then(|| Opening::of(text, Some(Separator::Spaces)).ok()).flatten();
    let spaced = spaced.as_ref().unwrap_or(&opening);
    let given = settings.columns.map(|columns| wanted(columns, settings.format)).transpose()?;
    let format = given.map(|(format, _)| format).or(settings.format).unwrap_or_else(|| recognise(&opening, spaced));
    let columns = given.as_ref().map(|(_, columns)| &columns[..]);
    let mut found = Found::new(text, Clock::new(&opening, settings), notes);
    let top = match format {
        TraceFormat::Avt => avt::read(spaced, &mut found),
        TraceFormat::Fta => fta::read(spaced, &mut found),
        TraceFormat::Log => joins::read(&opening, columns, &mut found),
        TraceFormat::Csv => {
            sessions::read(&opening, columns, settings.columns.map(|it| it.duration.is_some()), &mut found)
        }
    }?;
    found.clock.check_prose(&opening, top)?;
    found.finish(format)
}

/// The format that `columns` imply, and the columns in that format's order.
fn wanted(columns: &TraceColumns, format: Option<TraceFormat>) -> Result<(TraceFormat, [&Column; 3]), Flaw> {
    let TraceColumns { peer, start, end, duration, time, event } = columns;
    let wanted = match (start, end, duration, time, event) {
        (Some(start), Some(third), None, None, None) | (Some(start), None, Some(third), None, None) => {
            (TraceFormat::Csv, [peer, start, third])
        }
        (None, None, None, Some(time), Some(event)) => (TraceFormat::Log, [time, peer, event]),
        _ => {
            let fix = "give `peer` with `start` and `end`, with `start` and `duration`, or with `time` and `event`";
            return Err(Flaw::new(format!("`columns` does not say what a row is; {fix}")));
        }
    };
    if format.is_some_and(|format| format != wanted.0) {
        return Err(Flaw::new("these `columns` are not those of this `format`; remove one of the two"));
    }
    Ok(wanted)
}

/// By its header, or else by its first row of data.
fn recognise(opening: &Opening, spaced: &Opening) -> TraceFormat {
    let (sample, words) = (opening.sample(), spaced.sample());
    // The published formats have no header but the archive's, and no name with a space.
    let has_header =
        opening.rows.iter().any(|row| row.line < sample.line && row.filled().count() + 1 >= sample.width());
    if spaced.header(&fta::ROLES).is_some() {
        TraceFormat::Fta
    } else if sessions::has_header(opening) {
        TraceFormat::Csv
    } else if opening.header(&joins::ROLES).is_some() || sample.filled().any(events::is_word) {
        TraceFormat::Log
    } else if has_header || sample.separator != Separator::Spaces && sample.cell(0) != words.cell(0) {
        TraceFormat::Csv
    } else if avt::has_true_count(words) && (words.width() > 2 || sample.cells.len() == 2) {
        // `a,0,` is an open session, and not a peer without any.
        TraceFormat::Avt
    } else if fta::is_event(words) {
        TraceFormat::Fta
    } else if words.separator == Separator::Spaces && words.width() > 3 && words.filled().skip(1).all(is_decimal) {
        // Its reader refuses it for a wrong count, and offers `columns` too.
        TraceFormat::Avt
    } else {
        TraceFormat::Csv
    }
}
