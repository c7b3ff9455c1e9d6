//! One triangle of a matrix, with no names, and rows that are only as long as they need to be.

use super::delays::{Delays, MISSING, is_blank};
use super::grid::{Grid, check_sites};
use crate::actor::Duration;
use crate::formats::contents::MatrixFormat;
use crate::formats::error::Flaw;
use crate::formats::separator::is_decimal;
use crate::formats::table::Table;

/// Whether there are only numbers, and each row has one more than the last, or each one fewer.
pub(super) fn is_ragged(table: &Table) -> bool {
    let lengths: Vec<usize> = table.sample.iter().map(|row| row.cells.len()).collect();
    let (grows, shrinks) = (|pair: &[usize]| pair[0] + 1 == pair[1], |pair: &[usize]| pair[0] == pair[1] + 1);
    lengths.len() > 1
        && (lengths[0] == 1 && lengths.windows(2).all(grows) || lengths.windows(2).all(shrinks))
        && table.sample.iter().flat_map(|row| row.filled()).all(|cell| is_decimal(cell) || is_blank(cell))
}

/// Whether these could be the delays within each site, given those of its row: hardly any is longer.
fn could_be_diagonal<'a>(rows: impl Iterator<Item = (Duration, &'a [Duration])>) -> bool {
    let (mut all, mut least) = (0, 0);
    for (own, row) in rows {
        all += 1;
        least += usize::from(row.iter().all(|&other| other == MISSING || own <= other));
    }
    10 * least >= 9 * all
}

pub(super) fn read(table: &Table, format: Option<MatrixFormat>, delays: &mut Delays) -> Result<Grid, Flaw> {
    let (is_lower, mut rows) = (table.sample[0].cells.len() == 1, Vec::new());
    table.each_row(0, |row| {
        let cells = row.cells.iter().map(|cell| delays.parse(cell, row.line)).collect::<Result<Vec<_>, _>>();
        rows.push((row.line, cells.map_err(|cause| row.flaw(cause))?));
        check_sites(rows.len()).map_err(|cause| row.flaw(cause))
    })?;
    let length = |index: usize| if is_lower { index + 1 } else { rows.len() - index };
    if let Some((index, (line, row))) = rows.iter().enumerate().find(|(index, (_, row))| row.len() != length(*index)) {
        let cause = format!("the row has {} values, and in a triangle it would have {}", row.len(), length(index));
        return Err(Flaw::at(*line, cause + "; correct it"));
    }
    let gap = usize::from(format == Some(MatrixFormat::Triangle));
    let sites = rows.len() + gap;
    let mut cells = vec![MISSING; sites * sites];
    for (index, (_, row)) in rows.iter().enumerate() {
        let first = if is_lower { (index + gap) * sites } else { index * sites + index + gap };
        cells[first..][..row.len()].copy_from_slice(row);
    }
    let with_column =
        |site: usize| (0..sites).map(|other| cells[site * sites + other].max(cells[other * sites + site])).collect();
    let whole: Vec<Vec<Duration>> = (0..sites).filter(|_| format.is_none()).map(with_column).collect();
    if !could_be_diagonal(whole.iter().enumerate().map(|(site, row)| (row[site], &row[..]))) {
        let cause = "it is a triangle whose edge is not zero, and so may lack its diagonal; if it does, \
                     set format = \"triangle\", and otherwise format = \"square\"";
        return Err(table.sample[0].flaw(cause));
    }
    Ok(Grid { sites, names: None, cells })
}
