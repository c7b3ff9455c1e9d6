//! The Failure Trace Archive's `event_trace.tab`: an interval a row, in which a component of a
//! node was available (type 1) or not (type 0).

use rustc_hash::{FxHashMap, FxHashSet};

use super::Found;
use super::clock::is_time_like;
use crate::formats::error::{Flaw, quoted};
use crate::formats::header;
use crate::formats::names::whole_number;
use crate::formats::table::{Row, Table};
use crate::formats::vocabulary::column;
use crate::text::counted;

struct Columns {
    component: Option<usize>,
    node: usize,
    platform: Option<usize>,
    name: Option<usize>,
    kind: usize,
    start: usize,
    end: usize,
}

impl Columns {
    const IN_ORDER: Self =
        Self { component: Some(1), node: 2, platform: Some(3), name: Some(4), kind: 5, start: 6, end: 7 };

    fn named_in(row: &Row) -> Option<Self> {
        Some(Self {
            component: column(row, "componentid"),
            node: column(row, "nodeid nodename")?,
            platform: column(row, "platformid"),
            name: column(row, "nodename"),
            kind: column(row, "eventtype")?,
            start: column(row, "eventstarttime starttime")?,
            end: column(row, "eventstoptime eventendtime stoptime endtime")?,
        })
    }
}

/// What the table says of one node.
struct Node {
    name: String,
    /// A node is up or down with the lowest-numbered of its components.
    component: String,
}

pub(super) fn has_header(table: &Table) -> bool {
    header::find(table, Columns::named_in).is_some()
}

pub(super) fn is_event(row: &Row) -> bool {
    let Columns { kind, start, end, .. } = Columns::IN_ORDER;
    matches!(whole_number(row.cell(kind)), Some(0 | 1))
        && is_time_like(row.cell(start))
        && is_time_like(row.cell(end))
        && row.width() <= 9
}

pub(super) fn read(table: &Table, found: &mut Found) -> Result<(), Flaw> {
    let (header, rows_above, columns) = match header::find(table, Columns::named_in) {
        Some(header) => (header.row, header.rows_above, header.columns),
        None => {
            let is_title = |row: &&Row| whole_number(row.cell(0)).is_none() && !is_event(row);
            let titles = table.sample.iter().take_while(is_title).count();
            (Row::default(), titles, Columns::IN_ORDER)
        }
    };
    let times = found.clock.start_and_end(&header, [columns.start, columns.end])?;
    found.notes.skip_headings(&table.sample[..rows_above]);
    let optional = |row: &Row, column: Option<usize>| column.map_or("", |column| row.cell(column)).to_owned();
    let key = |row: &Row| (optional(row, columns.platform), row.cell(columns.node).to_owned());
    let mut nodes = FxHashMap::default();
    table.each_row(rows_above, |row| {
        let node = || Node { name: optional(row, columns.name), component: optional(row, columns.component) };
        let (known, other) = (nodes.entry(key(row)).or_insert_with(node), node());
        if (other.component.len(), &other.component, &other.name)
            < (known.component.len(), &known.component, &known.name)
        {
            *known = other;
        }
        Ok(())
    })?;
    name_by_id_if_needed(&mut nodes);

    let (mut outages, mut of_other_components, mut of_other_types) = (0, 0, 0);
    table.each_row(rows_above, |row| {
        let node = &nodes[&key(row)];
        match whole_number(row.cell(columns.kind)) {
            Some(0 | 1) if optional(row, columns.component) != node.component => of_other_components += 1,
            Some(0) => outages += 1,
            Some(1) => found.add_cells(&node.name, row, times)?,
            Some(_) => of_other_types += 1,
            None => {
                let kind = quoted(row.cell(columns.kind));
                return Err(
                    row.flaw(format!("{kind} is not an event type; write 1 for available or 0 for unavailable"))
                );
            }
        }
        Ok(())
    })?;
    found.notes.skip_some(outages, "unavailability event");
    if of_other_types > 0 {
        found.notes.warn(format!("it has {} of another type than 0 and 1, left out", counted(of_other_types, "event")));
    }
    if of_other_components > 0 {
        let events = counted(of_other_components, "event");
        found.notes.warn(format!("each node follows its lowest component, which leaves out {events} of others"));
    }
    Ok(())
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
