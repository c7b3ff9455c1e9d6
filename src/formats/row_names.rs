//! Tables whose header is one cell shorter than their rows.
//!
//! R's `write.table` starts each row with a name of its own, and puts nothing above those. A header that leaves
//! a last column unnamed looks much the same.

use rustc_hash::FxHashSet;

use super::error::{Flaw, quoted};
use super::header::MOST_HEADINGS;
use super::names::whole_number;
use super::separator::{Separator, is_decimal};
use super::table::{Row, Table};
use super::vocabulary::{link_ends, unit_of};
use crate::actor::Column;

const ROWS_COMPARED: usize = 50_000;

/// Moves a short header over the columns that it names, or refuses it if those are unclear.
/// A reader's header has at least `fewest` names, and `given` is its setting `columns`.
pub(super) fn align(table: &mut Table, fewest: usize, given: &[&Column]) -> Result<(), Flaw> {
    let Some(place) = short_header(table, fewest) else { return Ok(()) };
    let (header, rows) = (&table.sample[place], &table.sample[place + 1..]);
    let rows: Vec<&Row> = rows.iter().filter(|row| row.cells != header.cells).collect();
    let number = |column: &&Column| if let Column::Number(number) = column { Some(number.get()) } else { None };
    let numbers: Vec<usize> = given.iter().filter_map(number).collect();
    let is_marked = rows.iter().all(|row| has_quoted_number(table, row));
    // A title has no separator, and no numbered rows under it.
    let is_header = is_marked
        || table.separator != Separator::Spaces
        || link_ends(header).is_some()
        || numbers.len() < given.len()
        || rows.iter().zip(1..).all(|(row, count)| whole_number(row.cell(0)) == Some(count));
    if !is_header || !could_shift(header, &rows, fewest, is_marked) || !has_row_names(table, place) {
        return Ok(());
    }
    let (name, is_numbered) = (quoted(header.cell(0)), !given.is_empty() && numbers.len() == given.len());
    let has_unit = header.filled().any(|name| unit_of(name).is_some());
    if is_marked && numbers.contains(&1) {
        let fix = format!("give `columns` by name, or count it, so that {name} is column 2");
        return Err(header.flaw(format!("column 1 only names the rows, as R writes them; {fix}")));
    } else if is_numbered && numbers.contains(&1) {
        table.unnamed_columns = 1;
    } else if is_marked || is_numbered && (!has_unit || numbers.contains(&(header.width() + 1))) {
        let names = header.cells.clone();
        table.sample.iter_mut().filter(|row| row.cells == names).for_each(|row| row.cells.insert(0, "".into()));
    } else {
        let or_numbers = if has_unit { "" } else { ", or give `columns` by number" };
        return Err(header.flaw(format!(
            "the header is one name short, so {name} is column 2 if each row starts with a name of its own, and else \
             column 1; add `row` before the header's names or `extra` after them{or_numbers}"
        )));
    }
    Ok(())
}

/// Where the sample has a row of words that no other row has, and that is one cell shorter than the last.
fn short_header(table: &Table, fewest: usize) -> Option<usize> {
    let width = table.sample.last()?.cells.len() - 1;
    let is_short = |row: &Row| row.cells.len() == width && row.filled().filter(|it| !is_decimal(it)).count() == width;
    let place = table.sample.iter().take(MOST_HEADINGS).position(is_short)?;
    let (header, rows) = (&table.sample[place], &table.sample[place + 1..]);
    let names: FxHashSet<&str> = header.filled().collect();
    let recurs = |row: &Row| row.cells != header.cells && row.filled().any(|cell| names.contains(cell));
    (width >= fewest && rows.iter().any(|row| row.width() > width) && !rows.iter().any(recurs)).then_some(place)
}

/// R quotes a row's number, and no number that is data.
fn has_quoted_number(table: &Table, row: &Row) -> bool {
    let mut parts = table.line_of(row).split('"');
    parts.next() == Some("")
        && parts.next().and_then(whole_number).is_some()
        && (!is_decimal(row.cell(1)) || parts.next().is_some_and(|unquoted| unquoted.contains(row.cell(1))))
}

/// Whether the first cells are no peers, and any ends of links still look like peers one column further on.
fn could_shift(header: &Row, rows: &[&Row], fewest: usize, is_marked: bool) -> bool {
    let seconds: FxHashSet<&str> = rows.iter().map(|row| row.cell(1)).filter(|cell| !is_decimal(cell)).collect();
    let are_peers = |ends: [usize; 2]| {
        rows.iter().all(|row| {
            let [from, to] = ends.map(|column| row.cell(column + 1));
            let is_fraction = |cell| is_decimal(cell) && whole_number(cell).is_none() && cell.contains(['.', ',']);
            !is_fraction(from) && !is_fraction(to) && (is_marked || is_decimal(from) == is_decimal(to))
        })
    };
    let ends = if fewest == 2 && header.width() == 2 { Some([0, 1]) } else { link_ends(header) };
    // In a trace, `start` and `end` are times.
    let ends = ends.filter(|&[from, _]| fewest == 2 || from == 0);
    !rows.iter().any(|row| seconds.contains(row.cell(0))) && ends.is_none_or(are_peers)
}

/// Whether each row under the header at `place` has one more cell, and a first that no other row has.
fn has_row_names(table: &Table, place: usize) -> bool {
    let (header, mut seen) = (&table.sample[place], FxHashSet::default());
    let outcome = table.all_rows(place + 1, |row| {
        // Files joined end to end repeat their header, and number their rows anew.
        if row.cells == header.cells {
            seen.clear();
            return Ok(true);
        }
        let is_new = seen.len() == ROWS_COMPARED || seen.insert(row.cells[0].clone());
        Ok(is_new && row.cells.len() == header.cells.len() + 1)
    });
    outcome == Ok(true)
}
