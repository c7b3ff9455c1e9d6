//! Telling a graph file's format from its content.

use rustc_hash::{FxHashMap, FxHashSet};

use super::counts::Counts;
use super::{adjacency, ends, foreign};
use crate::formats::contents::GraphFormat;
use crate::formats::error::Flaw;
use crate::formats::names::whole_number;
use crate::formats::separator::is_decimal;
use crate::formats::table::Table;
use crate::formats::{gml, json};

pub(super) fn format(text: &str, given: Option<GraphFormat>, has_columns: bool) -> Result<GraphFormat, Flaw> {
    use GraphFormat::{AdjacencyList, EdgeList, Gml, Graphml, Json, MatrixMarket};
    foreign::refuse_tuples(text)?;
    let format = match (given, self_described(text)) {
        // Any text with two words a line passes for a list, so this mistake would go unseen.
        (Some(EdgeList | AdjacencyList), Some(Graphml | Gml | Json)) => {
            return Err(Flaw::new("it is GraphML, GML or JSON, not a list; remove the setting `format`"));
        }
        (Some(format), _) | (None, Some(format)) => format,
        (None, None) if has_columns => EdgeList,
        (None, None) => {
            foreign::refuse_text(text)?;
            if adjacency::has_marked_heads(text) { AdjacencyList } else { list_format(&Table::new(text)?)? }
        }
    };
    if has_columns && matches!(format, Graphml | Gml | MatrixMarket) {
        return Err(Flaw::new("its format says where the links are; remove the setting `columns`"));
    }
    Ok(format)
}

fn self_described(text: &str) -> Option<GraphFormat> {
    let start = text.trim_start();
    let banner = start.trim_start_matches(['%', ' ']).get(..12);
    if start.starts_with('%') && banner.is_some_and(|word| word.eq_ignore_ascii_case("MatrixMarket")) {
        Some(GraphFormat::MatrixMarket)
    } else if ["<?xml", "<!", "<graph", "<gexf"].iter().any(|tag| start.starts_with(tag))
        || start.starts_with('<') && start.split([' ', '>', '\n']).next().is_some_and(|tag| tag.ends_with(":graphml"))
    {
        Some(GraphFormat::Graphml)
    } else if json::is_json(text) {
        Some(GraphFormat::Json)
    } else {
        gml::opens_graph(text).then_some(GraphFormat::Gml)
    }
}

/// An edge list or an adjacency list: a third cell is a weight in one and a neighbour in the other.
fn list_format(table: &Table) -> Result<GraphFormat, Flaw> {
    foreign::refuse_table(table)?;
    let opens_with_sizes = table.sample[0].width() == 3 && Counts::in_row(&table.sample[0]).is_some();
    if ends::named(table).is_some() || opens_with_sizes {
        return Ok(GraphFormat::EdgeList);
    } else if adjacency::named_columns(table).is_some() {
        return Ok(GraphFormat::AdjacencyList);
    }
    let skipped = adjacency::rows_above(table)?.max(ends::headings(table).min(table.sample.len() - 1));
    let are_numbered = table.mostly(|row| whole_number(row.cell(0)).is_some());
    let could_be_peer = |cell: &str| match whole_number(cell) {
        Some(_) => are_numbered,
        None => !are_numbered && !is_decimal(cell) && !cell.starts_with(['{', '-', '<']) && !ends::is_arrow(cell),
    };
    let (mut heads, mut widths) = (FxHashMap::default(), FxHashSet::default());
    let mut first_wide = None;
    // An adjacency list has one row for each peer.
    let could_be_adjacency = table.all_rows(skipped, |row| {
        widths.insert(row.width());
        first_wide = first_wide.or((row.width() > 2).then_some(row.line));
        Ok(row.filled().all(could_be_peer) && heads.insert(row.cells[0].clone(), heads.len()).is_none())
    })?;
    let Some(line) = first_wide.filter(|_| could_be_adjacency) else { return Ok(GraphFormat::EdgeList) };
    if widths.len() > 2 {
        return Ok(GraphFormat::AdjacencyList);
    }
    let (mut arcs, mut has_repeats) = (FxHashSet::default(), false);
    let all_have_rows = table.all_rows(skipped, |row| {
        let from = heads[&row.cells[0]];
        let mut add = |&to: &usize| has_repeats |= to == from || !arcs.insert((from, to));
        Ok(row.filled().skip(1).all(|cell| heads.get(cell).map(&mut add).is_some()))
    })?;
    let is_symmetric = arcs.iter().all(|&(from, to)| arcs.contains(&(to, from)));
    match (widths.len() > 1, all_have_rows && !has_repeats) {
        (false, false) => Ok(GraphFormat::EdgeList),
        (is_ragged, true) if is_ragged || is_symmetric => Ok(GraphFormat::AdjacencyList),
        _ => Err(Flaw::at(
            line,
            "the third cell could be a weight or another neighbour; set format = \"edge-list\" or \"adjacency-list\"",
        )),
    }
}
