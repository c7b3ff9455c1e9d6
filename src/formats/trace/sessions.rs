//! Traces with a session a row: `peer, start, end`.

use super::clock::{TIME, is_open_end};
use super::events::{self, EVENT};
use super::found::{Found, OPEN};
use crate::actor::Column;
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::{PEER, Role};
use crate::formats::opening::Opening;
use crate::formats::table::{Shape, Table};
use crate::formats::vocabulary::{is_among, unit_of, words};

const START: Role = Role {
    key: "start",
    names: "start starttime sessionstart started startedat begin join joined jointime joinedat arrival connected \
            connectedat firstseen firstsuccessfulvisit from",
    vague_names: "up online",
    ..TIME
};
const END: Role = Role {
    key: "end",
    names: "end endtime sessionend ended endedat stop stoptime leave left leavetime leftat departure disconnected \
            disconnectedat lastseen lastsuccessfulvisit until to",
    vague_names: "down offline",
    ..TIME
};
const LENGTH: Role = Role { key: "duration", names: "duration length sessionlength uptime", ..TIME };

const WITH_ENDS: Shape = Shape {
    roles: &[PEER, START, END],
    spare: 0,
    advice: "; for lengths of sessions, `columns` takes `duration` in place of `end`",
};
const WITH_LENGTHS: Shape = Shape {
    roles: &[PEER, START, LENGTH],
    spare: 0,
    advice: "; for ends of sessions, `columns` takes `end` in place of `duration`",
};

pub(super) fn has_header(opening: &Opening) -> bool {
    [WITH_ENDS, WITH_LENGTHS].iter().any(|shape| opening.header(shape.roles).is_some())
}

/// Whether a header gives lengths. Of an unknown header, this only decides what its refusal offers first.
fn names_lengths(opening: &Opening) -> bool {
    let first = &opening.rows[0];
    let speaks_of_lengths = words(first.text()).iter().any(|it| is_among(it, "for duration dur length len lasted"));
    opening.header(WITH_ENDS.roles).is_none()
        && (opening.header(WITH_LENGTHS.roles).is_some() || speaks_of_lengths && opening.is_heading(first))
}

/// With the setting `columns` comes whether it `has_lengths`. Gives the line at which the table starts.
pub(super) fn read(
    opening: &Opening,
    given: Option<&[&Column]>,
    has_lengths: Option<bool>,
    found: &mut Found,
) -> Result<usize, Flaw> {
    let has_lengths = has_lengths.unwrap_or_else(|| names_lengths(opening));
    let table = Table::open(opening, if has_lengths { WITH_LENGTHS } else { WITH_ENDS }, given, &mut found.notes)?;
    table.skip_extras(0, &mut found.notes);
    let ([peer, start, end], top) = ([0, 1, 2].map(|role| table.columns[role]), table.top());
    let names = [table.name(1), table.name(2)];
    let units = match has_lengths {
        true => [found.clock.unit(names[0], top)?, found.clock.unit(names[1], top)?],
        false => found.clock.units_of_ends(names, top)?,
    };
    if unit_of(names[1]).is_none() && units[0] != units[1] {
        let fix = "add one to its name, as in duration_s, or if both have the same, set `unit`";
        return Err(Flaw::at(top, format!("the starts have a unit, and {} has none; {fix}", quoted(names[1]))));
    }
    let status = table.header.as_ref().and_then(|header| {
        let column = EVENT.column_in(header, false).filter(|column| !table.columns.contains(column))?;
        Some((column, header.cell(column)))
    });
    let unit_column = table.column("unit units");
    table.each(&mut |row| {
        unit_column.map_or(Ok(()), |column| found.clock.check_unit(row, column, units[1]))?;
        if status.is_some_and(|(column, name)| events::is_outage(name, row.cell(column))) {
            return Err(row.refuse("says that its peer is down, but a row is time online; remove such rows"));
        } else if !has_lengths {
            return found.add_cells(row.peer(peer)?, row, [(start, units[0]), (end, units[1])]);
        }
        let (start, length) = (found.clock.time(row.cell(start), row.line, units[0])?, row.cell(end));
        let end = if is_open_end(length) { OPEN } else { start + found.clock.span(length, row.line, units[1])? };
        found.add(row.peer(peer)?, start, end, row.line)
    })?;
    Ok(top)
}
