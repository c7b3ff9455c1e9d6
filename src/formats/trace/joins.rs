//! Logs with a join or a leave a row: `time, peer, event` or `time, event, peer`.

use super::clock::TIME;
use super::dates::Micros;
use super::events::{self, EVENT};
use super::found::{Found, OPEN};
use crate::actor::Column;
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::{PEER, Role};
use crate::formats::names::Names;
use crate::formats::opening::Opening;
use crate::formats::table::{Shape, Table};
use crate::text::counted;

pub(super) const ROLES: [Role; 3] = [TIME, PEER, EVENT];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Change {
    peer: u32,
    at: Micros,
    is_join: bool,
    line: usize,
}

/// Gives the line at which the table starts.
pub(super) fn read(opening: &Opening, given: Option<&[&Column]>, found: &mut Found) -> Result<usize, Flaw> {
    // Without a header, the event's own word shows which of the two orders it is.
    let is_event_second =
        given.is_none() && opening.header(&ROLES).is_none() && events::is_word(opening.sample().cell(1));
    let (roles, places): (&[Role], _) =
        if is_event_second { (&[TIME, EVENT, PEER], [0, 2, 1]) } else { (&ROLES, [0, 1, 2]) };
    let table = Table::open(opening, Shape { roles, spare: 0, advice: "" }, given, &mut found.notes)?;
    let [time, peer, event] = places.map(|role| table.columns[role]);
    // The date and the time of day may have a column each.
    let is_hour = |cell: &str| cell.split_once(':').is_some_and(|(hour, _)| hour.parse::<u8>().is_ok());
    let halves = table.column("date day").zip(table.column("time"));
    let halves = halves.filter(|&(day, hour)| [day, hour].contains(&time) && is_hour(table.first.cell(hour)));
    table.skip_extras(usize::from(halves.is_some()), &mut found.notes);
    let (unit, one_is_join) =
        (found.clock.unit(table.name(0), table.top())?, events::one_is_join(table.name(places[2])));
    let (mut names, mut changes, units) = (Names::within(""), Vec::new(), table.column("unit units"));
    table.each(&mut |row| {
        units.map_or(Ok(()), |column| found.clock.check_unit(row, column, unit))?;
        let word = row.cell(event);
        let unknown = || {
            row.flaw(format!("{} is neither a join nor a leave; write one of those, or remove the row", quoted(word)))
        };
        let joined = halves.map(|(day, hour)| format!("{} {}", row.cell(day), row.cell(hour)));
        changes.push(Change {
            is_join: events::is_join(word, one_is_join).ok_or_else(unknown)?,
            peer: names.index(row.peer(peer)?).map_err(|cause| row.flaw(cause))?,
            at: found.clock.time(joined.as_deref().unwrap_or(row.cell(time)), row.line, unit)?,
            line: row.line,
        });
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
    Ok(table.top())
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
