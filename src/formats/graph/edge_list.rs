//! Lists with an edge a row.

use super::links::Links;
use crate::actor::Column;
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::{FROM, TO, setting};
use crate::formats::names::Name;
use crate::formats::numbers::{is_decimal, whole_number};
use crate::formats::opening::Opening;
use crate::formats::rows::{Row, Separator};
use crate::formats::table::{ANY, Shape, Table, is_numbering};
use crate::formats::vocabulary::is_missing;

const OR_ADJACENCY: &str = ", or if rows list a peer's neighbours, set format = \"adjacency-list\"";

/// The word that opens a file of KONECT, whose rows are an edge and then any other columns.
pub(super) fn konect_kind(text: &str) -> Option<&str> {
    let kind = text.trim_start().strip_prefix('%')?.split_whitespace().next();
    kind.filter(|kind| ["sym", "asym", "bip"].contains(kind))
}

/// With `is_stated`, the setting `format` says that this is an edge list.
pub(super) fn read(
    opening: &Opening,
    is_stated: bool,
    given: Option<&[&Column]>,
    links: &mut Links,
) -> Result<(), Flaw> {
    let konect = konect_kind(opening.text);
    let is_stated = is_stated || konect.is_some();
    let shape = Shape { roles: &[FROM, TO], spare: if is_stated { ANY } else { 1 }, advice: OR_ADJACENCY };
    let offer_spaces = |flaw| if given.is_none() { offer_spaces(flaw, &opening.rows[0]) } else { flaw };
    let table = Table::open(opening, shape, given, &mut links.notes).map_err(offer_spaces)?;
    let (first, [from, to]) = (&table.first, [table.columns[0], table.columns[1]]);
    let add = |row: &Row, links: &mut Links| {
        let (from, to) = (row.peer(from)?, row.peer(to)?);
        let added = match konect {
            // KONECT numbers each side of a bipartite graph from 1.
            Some("bip") => links.link(&format!("a{from}"), &format!("b{to}")),
            _ => links.link(from, to),
        };
        added.map_err(|cause| row.flaw(cause))
    };
    let has_weights = table.is_by_order && *table.widths.start() > to + 1;
    // With no header, the first row waits until the others show whether it is an edge.
    let first_waits = table.header.is_none() && konect.is_none();
    let (mut weights_could_be_peers, mut is_narrowest) = (has_weights, true);
    let outcome = table.each(&mut |row| {
        if has_weights {
            let weight = row.cell(to + 1);
            if !is_decimal(weight) && !is_missing(weight) && !weight.starts_with('{') {
                return Err(table.not_in_order(row));
            }
            let is_plain = |cell: &str| cell.bytes().all(|byte| byte.is_ascii_digit());
            weights_could_be_peers &= is_plain(row.cell(to)) && is_plain(weight);
        }
        if first_waits && row.line == first.line {
            return Ok(());
        }
        is_narrowest &= row.width() > first.width();
        add(row, links)
    });
    outcome.map_err(offer_spaces)?;
    if weights_could_be_peers {
        let fix = format!("if it is a weight, set format = \"edge-list\"{OR_ADJACENCY}");
        return Err(first.refuse(format!("ends in a number that could be a weight or a peer; {fix}")));
    }
    if first_waits && !take_counts(first, is_narrowest, given.is_some(), links)? {
        if !is_stated {
            refuse_unknown_header(&table, links)?;
        }
        add(first, links)?;
    }
    table.skip_extras(0, &mut links.notes);
    if is_stated { Ok(()) } else { refuse_odd_names(&table, links) }
}

/// Adds the fix for a list whose names hold the mark at which it was split.
fn offer_spaces(mut flaw: Flaw, first: &Row) -> Flaw {
    let fits =
        |row: Result<Row, Flaw>| row.is_ok_and(|row| row.width() == 2 || row.width() == 3 && is_decimal(row.cell(2)));
    let is_unpadded =
        first.text().contains([' ', '\t']) && ![", ", "; "].iter().any(|mark| first.text().contains(mark));
    if first.separator != Separator::Spaces && is_unpadded && first.onward_by(Separator::Spaces).all(fits) {
        flaw.cause = flaw.cause.replacen("; say", "; if spaces part its names, set format = \"ncol\", or say", 1);
    }
    flaw
}

/// Whether the `first` row is `peers edges`, by the `links` of the others. If so, adds the peers that have no edge.
fn take_counts(first: &Row, is_narrowest: bool, has_columns: bool, links: &mut Links) -> Result<bool, Flaw> {
    let (Some(peers), Some(edges), 2) = (whole_number(first.cell(0)), whole_number(first.cell(1)), first.width())
    else {
        return Ok(false);
    };
    let (rows, lowest) = (links.edges.len(), u64::from(!links.names.has("0")));
    let are_within = links.names.list().iter().all(|name| name.number().is_some_and(|it| it - lowest < peers));
    // Some lists give each edge in both directions.
    let edges_hold = rows > 0 && [edges, edges.saturating_mul(2)].contains(&(rows as u64));
    let are_all_named = links.names.len() as u64 == peers;
    if !edges_hold && are_within && are_all_named && edges > peers + 1 && !has_columns {
        let fix = "if the file is whole, put # before it, or if it is an edge, set columns = { from = 1, to = 2 }";
        return Err(first.refuse(format!("looks like the counts of peers and edges, but {rows} edges follow; {fix}")));
    } else if !edges_hold || !are_within && !are_all_named {
        return Ok(false);
    }
    // It is no edge if its second number is beyond all peers, or if edges have more columns.
    let is_no_edge = is_narrowest || edges > peers && !links.names.has(first.cell(1));
    if !is_no_edge && has_columns {
        return Ok(false);
    } else if !is_no_edge {
        let fix = "if it is an edge, set columns = { from = 1, to = 2 }, and if not, put # before it";
        return Err(first.refuse(format!("could be an edge, or the counts of peers and edges; {fix}")));
    } else if are_within {
        links.include_numbers(lowest, peers, rows).map_err(|cause| first.flaw(cause))?;
    }
    links.notes.skip(format!("the counts on line {}", first.line));
    Ok(true)
}

/// A header with unknown names, or pandas' `0,1`, shows only as an edge that touches no other.
fn refuse_unknown_header(table: &Table, links: &Links) -> Result<(), Flaw> {
    let first = &table.first;
    let is_of_pandas = table.is_by_order && is_numbering(first) && first.separator != Separator::Spaces;
    if links.edges.is_empty() || first.filled().any(|cell| is_decimal(cell) && !is_of_pandas || links.names.has(cell)) {
        return Ok(());
    }
    let setting = setting(Some(first), &[FROM, TO], &table.columns);
    let fix = format!("if it is a header, set {setting}, and if it is an edge, set format = \"edge-list\"");
    Err(first.refuse(format!("names no peer of the other rows; {fix}")))
}

/// Refuses a name that is more likely a list of peers or, if no header says that it is a peer, a stray.
fn refuse_odd_names(table: &Table, links: &Links) -> Result<(), Flaw> {
    const MARKS: [char; 3] = [',', ';', '|'];
    // "Washington, DC" has a space after its comma.
    let is_list = |name: &str| {
        let has_peer = || !name.contains(' ') && name.split(MARKS).any(|part| links.names.has(part));
        name.contains(MARKS) && (name.starts_with('[') || has_peer())
    };
    let words = || links.names.list().iter().filter_map(Name::text);
    let are_numbered = 2 * words().count() <= links.names.len();
    let is_stray = |name: &str| table.is_by_order && (are_numbered || name.contains('.') && is_decimal(name));
    let Some(name) = words().find(|name| is_list(name) || is_stray(name)) else { return Ok(()) };
    let cause = match is_list(name) {
        true => "looks like a list; if it is, set format = \"adjacency-list\"",
        false => "is not a whole number, as numbered peers are; correct it",
    };
    let row = table.first.onward().map_while(Result::ok).find(|row| row.filled().any(|cell| cell == name));
    let fix = "or if it is a peer, set format = \"edge-list\"";
    Err(row.as_ref().unwrap_or(&table.first).refuse(format!("has {}, which {cause}, {fix}", quoted(name))))
}
