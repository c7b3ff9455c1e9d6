//! Whether a table of latencies lists pairs, or is a square matrix.

use std::collections::BTreeSet;

use super::delays::is_blank;
use super::pairs::named_columns;
use crate::formats::names::whole_number;
use crate::formats::separator::is_decimal;
use crate::formats::table::{Row, Table};
use crate::formats::vocabulary::folded;

pub(super) fn are_pairs(table: &Table) -> bool {
    let is_name = |cell: &str| !cell.starts_with(|c: char| c.is_ascii_digit()) && !is_decimal(cell) && !is_blank(cell);
    if table.mostly(|row| is_name(row.cell(0)) && is_name(row.cell(1)))
        || named_columns(table).is_some()
        || has_records_under_header(table)
    {
        return true;
    } else if table.usual_width() != 3 {
        return false;
    }
    let is_heading = |row: &Row| is_name(row.cell(usize::from(row.width() > 1)));
    let rows: Vec<&Row> = table.sample.iter().filter(|row| !is_heading(row)).collect();
    rows.len() > 4 || are_few_pairs(&rows)
}

/// Whether a header names no row, and the rows are too many for a matrix, or else have no diagonal and two
/// columns in which the same few sites recur.
fn has_records_under_header(table: &Table) -> bool {
    let width = table.usual_width();
    let (headings, rows) =
        table.sample.split_at(table.sample.iter().take_while(|row| !row.filled().any(is_decimal)).count());
    let Some(header) = headings.last().filter(|row| row.width() == width && (3..=32).contains(&width)) else {
        return false;
    };
    let names: BTreeSet<String> = header.filled().map(folded).collect();
    if rows.iter().any(|row| row.width() > width || row.filled().any(|cell| names.contains(&folded(cell)))) {
        return false;
    }
    let values = |column| rows.iter().map(|row| row.cell(column)).collect::<BTreeSet<_>>();
    let hold_sites = |(a, b): (usize, usize)| {
        let (a, b) = (values(a), values(b));
        let all = a.union(&b).count();
        (3..rows.len()).contains(&all) && 2 * a.intersection(&b).count() >= all
    };
    let number = |cell: &str| cell.replace(',', ".").parse::<f64>().ok().filter(|&number| number > 0.0);
    let has_diagonal = |first: usize| {
        rows.iter().zip(first..).all(|(row, own)| {
            let others = || row.cells.iter().skip(first).filter_map(|cell| number(cell));
            number(row.cell(own)).is_none_or(|own| others().all(|other| own <= other))
        })
    };
    rows.iter().filter(|row| row.width() == width).count() > width + 1
        || !has_diagonal(0) && !has_diagonal(1) && (0..width).flat_map(|b| (0..b).map(move |a| (a, b))).any(hold_sites)
}

/// Whether up to four rows of three cells are pairs, rather than a matrix of two or three sites.
fn are_few_pairs(rows: &[&Row]) -> bool {
    if rows.iter().any(|row| !is_decimal(row.cell(1)) && !is_blank(row.cell(1))) {
        return true;
    }
    let ids = rows.iter().flat_map(|row| [0, 1].map(|column| whole_number(row.cell(column))));
    let Some(ids) = ids.collect::<Option<BTreeSet<u64>>>() else { return false };
    let diagonal: Vec<&str> = rows.iter().rev().zip([2, 1, 0]).map(|(row, column)| row.cell(column)).collect();
    let has_even_diagonal = matches!(diagonal[..], [a, b, c] if a == b && b == c);
    // Sites that are numbered start at 0 or 1.
    !has_even_diagonal
        && ids.last().is_some_and(|&last| last <= ids.len() as u64)
        && (rows.len() != 3 || ids.len() == 3)
}
