//! The Failure Trace Archive's `event_trace.tab`: an interval a row, in which a component of a
//! node was available (type 1) or not (type 0).

use rustc_hash::{FxHashMap, FxHashSet};

use super::Log;
use super::clock::is_time_like;
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::{self, column};
use crate::formats::names::whole_number;
use crate::formats::table::{Row, Table};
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
            component: column(row, &["componentid"]),
            node: column(row, &["nodeid", "nodename"])?,
            platform: column(row, &["platformid"]),
            name: column(row, &["nodename"]),
            kind: column(row, &["eventtype"])?,
            start: column(row, &["eventstarttime", "starttime"])?,
            end: column(row, &["eventstoptime", "eventendtime", "stoptime", "endtime"])?,
        })
    }
}

/// What the table says of one node.
struct Node {
    name: String,
    /// A node is up or down with the first of its components in the table.
    component: String,
}

pub(super) fn has_header(table: &Table) -> bool {
    header::find(table, Columns::named_in).is_some()
}

pub(super) fn is_event(row: &Row) -> bool {
    let Columns { kind, start, end, .. } = Columns::IN_ORDER;
    matches!(row.cell(kind), "0" | "1")
        && is_time_like(row.cell(start))
        && is_time_like(row.cell(end))
        && row.width() <= 9
}

pub(super) fn read(table: &Table, log: &mut Log) -> Result<(), Flaw> {
    let (rows_above, columns) = match header::find(table, Columns::named_in) {
        Some(found) => (found.rows_above, found.columns),
        None => (table.sample.iter().take_while(|row| whole_number(row.cell(0)).is_none()).count(), Columns::IN_ORDER),
    };
    log.notes.skip_headings(&table.sample[..rows_above]);
    let optional = |row: &Row, column: Option<usize>| column.map_or("", |column| row.cell(column)).to_owned();
    let key = |row: &Row| (optional(row, columns.platform), row.cell(columns.node).to_owned());
    let mut nodes = FxHashMap::default();
    table.each_row(rows_above, |row| {
        let node = || Node { name: optional(row, columns.name), component: optional(row, columns.component) };
        nodes.entry(key(row)).or_insert_with(node);
        Ok(())
    })?;
    name_by_id_if_needed(&mut nodes);

    let (mut outages, mut of_other_components) = (0, 0);
    table.each_row(rows_above, |row| {
        let node = &nodes[&key(row)];
        match whole_number(row.cell(columns.kind)) {
            Some(0 | 1) if optional(row, columns.component) != node.component => of_other_components += 1,
            Some(0) => outages += 1,
            Some(1) => log.add_cells(&node.name, row, [(columns.start, 1.0), (columns.end, 1.0)])?,
            _ => {
                let kind = quoted(row.cell(columns.kind));
                return Err(
                    row.flaw(format!("{kind} is not an event type; write 1 for available or 0 for unavailable"))
                );
            }
        }
        Ok(())
    })?;
    log.notes.skip_some(outages, "unavailability event");
    if of_other_components > 0 {
        let events = counted(of_other_components, "event");
        log.notes.warn(format!("each node follows its first component, which leaves out {events} of others"));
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
