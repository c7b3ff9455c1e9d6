//! Telling a graph file's format from its content.

use rustc_hash::{FxHashMap, FxHashSet};

use super::counts::Counts;
use super::edge_list::Layout;
use super::{adjacency, gml};
use crate::formats::contents::GraphFormat;
use crate::formats::error::Flaw;
use crate::formats::names::whole_number;
use crate::formats::separator::{content_lines, is_decimal};
use crate::formats::table::{Row, Table};

const CONVERT: &str = "convert it to an edge list, GraphML, GML or Matrix Market";

pub(super) fn format(text: &str, given: Option<GraphFormat>) -> Result<GraphFormat, Flaw> {
    match (given, self_described(text)) {
        // Any text with two words a line passes for a list, so this mistake would go unseen.
        (Some(GraphFormat::EdgeList | GraphFormat::AdjacencyList), Some(GraphFormat::Graphml | GraphFormat::Gml)) => {
            Err(Flaw::new("it is GraphML or GML, not a list; remove the setting `format`"))
        }
        (Some(format), _) | (None, Some(format)) => Ok(format),
        (None, None) => match foreign(text) {
            Some(name) => Err(unread(name)),
            None if adjacency::has_marked_heads(text) => Ok(GraphFormat::AdjacencyList),
            None => list_format(&Table::new(text)?),
        },
    }
}

fn unread(format: &str) -> Flaw {
    Flaw::new(format!("it looks like {format}, which is not read; {CONVERT}"))
}

fn self_described(text: &str) -> Option<GraphFormat> {
    let start = text.trim_start();
    let banner = start.trim_start_matches(['%', ' ']).get(..12);
    if start.starts_with('%') && banner.is_some_and(|word| word.eq_ignore_ascii_case("MatrixMarket")) {
        Some(GraphFormat::MatrixMarket)
    } else if ["<?xml", "<!", "<graph", "<gexf"].iter().any(|tag| start.starts_with(tag)) {
        Some(GraphFormat::Graphml)
    } else {
        gml::opens_graph(text).then_some(GraphFormat::Gml)
    }
}

/// The name of a well-known format that would otherwise be misread as a list.
fn foreign(text: &str) -> Option<&'static str> {
    let is_json = |line: &str| {
        line.starts_with(['{', '[']) && line[1..].trim_start().chars().next().is_none_or(|c| "\"{[".contains(c))
    };
    if content_lines(text).next().is_some_and(|(line, _)| is_json(line)) {
        return Some("JSON");
    }
    content_lines(text).take(20).find_map(|(line, _)| {
        let line = line[..line.floor_char_boundary(200)].to_lowercase();
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["*vertices", ..] => Some("Pajek"),
            ["p", "edge" | "edges" | "sp" | "col" | "max" | "tw", peers, _] if is_decimal(peers) => Some("DIMACS"),
            ["graph" | "digraph" | "strict", ..] if line.contains('{') => Some("Graphviz DOT"),
            [first, second, ..] if second.starts_with('{') && !first.contains([':', ',', ';']) => {
                Some("a multiline adjacency list")
            }
            ["leda.graph"] => Some("LEDA"),
            [only] if only.starts_with(">>graph6<<") || only.starts_with(">>sparse6<<") => Some("graph6"),
            [first, ..] if first.starts_with("nodedef>") => Some("GDF"),
            _ => None,
        }
    })
}

/// An edge list or an adjacency list: a third cell is a weight in one and a neighbour in the other.
fn list_format(table: &Table) -> Result<GraphFormat, Flaw> {
    if is_matrix(table) {
        return Err(unread("an adjacency or latency matrix"));
    } else if is_metis(table)? {
        return Err(unread("METIS"));
    }
    let layout = Layout::of(table);
    let opens_with_sizes = table.sample[0].width() == 3 && Counts::in_row(&table.sample[0]).is_some();
    if layout.header.is_some() || opens_with_sizes {
        return Ok(GraphFormat::EdgeList);
    }
    let skipped = adjacency::rows_above(table)?.max(layout.rows_above.min(table.sample.len() - 1));
    let are_numbered = table.mostly(|row| whole_number(row.cell(0)).is_some());
    let could_be_peer = |cell: &str| match whole_number(cell) {
        Some(_) => are_numbered,
        None => !are_numbered && !is_decimal(cell) && !cell.starts_with(['{', '-', '<']),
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

/// Whether the rows end in a square block of numbers with zeros on its diagonal.
fn is_matrix(table: &Table) -> bool {
    let width = table.usual_width();
    let is_square = |labels: usize, rows: &[Row]| {
        let size = width.saturating_sub(labels);
        let has_zero =
            |(index, row): (usize, &Row)| row.cell(labels + index).parse() == Ok(0.0) && row.width() == width;
        size > 2 && rows.len() >= size.min(16) && rows.iter().enumerate().all(has_zero)
    };
    [0, 1].into_iter().any(|labels| is_square(labels, &table.sample) || is_square(labels, &table.sample[1..]))
}

/// Whether a line of counts is followed by each peer's neighbours, with no word of whose they are.
fn is_metis(table: &Table) -> Result<bool, Flaw> {
    let Some(Counts { peers: Some(peers), edges: Some(edges), .. }) = Counts::in_row(&table.sample[0]) else {
        return Ok(false);
    };
    if table.sample[1..].iter().all(|row| row.width() == 2) {
        return Ok(false);
    }
    let (mut rows, mut cells) = (0, 0);
    table.all_rows(1, |row| {
        rows += 1;
        cells += row.width() as u64;
        Ok(rows <= peers)
    })?;
    Ok(rows == peers && cells == edges.saturating_mul(2))
}
