//! Traces with a session a row: `peer, start, end`.

use super::Log;
use super::clock::is_time_like;
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::{self, check_width, column, unit_of};
use crate::formats::table::{Row, Table};

const PEER: [&str; 13] = [
    "peer", "peerid", "peername", "node", "nodeid", "nodename", "host", "hostid", "hostname", "name", "user", "ip",
    "id",
];
const START: [&str; 14] = [
    "start",
    "starttime",
    "sessionstart",
    "started",
    "startedat",
    "begin",
    "join",
    "joined",
    "jointime",
    "arrival",
    "up",
    "online",
    "firstseen",
    "from",
];
const END: [&str; 16] = [
    "end",
    "endtime",
    "sessionend",
    "ended",
    "endedat",
    "stop",
    "stoptime",
    "leave",
    "left",
    "leavetime",
    "departure",
    "down",
    "offline",
    "lastseen",
    "until",
    "to",
];
const LENGTH: [&str; 4] = ["duration", "length", "sessionlength", "uptime"];

struct Columns {
    peer: usize,
    start: usize,
    /// The column of ends, or of lengths.
    end: usize,
    end_is_length: bool,
}

impl Columns {
    const IN_ORDER: Self = Self { peer: 0, start: 1, end: 2, end_is_length: false };

    fn named_in(row: &Row) -> Option<Self> {
        let start = column(row, &START)?;
        let (end, end_is_length) =
            column(row, &END).map(|end| (end, false)).or(column(row, &LENGTH).map(|length| (length, true)))?;
        let other = (0..row.width()).find(|&other| other != start && other != end && !row.cell(other).is_empty());
        Some(Self { peer: column(row, &PEER).or(other)?, start, end, end_is_length })
    }
}

pub(super) fn has_header(table: &Table) -> bool {
    header::find(table, Columns::named_in).is_some()
}

pub(super) fn read(table: &Table, log: &mut Log) -> Result<(), Flaw> {
    let (header, rows_above, columns) = match header::find(table, Columns::named_in) {
        Some(found) => (Some(found.row), found.rows_above, found.columns),
        None => {
            let is_heading = |row: &&Row| !is_time_like(row.cell(1)) && !is_time_like(row.cell(2));
            let rows_above = table.sample.iter().take_while(is_heading).count();
            let header = table.sample[..rows_above].last().filter(|row| row.width() == 3);
            if let Some(header) = header {
                log.notes.warn(format!("the columns {} were taken as peer, start and end", quoted(&header.words())));
            }
            (header.cloned(), rows_above, Columns::IN_ORDER)
        }
    };
    let width = header.as_ref().map_or(3, Row::width);
    log.notes.skip_headings(&table.sample[..rows_above]);
    log.notes.skip_some(width - 3, "extra column");
    let unit = |column| header.as_ref().and_then(|header| unit_of(header.cell(column))).unwrap_or(1.0);
    let [start, end] = [columns.start, columns.end].map(|column| (column, unit(column)));
    table.each_row(rows_above, |row| {
        check_width(row, width, "peer, start, end")?;
        let peer = row.cell(columns.peer);
        if !columns.end_is_length {
            return log.add_cells(peer, row, [start, end]);
        }
        let start = log.clock.time(row.cell(start.0), row.line, start.1)?;
        let length = log.clock.span(row.cell(end.0), row.line, end.1)?;
        log.add(peer, start, start + length, row.line)
    })
}
