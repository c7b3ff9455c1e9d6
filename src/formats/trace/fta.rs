//! The Failure Trace Archive's `event_trace.tab`: an interval a row, in which a component of a
//! node was available (type 1) or not (type 0).

use rustc_hash::{FxHashMap, FxHashSet};

use super::clock::{TIME, is_time_like};
use super::found::Found;
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::{PEER, Role, known, named};
use crate::formats::numbers::whole_number;
use crate::formats::opening::Opening;
use crate::formats::rows::Row;
use crate::text::counted;

pub(super) const ROLES: [Role; 4] = [
    Role { names: "nodeid nodename", ..PEER },
    Role { names: "eventtype", vague_names: "", ..PEER },
    Role { names: "eventstarttime starttime", ..TIME },
    Role { names: "eventstoptime eventendtime stoptime endtime", ..TIME },
];
/// Where those are without a header.
const IN_ORDER: [usize; 4] = [2, 5, 6, 7];
/// The columns that a header may lack, and where they are without one.
const OPTIONAL: [(&str, usize); 3] = [("componentid", 1), ("platformid", 3), ("nodename", 4)];

/// What the table says of one node.
struct Node {
    name: String,
    /// A node is up or down with the lowest-numbered of its components.
    component: String,
}

pub(super) fn is_event(row: &Row) -> bool {
    let [_, kind, start, end] = IN_ORDER.map(|column| row.cell(column));
    matches!(whole_number(kind), Some(0 | 1)) && is_time_like(start) && is_time_like(end) && row.width() <= 9
}

/// Gives the line at which the table starts.
pub(super) fn read(opening: &Opening, found: &mut Found) -> Result<usize, Flaw> {
    let header = opening.header(&ROLES);
    let columns = header.and_then(|header| known(header, &ROLES)).unwrap_or(IN_ORDER.into());
    let [node, kind, start, end] = [0, 1, 2, 3].map(|role| columns[role]);
    let [component, platform, name] = OPTIONAL.map(|(name, place)| header.map_or(Some(place), |it| named(it, name)));
    let top = header.map_or(0, |header| header.line);
    let [start_name, end_name] = [start, end].map(|column| header.map_or("", |header| header.cell(column)));
    let units = found.clock.units_of_ends([start_name, end_name], top)?;
    let headings = opening.rows.partition_point(|row| row.line <= top);
    found.notes.skip_comments(opening.text);
    found.notes.skip_headings(&opening.rows[..headings]);
    let rows =
        opening.rows.get(headings).ok_or_else(|| Flaw::at(top, "no rows of data follow this heading; add them"))?;

    let optional = |row: &Row, column: Option<usize>| column.map_or("", |column| row.cell(column)).to_owned();
    let key = |row: &Row| (optional(row, platform), row.cell(node).to_owned());
    let mut nodes = FxHashMap::default();
    for row in rows.onward() {
        let row = row?;
        row.refuse_totals()?;
        if columns.iter().any(|&column| column >= row.cells.len()) {
            return Err(row.refuse("lacks columns of the archive's `event_trace.tab`; complete or remove the row"));
        }
        let node = || Node { name: optional(&row, name), component: optional(&row, component) };
        let (known, other) = (nodes.entry(key(&row)).or_insert_with(node), node());
        if (other.component.len(), &other.component, &other.name)
            < (known.component.len(), &known.component, &known.name)
        {
            *known = other;
        }
    }
    name_by_id_if_needed(&mut nodes);

    let (mut outages, mut of_other_components, mut of_other_types) = (0, 0, 0);
    for row in rows.onward() {
        let row = row?;
        let node = &nodes[&key(&row)];
        match whole_number(row.cell(kind)) {
            Some(0 | 1) if optional(&row, component) != node.component => of_other_components += 1,
            Some(0) => outages += 1,
            Some(1) => found.add_cells(&node.name, &row, [(start, units[0]), (end, units[1])])?,
            Some(_) => of_other_types += 1,
            None => {
                let fix = "write 1 for available or 0 for unavailable";
                return Err(row.flaw(format!("{} is not an event type; {fix}", quoted(row.cell(kind)))));
            }
        }
    }
    found.notes.skip_some(outages, "unavailability event");
    if of_other_types > 0 {
        found.notes.warn(format!("it has {} of another type than 0 and 1, left out", counted(of_other_types, "event")));
    }
    if of_other_components > 0 {
        let events = counted(of_other_components, "event");
        found.notes.warn(format!("each node follows its lowest component, which leaves out {events} of others"));
    }
    Ok(top)
}

/// Many tables leave the names out, or repeat them.
fn name_by_id_if_needed(nodes: &mut FxHashMap<(String, String), Node>) {
    let names: FxHashSet<&str> = nodes.values().map(|node| node.name.as_str()).collect();
    if names.len() == nodes.len() && !["", "NULL", "\\N"].iter().any(|none| names.contains(none)) {
        return;
    }
    let platforms = nodes.keys().map(|(platform, _)| platform).collect::<FxHashSet<_>>().len();
    for ((platform, id), node) in nodes {
        node.name = if platforms > 1 { format!("{platform}-{id}") } else { id.clone() };
    }
}
