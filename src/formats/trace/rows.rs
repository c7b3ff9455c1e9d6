//! Traces with a session a row: `peer, start, end`.

use super::clock::is_time_like;
use super::found::{OPEN, has_open_end};
use super::{Found, halves, joins, order, peer_column};
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::{self, Layout};
use crate::formats::table::{Row, Table};
use crate::formats::vocabulary::{column, unit_of};

const START: &str = "start starttime sessionstart started startedat begin join joined jointime joinedat arrival \
    connected connectedat up online firstseen firstsuccessfulvisit from";
const END: &str = "end endtime sessionend ended endedat stop stoptime leave left leavetime leftat departure \
    disconnected disconnectedat down offline lastseen lastsuccessfulvisit until to";
const LENGTH: &str = "duration length sessionlength uptime";
pub(super) const IN_ORDER: &str = "peer = 1, start = 2, end = 3";

/// The columns of starts and of ends, and whether the latter holds lengths instead.
fn times_named_in(row: &Row) -> Option<([usize; 2], bool)> {
    let (end, has_lengths) = column(row, END).map(|end| (end, false)).or(column(row, LENGTH).map(|it| (it, true)))?;
    Some(([column(row, START)?, end], has_lengths)).filter(|_| row.width() > 2)
}

pub(super) fn has_header(table: &Table) -> bool {
    header::find(table, times_named_in).is_some()
}

fn inferred<'a>(table: &Table<'a>, found: &mut Found) -> Result<(Layout<'a, 3>, bool), Flaw> {
    if let Some(header::Header { row, rows_above, columns: (times, has_lengths) }) = header::find(table, times_named_in)
    {
        let roles = ["start", if has_lengths { "duration" } else { "end" }];
        let peer = peer_column::find(table, &row, rows_above, times, roles)?;
        return Ok((Layout { header: Some(row), rows_above, columns: [peer, times[0], times[1]] }, has_lengths));
    }
    let is_heading = |row: &&Row| !is_time_like(row.cell(1)) && !is_time_like(row.cell(2));
    let rows_above = table.sample.iter().take_while(is_heading).count();
    if rows_above == table.sample.len() && rows_above > 1 {
        let fix = format!("say where things are, as in columns = {{ {IN_ORDER} }}");
        return Err(table.sample[0].flaw(format!("the second and third columns hold no times; {fix}")));
    }
    let header = table.sample[..rows_above].last().filter(|row| row.width() == 3);
    if table.usual_width() == 3 {
        order::refuse_others(table, rows_above, header)?;
    }
    if let Some(header) = header {
        let (names, known) =
            (quoted(&header.words()), [peer_column::named(header), column(header, START), column(header, END)]);
        if column(header, LENGTH).is_some()
            || known.into_iter().zip(0..).any(|(own, place)| own.is_some_and(|own| own != place))
        {
            let fix = format!("say where they are, as in columns = {{ {IN_ORDER} }}, or with `duration` for `end`");
            return Err(header.flaw(format!("the columns {names} are not peer, start and end in that order; {fix}")));
        }
        found
            .notes
            .warn(format!("the columns {names} were taken as peer, start and end; if they are not, set `columns`"));
    }
    let header = header.cloned().or_else(|| header::comment_with_unit(table, &[1, 2]).filter(|row| row.width() == 3));
    Ok((Layout { header, rows_above, columns: [0, 1, 2] }, false))
}

/// With the layout of the setting `columns` comes whether its third column holds lengths.
pub(super) fn read<'a>(table: &Table<'a>, given: Option<(Layout<'a, 3>, bool)>, found: &mut Found) -> Result<(), Flaw> {
    let unnamed = if given.is_some() { table.sample.iter().map(Row::width).fold(3, usize::max) } else { 3 };
    let (layout, has_lengths) = given.map_or_else(|| inferred(table, found), Ok)?;
    let width = layout.width(table).unwrap_or(unnamed);
    found.notes.skip_headings(&table.sample[..layout.rows_above]);
    found.notes.skip_some(width.saturating_sub(3), "extra column");
    let ([_, start, end], header) = (layout.columns, layout.header.clone().unwrap_or_default());
    for column in [start, end].into_iter().take(if has_lengths { 1 } else { 2 }) {
        if let Some([_, hours]) = halves::find(table, Some(&header), column).filter(|&[date, _]| date == column) {
            let (date, hours, fix) = (column + 1, hours + 1, "if they belong together, put both in one column");
            found
                .notes
                .warn(format!("the dates of column {date} were read without the times of column {hours}; {fix}"));
        }
    }
    let mut with_own_unit = |column| found.clock.unit(header.cell(column), header.line).map(|unit| (column, unit));
    let [start, end] = if has_lengths {
        [with_own_unit(start)?, with_own_unit(end)?]
    } else {
        found.clock.start_and_end(&header, [start, end])?
    };
    if has_lengths && unit_of(layout.name(2)).is_none() && start.1 != end.1 {
        found
            .notes
            .warn(format!("{} has no unit, and was read as seconds; if it is not, set `unit`", quoted(layout.name(2))));
    }
    let (is_outage, mut first_outage) = (joins::outage_test(table, &header, layout.columns), None);
    table.each_row(layout.rows_above, |row| {
        first_outage = first_outage.or((is_outage(row) && !layout.is_header(row)).then_some(row.line));
        layout.check_width(row, width, IN_ORDER)?;
        let peer = row.cell(layout.columns[0]);
        if layout.is_header(row) {
            return Ok(());
        } else if !has_lengths {
            return found.add_cells(peer, row, [start, end]);
        }
        let start = found.clock.time(row.cell(start.0), row.line, start.1)?;
        let end =
            if has_open_end(row, end.0) { OPEN } else { start + found.clock.span(row.cell(end.0), row.line, end.1)? };
        found.add(peer, start, end, row.line)
    })?;
    if let Some(line) = first_outage {
        let fix = "if such rows are outages, remove them";
        found
            .notes
            .warn(format!("line {line} says that its peer is down, but every row was read as time online; {fix}"));
    }
    Ok(())
}
