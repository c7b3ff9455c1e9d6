//! Formats of graphs that are not read, and would otherwise be misread as lists.

use crate::formats::error::Flaw;
use crate::formats::names::whole_number;
use crate::formats::table::{Row, Table};

fn unread(format: &str) -> Flaw {
    Flaw::new(format!("it looks like {format}, which is not read; convert it to an edge list, JSON, GraphML or GML"))
}

pub(super) fn refuse_text(text: &str) -> Result<(), Flaw> {
    crate::formats::foreign::name(text).map_or(Ok(()), |name| Err(unread(name)))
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
