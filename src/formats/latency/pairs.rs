//! Latencies as rows of `from, to, value`.

use std::collections::BTreeSet;

use super::delays::{Delays, is_blank};
use super::grid::{Grid, Measurements};
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::{self, check_width};
use crate::formats::names::whole_number;
use crate::formats::notes::Notes;
use crate::formats::separator::is_decimal;
use crate::formats::table::{Row, Table};

/// Words in the name of the column of values, the most telling first.
const VALUE_WORDS: [&str; 10] = ["median", "avg", "average", "mean", "rtt", "latency", "delay", "ping", "value", "ms"];

/// Whether a table lists pairs, rather than being a square matrix.
pub(super) fn are_pairs(table: &Table) -> bool {
    let is_name = |cell: &str| !cell.starts_with(|c: char| c.is_ascii_digit()) && !is_decimal(cell) && !is_blank(cell);
    if table.mostly(|row| is_name(row.cell(0)) && is_name(row.cell(1))) || named_columns(table).is_some() {
        return true;
    } else if table.usual_width() != 3 {
        return false;
    }
    let is_heading = |row: &Row| is_name(row.cell(usize::from(row.width() > 1)));
    let rows: Vec<&Row> = table.sample.iter().filter(|row| !is_heading(row)).collect();
    rows.len() > 4 || are_few_pairs(&rows)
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

/// A header that names both ends. In a matrix, sites may be called `node1` and `node2`.
fn named_columns<'a>(table: &Table<'a>) -> Option<header::Header<'a, [usize; 2]>> {
    let is_site = |name: &str| table.sample.iter().filter(|row| row.filled().any(|cell| cell == name)).count() > 1;
    let has_words = |row: &Row, [from, _]: [usize; 2]| !row.cell(from).ends_with(['1', 'a', 'A']) || row.width() == 3;
    header::find(table, |row| {
        header::link_ends(row).filter(|&ends| !is_site(row.cell(ends[0])) && has_words(row, ends))
    })
}

/// Which of these `names`, other than the two ends, holds the values.
pub(super) fn value_column(names: &Row, ends: [usize; 2]) -> Result<usize, String> {
    let others: Vec<usize> =
        (0..names.width()).filter(|column| !ends.contains(column) && !names.cell(*column).is_empty()).collect();
    let having = |word: &&str| -> Vec<usize> {
        others.iter().copied().filter(|&column| header::words(names.cell(column)).any(|own| own == *word)).collect()
    };
    match VALUE_WORDS.iter().map(having).find(|columns| !columns.is_empty()).as_deref().unwrap_or(&others) {
        &[column] => Ok(column),
        _ => Err(format!(
            "{} has no one column of delays; call it `value`, and remove any like it",
            quoted(&names.words())
        )),
    }
}

pub(super) fn read(text: &str, table: &Table, delays: &mut Delays, notes: &mut Notes) -> Result<Grid, Flaw> {
    let (header, rows_above, ends) = match named_columns(table) {
        Some(found) => (Some(found.row), found.rows_above, found.columns),
        None => {
            let is_heading = |row: &&Row| match row.width() {
                _ if row.cell(0).is_empty() && row.cell(1).is_empty() => true,
                ..3 => !is_decimal(row.cell(0)) && row.cells.len() != 3 || row.width() == 1,
                _ => {
                    !row.filled().any(is_decimal)
                        && !is_blank(row.cell(2))
                        && !row.cell(2).starts_with(char::is_numeric)
                }
            };
            let rows_above = table.sample.iter().take_while(is_heading).count();
            (
                table.sample[..rows_above]
                    .last()
                    .filter(|row| row.width() >= 3 && row.width() == table.usual_width())
                    .cloned(),
                rows_above,
                [0, 1],
            )
        }
    };
    let (mut value, mut width) = (2, 3);
    if let Some(header) = &header {
        (value, width) = (value_column(header, ends).map_err(|cause| header.flaw(cause))?, header.width());
        delays.check_name(header.cell(value), notes).map_err(|cause| header.flaw(cause))?;
    }
    notes.skip_headings(&table.sample[..rows_above]);
    notes.skip_some(width - 3, "extra column");
    let mut measurements = Measurements::within(text);
    table.each_row(rows_above, |row| {
        check_width(row, width, "from, to, value")?;
        if row.cells.len() <= value {
            return Err(row.flaw(format!("{} has no value; write `from, to, value`", quoted(&row.words()))));
        }
        let delay = delays.parse(row.cell(value), row.line);
        delay
            .and_then(|delay| measurements.add(row.cell(ends[0]), row.cell(ends[1]), delay))
            .map_err(|cause| row.flaw(cause))
    })?;
    measurements.into_grid(notes)
}
