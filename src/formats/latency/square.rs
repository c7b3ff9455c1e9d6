//! Latencies as a square matrix, with or without names for its rows and columns.

use rustc_hash::{FxHashMap, FxHashSet};

use super::delays::{Delays, MISSING, is_blank};
use super::grid::{Grid, check_sites};
use super::measures::check_site;
use crate::formats::error::{Flaw, quoted};
use crate::formats::names::{Names, whole_number};
use crate::formats::notes::Notes;
use crate::formats::separator::is_decimal;
use crate::formats::table::{Row, Table};
use crate::formats::vocabulary::folded;
use crate::text::counted;

const OR_PAIRS: &str = "or for a list of pairs set columns = { from = 1, to = 2, value = 3 }";

/// Where the names are in a table.
struct Layout<'t> {
    rows_above: usize,
    header: Option<&'t Row<'t>>,
    /// The column of row names.
    labels: Option<usize>,
}

/// Drops a first row that only counts the rows after it, as PHYLIP's matrices have.
pub(super) fn drop_count(table: &mut Table, notes: &mut Notes) {
    if let [first, second, _, ..] = &table.sample[..]
        && first.width() == 1
        && second.width() > 2.min(count_rows(table, 1).saturating_sub(1))
        && whole_number(first.cell(0)) == Some(count_rows(table, 1) as u64)
    {
        notes.skip(format!("the count on line {}", table.sample.remove(0).line));
    }
}

pub(super) fn read(table: &Table, delays: &mut Delays, notes: &mut Notes) -> Result<Grid, Flaw> {
    let Layout { rows_above, header, labels } = Layout::of(table);
    if rows_above == table.sample.len() && rows_above > 1 {
        return Err(
            table.sample[0].flaw(format!("no row is one of a matrix; give each site a row of numbers, {OR_PAIRS}"))
        );
    }
    notes.skip_headings(&table.sample[..rows_above - usize::from(header.is_some())]);
    let (mut rows, mut widest, mut seen) = (Vec::new(), 0, Names::within(""));
    table.each_row(rows_above, |row| {
        let name = labels.map(|column| row.cell(column));
        if let Some(name) = name
            && seen.index(name).map_err(|cause| row.flaw(cause))? as usize != rows.len()
        {
            return Err(row.flaw(format!("a second row is named {}; remove or rename one, {OR_PAIRS}", quoted(name))));
        }
        rows.push((name.unwrap_or_default().to_owned(), row.line));
        widest = widest.max(row.width());
        check_sites(rows.len()).map_err(|cause| row.flaw(cause))
    })?;
    let sites = rows.len();
    let first = usize::from(labels == Some(0));
    let (columns, width) = match (header, labels) {
        (Some(header), Some(labels)) => {
            // R and NumPy leave out the corner above the row names.
            let shift = usize::from(labels == 0 && header.width() == sites && widest > sites);
            (match_columns(table, header, shift, labels, &rows, notes)?, header.width() + shift)
        }
        _ => ((first..first + sites).collect(), sites + usize::from(labels.is_some())),
    };
    rows.iter().try_for_each(|(name, line)| check_site(name).map_err(|cause| Flaw::at(*line, cause)))?;
    let not_square = |row: &Row, cells: usize| {
        let (values, rows) = (counted(cells.saturating_sub(width - sites), "value"), counted(sites, "row"));
        row.flaw(format!("the row has {values}, but the matrix has {rows}; make it square, {OR_PAIRS}"))
    };
    let mut cells = Vec::new();
    table.each_row(rows_above, |row| {
        // A lower triangle's rows end at the diagonal.
        let ends_at_diagonal =
            row.cells.len() == first + cells.len() / sites + 1 && table.sample[rows_above].cells.len() == first + 1;
        if row.width() > width || columns.iter().any(|&column| column >= row.cells.len()) && !ends_at_diagonal {
            return Err(not_square(row, row.width()));
        }
        for &column in &columns {
            let cell = row.cell(column);
            let delay = if cell.is_empty() { Ok(MISSING) } else { delays.parse(cell, row.line) };
            cells.push(delay.map_err(|cause| row.flaw(format!("in column {}, {cause}", column + 1)))?);
        }
        Ok(())
    })?;
    // Sites come in the order of the columns, so that the order of the rows decides nothing.
    let mut order: Vec<usize> = (0..sites).collect();
    order.sort_by_key(|&site| columns[site]);
    if !order.is_sorted() {
        cells =
            order.iter().flat_map(|&from| order.iter().map(move |&to| from * sites + to)).map(|it| cells[it]).collect();
    }
    let names = match (labels, header) {
        (Some(_), _) => Some(order.iter().map(|&site| rows[site].0.clone()).collect()),
        (None, Some(header)) if header.filled().count() == sites => Some(header.filled().map(str::to_owned).collect()),
        (None, Some(header)) => {
            notes.skip_headings(std::slice::from_ref(header));
            None
        }
        (None, None) => None,
    };
    Ok(Grid { sites, names, cells })
}

fn is_word(cell: &str) -> bool {
    let number = cell.trim_end_matches(['m', 'u', 's', ' ']);
    !is_blank(cell) && !is_decimal(number) && cell.parse::<f64>().is_err()
}

impl<'t> Layout<'t> {
    fn of(table: &'t Table) -> Self {
        let last = table.usual_width() - 1;
        let labels = [0, last].into_iter().find(|&column| table.mostly(|row| is_word(row.cell(column))));
        let sample = &table.sample[..];
        if let Some(place) = (0..sample.len().min(20)).find(|&place| names_rows(&sample[place..], labels.unwrap_or(0)))
        {
            return Self { rows_above: place + 1, header: Some(&sample[place]), labels: labels.or(Some(0)) };
        }
        let is_heading = |row: &&Row| {
            let words = row.filled().filter(|cell| is_word(cell)).count();
            words > 0
                && (words == row.filled().count()
                    || labels.is_none() && is_word(row.cell(0)) && row.width() <= last
                    || words > 1 && 2 * words >= row.width())
        };
        let mut rows_above = sample.iter().take_while(is_heading).count();
        // pandas heads a matrix with its columns' numbers, which makes one row too many.
        let is_numbering =
            |row: &Row| row.width() > 1 && row.filled().zip(0..).all(|(cell, place)| whole_number(cell) == Some(place));
        if sample.get(rows_above).is_some_and(is_numbering)
            && labels.is_none()
            && count_rows(table, rows_above) == last + 2
        {
            rows_above += 1;
        }
        Self { rows_above, header: sample[..rows_above].last().filter(|row| row.width() >= last.max(2)), labels }
    }
}

fn count_rows(table: &Table, rows_above: usize) -> usize {
    let mut rows = 0;
    let counted = table.each_row(rows_above, |_| {
        rows += 1;
        Ok(())
    });
    counted.map_or(0, |()| rows)
}

/// Whether the first of `rows` repeats the names that the others have in the column `labels`.
fn names_rows(rows: &[Row], labels: usize) -> bool {
    let [header, below @ ..] = rows else { return false };
    let names: FxHashSet<String> = header.filled().filter(|cell| !is_blank(cell)).map(folded).collect();
    let repeated = below.iter().filter(|row| names.contains(&folded(row.cell(labels)))).count();
    if repeated < 2 || 2 * repeated <= below.len() {
        return false;
    } else if is_word(below[below.len() - 1].cell(labels)) {
        return true;
    } else if below.iter().any(|row| whole_number(row.cell(labels)).is_none()) {
        return false;
    }
    // Numbers as names: but a symmetric matrix, too, starts with a row that repeats its first column.
    let corner = header.cell(0);
    let are_in_order = |first| header.filled().zip(first..).all(|(cell, place)| whole_number(cell) == Some(place));
    let is_unlike_diagonal = is_word(corner) || corner.is_empty() && !below[0].cell(1).is_empty();
    let lacks_corner = below.iter().all(|row| row.width() == header.width() + 1);
    is_unlike_diagonal
        || lacks_corner
        || corner.is_empty() && (are_in_order(0) || are_in_order(1) && header.width() > 4)
}

/// For each row, the column of the same name.
fn match_columns(
    table: &Table,
    header: &Row,
    shift: usize,
    labels: usize,
    rows: &[(String, usize)],
    notes: &mut Notes,
) -> Result<Vec<usize>, Flaw> {
    let name_of = |column: usize| header.cell(column - shift);
    let in_order: Vec<usize> = (shift..header.width() + shift).filter(|&column| column != labels).collect();
    let exact: FxHashMap<&str, usize> = in_order.iter().map(|&column| (name_of(column), column)).collect();
    let alike: FxHashMap<String, usize> = in_order.iter().map(|&column| (folded(name_of(column)), column)).collect();
    let found: Vec<Option<usize>> =
        rows.iter().map(|(name, _)| exact.get(name.as_str()).or_else(|| alike.get(&folded(name))).copied()).collect();
    let mut taken = FxHashSet::default();
    if let Some(place) = found.iter().position(|column| !column.is_some_and(|column| taken.insert(column))) {
        let (name, line) = (quoted(&rows[place].0), rows[place].1);
        if in_order.len() != rows.len()
            || found.iter().zip(&in_order).any(|(found, own)| found.is_some_and(|found| found != *own))
        {
            return Err(Flaw::at(line, format!("the row {name} has no column of its name; add one or remove the row")));
        }
        notes.warn(format!("the row {name} has no column of its name, so columns were taken in the order of the rows"));
        return Ok(in_order);
    }
    let unused: Vec<usize> = in_order.into_iter().filter(|column| !taken.contains(column)).collect();
    if let Some(&column) = unused.iter().find(|&&column| table.mostly(|row| is_decimal(row.cell(column)))) {
        let name = quoted(name_of(column));
        return Err(header.flaw(format!("the column {name} has no row of its name; add one or remove the column")));
    }
    notes.skip_some(unused.len(), "extra column");
    Ok(found.into_iter().flatten().collect())
}
