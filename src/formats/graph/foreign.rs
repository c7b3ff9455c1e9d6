//! Formats of graphs that are not read, and would otherwise be misread as lists.

use rustc_hash::FxHashSet;

use crate::formats::error::Flaw;
use crate::formats::names::whole_number;
use crate::formats::separator::{content_lines, is_decimal};
use crate::formats::table::{Row, Table};

fn unread(format: &str) -> Flaw {
    Flaw::new(format!("it looks like {format}, which is not read; convert it to an edge list, JSON, GraphML or GML"))
}

pub(super) fn refuse_text(text: &str) -> Result<(), Flaw> {
    if is_lgl(text) {
        let fix = "convert it to an edge list, or if its rows are edges, set format = \"edge-list\"";
        return Err(Flaw::new(format!("it looks like LGL, where `# a` heads the neighbours of a; {fix}")));
    }
    crate::formats::foreign::name(text).map_or(Ok(()), |name| Err(unread(name)))
}

/// Refuses rows such as `(0, 0) (0, 1)`, which no `format` splits into the right names.
pub(super) fn refuse_tuples(text: &str) -> Result<(), Flaw> {
    let has_tuples = |line: &str| line.starts_with('(') && line.split_once(") (").is_some_and(|it| it.0.contains(','));
    let Some((_, line)) = content_lines(text).next().filter(|(line, _)| has_tuples(line)) else { return Ok(()) };
    let fix = "number them before saving, with `convert_node_labels_to_integers`";
    Err(Flaw::at(line, format!("the peers are tuples, as in NetworkX's grids; {fix}")))
}

/// Whether comments of one word each name a peer, over rows of a neighbour and perhaps a weight.
fn is_lgl(text: &str) -> bool {
    let (mut heads, mut neighbours, mut could_be_edges) = (Vec::new(), FxHashSet::default(), false);
    for line in text.lines().take(10_000) {
        match line.split_whitespace().take(3).collect::<Vec<_>>()[..] {
            [] => {}
            ["#", head] => heads.push(head),
            [name, ref weight @ ..]
                if heads.last().is_some_and(|head| *head != name)
                    && weight.len() < 2
                    && weight.iter().all(|it| is_decimal(it)) =>
            {
                neighbours.insert(name);
                could_be_edges |= is_decimal(name) || weight.is_empty();
            }
            _ => return false,
        }
    }
    heads.len() > 1
        && !neighbours.is_empty()
        && (heads.iter().any(|head| neighbours.contains(head)) || !could_be_edges && heads.len() > 2)
}

pub(super) fn refuse_table(table: &Table) -> Result<(), Flaw> {
    if is_matrix(table) {
        Err(unread("an adjacency or latency matrix"))
    } else if is_metis(table)? {
        Err(unread("METIS"))
    } else {
        Ok(())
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
    let first = &table.sample[0];
    let (Some(peers), Some(edges)) = (whole_number(first.cell(0)), whole_number(first.cell(1))) else {
        return Ok(false);
    };
    // A third cell says whether edges, and whether peers, have weights.
    let (cells_an_edge, cells_a_peer) = match first.cell(2).trim_start_matches('0') {
        _ if first.width() > 3 => return Ok(false),
        "" => (2, 0),
        "1" => (4, 0),
        "10" => (2, 1),
        "11" => (4, 1),
        _ => return Ok(false),
    };
    if table.sample[1..].iter().all(|row| row.width() == table.sample[1].width() && (2..=3).contains(&row.width())) {
        return Ok(false);
    }
    let (mut rows, mut cells) = (0, 0);
    table.all_rows(1, |row| {
        rows += 1;
        cells += row.width() as u64;
        Ok(rows <= peers)
    })?;
    // A peer without neighbours has an empty line.
    Ok(rows <= peers && cells == edges.saturating_mul(cells_an_edge).saturating_add(peers * cells_a_peer))
}
