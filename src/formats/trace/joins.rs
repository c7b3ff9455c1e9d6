//! Logs with a join or a leave a row: `time, peer, event`.

use super::clock::{Micros, is_time_like};
use super::found::OPEN;
use super::{Found, halves, peer_column};
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::{self, Layout, setting_for};
use crate::formats::names::Names;
use crate::formats::separator::is_decimal;
use crate::formats::table::{Row, Table};
use crate::formats::vocabulary::{column, folded, is_among, words};
use crate::text::counted;

const JOINS: &str = "join joins joined up online connect connected start started arrive arrived arrival login enter";
const LEAVES: &str = "leave leaves left down offline disconnect disconnected stop stopped end depart departed departure \
    logout exit quit crash crashed fail failed";
const UP: &str = "alive available reachable active present";
const DOWN: &str = "dead unavailable unreachable inactive absent outage failure gone away";
const TIME: &str = "time timestamp ts t at when date datetime eventtime";
const EVENT: &str = "event action online up";
const STATUS: &str = "status state type kind event";
const EXAMPLE: &str = "time = 1, peer = 2, event = 3";

fn word_is_join(cell: &str) -> Option<bool> {
    let word = folded(cell);
    is_among(&word, JOINS).then_some(true).or(is_among(&word, LEAVES).then_some(false))
}

fn flag(cell: &str) -> Option<bool> {
    match &*cell.to_ascii_lowercase() {
        "1" | "true" | "t" | "yes" => Some(true),
        "0" | "false" | "f" | "no" => Some(false),
        _ => None,
    }
}

/// Whether a 1 under this name is a join, if the name says: it is under `is_up`, and is not under `offline`.
fn one_is_join(name: &str) -> Option<bool> {
    let has = |lists: [&str; 2]| {
        let is_listed = |word: &str| lists.iter().any(|list| is_among(word, list));
        words(name).any(|word| is_listed(&word) || word.strip_prefix("is").is_some_and(is_listed))
    };
    let (is_up, is_down) = (has([JOINS, UP]), has([LEAVES, DOWN]));
    (is_up != is_down).then(|| is_up != words(name).any(|word| word == "not"))
}

fn is_join(cell: &str, one_is_join: bool) -> Option<bool> {
    match cell {
        "+" | "-" => Some(cell == "+"),
        _ => flag(cell).map(|flag| flag == one_is_join).or_else(|| word_is_join(cell)),
    }
}

/// Tells whether a row of sessions says, in a column other than the `used` ones, that its peer is down.
pub(super) fn outage_test(table: &Table, header: &Row, used: [usize; 3]) -> impl Fn(&Row) -> bool + use<> {
    let meaning = |column: usize| {
        let name = header.cell(column);
        let one_is_up = one_is_join(name).or(words(name).any(|word| is_among(&word, "status state")).then_some(true));
        // Among other numbers, 0 and 1 are counts or codes.
        let has_flags =
            table.body().iter().all(|row| flag(row.cell(column)).is_some() || !is_decimal(row.cell(column)));
        (one_is_up.is_some() || is_among(&folded(name), STATUS)).then_some((column, one_is_up.filter(|_| has_flags)))
    };
    let columns: Vec<_> = (0..header.width()).filter(|column| !used.contains(column)).filter_map(meaning).collect();
    move |row| {
        columns.iter().any(|&(column, one_is_up)| match flag(row.cell(column)) {
            Some(flag) => one_is_up == Some(!flag),
            // Other words for a leave, such as `crashed`, say how a session ended.
            None => [DOWN, "down offline"].iter().any(|list| is_among(&folded(row.cell(column)), list)),
        })
    }
}

/// A header with a column of times, and the other columns that hold 0 and 1.
fn flag_columns<'a>(table: &Table<'a>) -> Option<(Row<'a>, Vec<usize>)> {
    let header::Header { row, columns: time, .. } = header::find(table, |row| column(row, TIME))?;
    let has_flags = |&it: &usize| {
        it != time
            && Some(it) != peer_column::named(&row)
            && table.body().iter().all(|row| flag(row.cell(it)).is_some())
    };
    let columns = (0..row.width()).filter(has_flags).collect();
    Some((row, columns))
}

/// Whether this could be a log of 0 and 1, whatever its header calls them.
pub(super) fn has_flags(table: &Table) -> bool {
    flag_columns(table).is_some_and(|(_, columns)| !columns.is_empty())
}

/// The column that says what happened.
pub(super) fn event_column(table: &Table) -> Option<usize> {
    let by_words =
        (0..table.usual_width().min(32)).find(|&column| table.mostly(|row| word_is_join(row.cell(column)).is_some()));
    by_words
        .or_else(|| header::find(table, |row| column(row, TIME).and(column(row, EVENT))).map(|header| header.columns))
        .or_else(|| {
            let (header, mut columns) = flag_columns(table)?;
            columns.retain(|&column| one_is_join(header.cell(column)).is_some());
            columns.pop().filter(|_| columns.is_empty())
        })
}

fn inferred<'a>(table: &Table<'a>) -> Result<Layout<'a, 3>, Flaw> {
    let unclear = |what: &str| {
        table.sample[0].flaw(format!("it is unclear which column has {what}; say so, as in columns = {{ {EXAMPLE} }}"))
    };
    let event = event_column(table).ok_or_else(|| unclear("the joins and leaves"))?;
    if let Some(header::Header { row, rows_above, columns: time }) = header::find(table, |row| column(row, TIME)) {
        let peer = peer_column::find(table, &row, rows_above, [time, event], ["time", "event"])?;
        let own = halves::find(table, Some(&row), time).unwrap_or([time; 2]);
        if TIME.split(' ').any(|name| column(&row, name).is_some_and(|other| !own.contains(&other))) {
            let [peer, time, event] = [peer, time, event].map(|column| setting_for(Some(&row), column));
            let fix = format!("say which, as in columns = {{ peer = {peer}, time = {time}, event = {event} }}");
            return Err(row.flaw(format!("several columns could have the times; {fix}")));
        }
        return Ok(Layout { header: Some(row), rows_above, columns: [peer, time, event] });
    }
    let others: Vec<usize> = (0..table.usual_width()).filter(|&column| column != event).collect();
    let has_times = |column: usize| table.mostly(|row| is_time_like(row.cell(column)));
    let (peer, time) = match others[..] {
        [peer, time] | [time, peer] if has_times(time) && !has_times(peer) => (peer, time),
        _ => return Err(unclear("the times, and which the peers")),
    };
    let rows_above = table.sample.iter().take_while(|row| !is_time_like(row.cell(time))).count();
    let header = table.sample[..rows_above].last().filter(|row| row.width() == 3).cloned();
    Ok(Layout { header, rows_above, columns: [peer, time, event] })
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Change {
    peer: u32,
    at: Micros,
    is_join: bool,
    line: usize,
}

pub(super) fn read<'a>(table: &Table<'a>, given: Option<Layout<'a, 3>>, found: &mut Found) -> Result<(), Flaw> {
    let layout = given.map_or_else(|| inferred(table), Ok)?;
    let ([peer, time, event], unnamed) = (layout.columns, table.usual_width());
    let (width, line) =
        (layout.width(table).unwrap_or(unnamed), layout.header.as_ref().map_or(0, |header| header.line));
    found.notes.skip_headings(&table.sample[..layout.rows_above]);
    let (split, one_is_join) = (halves::find(table, layout.header.as_ref(), time), one_is_join(layout.name(2)));
    found.notes.skip_some(width.saturating_sub(3 + usize::from(split.is_some())), "extra column");
    let (unit, mut names, mut changes) = (found.clock.unit(layout.name(1), line)?, Names::within(""), Vec::new());
    table.each_row(layout.rows_above, |row: &Row| {
        layout.check_width(row, width, EXAMPLE)?;
        if !layout.is_header(row) {
            let unknown = || {
                row.flaw(format!(
                    "{} is neither a join nor a leave; write one of those, or remove the row",
                    quoted(row.cell(event))
                ))
            };
            let joined = split.map(|columns| halves::joined(row, columns));
            changes.push(Change {
                is_join: is_join(row.cell(event), one_is_join.unwrap_or(true)).ok_or_else(unknown)?,
                peer: names.index(row.cell(peer)).map_err(|cause| row.flaw(cause))?,
                at: found.clock.time(joined.as_deref().unwrap_or(row.cell(time)), row.line, unit)?,
                line: row.line,
            });
        }
        Ok(())
    })?;
    changes.sort_unstable();
    let (beginning, mut early) = (changes.iter().map(|change| change.at).min().unwrap_or(0), 0);
    for own in changes.chunk_by_mut(|a, b| a.peer == b.peer) {
        let name = names.list()[own[0].peer as usize].to_string();
        let leaves_first = !own[0].is_join && own.get(1).is_none_or(|next| next.at > own[0].at);
        early += usize::from(leaves_first);
        add_sessions(&name, own, leaves_first.then_some(beginning), found)?;
    }
    if early > 0 {
        found.notes.warn(format!(
            "it has {} whose first event is a leave; such a peer is online from its start",
            counted(early, "peer")
        ));
    }
    Ok(())
}

/// Pairs one peer's joins and leaves, given `since` when it is online before them.
fn add_sessions(peer: &str, changes: &mut [Change], mut since: Option<Micros>, found: &mut Found) -> Result<(), Flaw> {
    let mut last_line = 0;
    for instant in changes.chunk_by_mut(|a, b| a.at == b.at) {
        // Of a leave and a join at one instant, the one that can happen comes first.
        if since.is_none() {
            instant.reverse();
        }
        for &mut Change { at, is_join, line, .. } in instant {
            match (since.take(), is_join) {
                (None, true) => since = Some(at),
                (Some(start), false) => found.add(peer, start, at, line)?,
                _ => {
                    let (does, lacks) = if is_join { ("joins", "leave") } else { ("leaves", "join") };
                    let cause = format!("{} {does} here, and on line {last_line} before that", quoted(peer));
                    return Err(Flaw::at(line, format!("{cause}; add the {lacks} between them, or remove one")));
                }
            }
            last_line = line;
        }
    }
    since.map_or(Ok(()), |start| found.add(peer, start, OPEN, last_line))
}
