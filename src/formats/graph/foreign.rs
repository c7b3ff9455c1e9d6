//! Formats of graphs that are not read, and that have no mark to tell them from a list.

use crate::formats::error::Flaw;
use crate::formats::foreign::{self, unread};
use crate::formats::numbers::whole_number;
use crate::formats::opening::Opening;
use crate::formats::rows::{Row, Separator};

const WANTED: &str = "an edge list, JSON, GraphML or GML";

/// Refuses what would pass for a list. With `is_open`, nothing says that it is one.
pub(super) fn refuse_lookalikes(opening: &Opening, is_open: bool) -> Result<(), Flaw> {
    let first = &opening.rows[0];
    if first.text().starts_with('(')
        && first.text().split_once(')').is_some_and(|(tuple, rest)| tuple.contains(',') && rest.len() > 1)
    {
        let fix = "number them before saving, with NetworkX's `convert_node_labels_to_integers`";
        Err(first.refuse(format!("has tuples as peers; {fix}")))
    } else if opening.rows.iter().any(is_neighbour_with_attributes) {
        Err(unread("NetworkX's multiline adjacency list", WANTED))
    } else if let Some(edges) = inet_edges(opening) {
        Err(unread("Inet's format", &format!("an edge list: keep its last {edges} lines, and set format = \"ncol\"")))
    } else if is_open && let Some(name) = foreign::name(opening.text).or(is_lgl(opening.text).then_some("LGL")) {
        Err(unread(name, &format!("{WANTED}, or if its rows are edges, set format = \"edge-list\"")))
    } else {
        Ok(())
    }
}

/// Why a list could not be read: that it is in another format, if it is, and else the `flaw` itself.
pub(super) fn explain(flaw: Flaw, opening: &Opening) -> Flaw {
    if is_metis(&opening.rows[0]) {
        unread("METIS", WANTED)
    } else if is_matrix(&opening.rows) || is_matrix(&opening.rows[1..]) {
        unread("an adjacency or latency matrix", WANTED)
    } else {
        foreign::explain(flaw, opening.text, WANTED)
    }
}

/// Whether a row is one name and a Python dictionary, as in `7 {'weight': 4}`.
fn is_neighbour_with_attributes(row: &Row) -> bool {
    let is_dictionary = |rest: &str| rest == "{}" || rest.starts_with("{'") && rest.contains("': ");
    row.text()
        .trim_end()
        .split_once(' ')
        .is_some_and(|(name, rest)| !name.contains([':', ',', '\t']) && is_dictionary(rest))
}

/// The rows after the `first`, split at spaces.
fn below<'a>(first: &Row<'a>) -> impl Iterator<Item = Row<'a>> + use<'a> {
    first.onward_by(Separator::Spaces).skip(1).map_while(Result::ok)
}

/// Inet writes `peers edges`, then `peer x y` for each peer from 0, and then `from to weight` for each edge.
fn inet_edges(opening: &Opening) -> Option<u64> {
    let first = Some(&opening.rows[0]).filter(|first| first.width() == 2)?;
    let (peers, edges) = (whole_number(first.cell(0)).filter(|&it| it > 0)?, whole_number(first.cell(1))?);
    let fits = |(row, place): &(Row, u64)| row.width() == 3 && (*place >= peers || row.cell(0) == place.to_string());
    (below(first).zip(0..).take_while(fits).count() as u64 == peers.checked_add(edges)?).then_some(edges)
}

/// METIS writes `peers edges`, and then each peer's neighbours with no word of whose they are.
fn is_metis(first: &Row) -> bool {
    let (Some(peers), Some(edges)) = (whole_number(first.cell(0)), whole_number(first.cell(1))) else { return false };
    let (rows, cells) = below(first).fold((0, 0), |(rows, cells), row| (rows + 1, cells + row.width() as u64));
    let is_uneven = below(first).any(|row| row.width() != 2);
    // Each edge is listed at both its ends, and a third count ends in 1 if edges have weights.
    is_uneven && rows <= peers && cells == edges.saturating_mul(if first.cell(2).ends_with('1') { 4 } else { 2 })
}

/// In LGL, `# a` heads rows that each have a neighbour of `a`, and perhaps a weight.
fn is_lgl(text: &str) -> bool {
    let lines: Vec<Vec<&str>> = text.lines().take(1_000).map(|it| it.split_whitespace().take(3).collect()).collect();
    let starts_row = |name: &str| lines.iter().any(|line| line.first() == Some(&name));
    let heads_others = |pair: &[Vec<&str>]| match (&pair[0][..], &pair[1][..]) {
        (["#", head], [other] | [other, _]) => *other != "#" && other != head && starts_row(head),
        _ => false,
    };
    matches!(lines[0][..], ["#", _]) && lines[1..].windows(2).any(heads_others)
}

/// Whether the `rows` have zeros on a diagonal, after any column of names.
fn is_matrix(rows: &[Row]) -> bool {
    let has_zeros = |first| rows.iter().zip(first..).all(|(row, own)| row.cell(own).parse() == Ok(0.0));
    rows.len() > 2 && (has_zeros(0) || has_zeros(1))
}
