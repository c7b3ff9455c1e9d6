//! Latencies as rows of `from, to, value`.

use rustc_hash::FxHashSet;

use super::delays::{Delays, is_blank};
use super::grid::{Grid, Measurements};
use super::measures::Measures;
use super::value_column::{DELAY_WORDS, value_column};
use crate::formats::columns::PairColumns;
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::{self, Layout, setting_for};
use crate::formats::limits;
use crate::formats::names::whole_number;
use crate::formats::notes::Notes;
use crate::formats::separator::is_decimal;
use crate::formats::table::{Row, Table};
use crate::formats::vocabulary::{holds_no_peer, is_among, link_ends, unit_column, words};

const PAIRS_COMPARED: usize = 50_000;

/// A header that names both ends. In a matrix, sites may be called `node1` and `node2`.
pub(super) fn named_columns<'a>(table: &Table<'a>) -> Option<header::Header<'a, [usize; 2]>> {
    let is_site = |name: &str| table.sample.iter().filter(|row| row.filled().any(|cell| cell == name)).count() > 1;
    let value_named = |row: &Row| row.filled().flat_map(words).any(|word| is_among(&word, DELAY_WORDS));
    let has_words = |row: &Row, [from, _]: [usize; 2]| {
        !row.cell(from).ends_with(['1', 'a', 'A']) || row.width() == 3 || value_named(row)
    };
    header::find(table, |row| link_ends(row).filter(|&ends| !is_site(row.cell(ends[0])) && has_words(row, ends)))
}

/// Where a table without `columns` has its two ends and its values.
fn inferred<'a>(table: &Table<'a>) -> Result<Layout<'a, 3>, Flaw> {
    let with_values = |header: Row<'a>, rows_above, [from, to]: [usize; 2]| {
        let value = value_column(&header, [from, to]).map_err(|cause| header.flaw(cause))?;
        Ok(Layout { header: Some(header), rows_above, columns: [from, to, value] })
    };
    if let Some(found) = named_columns(table) {
        return with_values(found.row, found.rows_above, found.columns);
    }
    let is_heading = |row: &&Row| match row.width() {
        _ if row.cell(0).is_empty() && row.cell(1).is_empty() => true,
        ..3 => !is_decimal(row.cell(0)) && row.cells.len() != 3 || row.width() == 1,
        _ => !row.filled().any(is_decimal) && !is_blank(row.cell(2)) && !row.cell(2).starts_with(char::is_numeric),
    };
    let rows_above = table.sample.iter().take_while(is_heading).count();
    let header = table.sample[..rows_above].last().filter(|row| row.width() >= 3 && row.width() == table.usual_width());
    refuse_unlike_ends(table, rows_above, header)?;
    match header {
        Some(header) => with_values(header.clone(), rows_above, [0, 1]),
        None => Ok(Layout { header: None, rows_above, columns: [0, 1, 2] }),
    }
}

/// Refuses first columns that nothing calls the ends, unless they are the ones that look most like it.
fn refuse_unlike_ends(table: &Table, rows_above: usize, header: Option<&Row>) -> Result<(), Flaw> {
    let mut values = vec![FxHashSet::default(); table.usual_width().clamp(2, 16)];
    let mut pairs = FxHashSet::default();
    table.each_row(rows_above, |row| {
        if pairs.len() < PAIRS_COMPARED && row.cell(0) != row.cell(1) {
            pairs.insert([0, 1].map(|column| row.cells.get(column).cloned()));
        }
        let open = values.iter_mut().zip(&row.cells).filter(|(seen, _)| seen.len() <= limits::SITES);
        open.for_each(|(seen, cell)| _ = seen.insert(cell.clone()));
        Ok(())
    })?;
    let are_numbers = |column: usize| values[column].iter().all(|cell| is_decimal(cell) || is_blank(cell));
    let has_fractions = |column: usize| {
        values[column].iter().any(|it| is_decimal(it) && it.contains(['.', ',']) && whole_number(it).is_none())
    };
    let likeness = |(a, b): (usize, usize)| {
        values[a].intersection(&values[b]).count() as f64 / values[a].union(&values[b]).count().max(1) as f64
    };
    // pandas leaves the two levels of an index unnamed.
    let is_index = |header: &Row| header.cell(0).is_empty() && header.cell(1).is_empty();
    let is_plain =
        |column| !has_fractions(column) && header.is_none_or(|row| is_index(row) || !holds_no_peer(row.cell(column)));
    let others = (2..values.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
    let is_rival =
        |&(a, b): &(usize, usize)| values[a].len() > 1 && values[b].len() > 1 && likeness((a, b)) > likeness((0, 1));
    // Small whole delays look like sites, but are not paired with each of them.
    let sites = values[0].union(&values[1]).count();
    let is_complete = sites > 2 && pairs.len() >= PAIRS_COMPARED.min(sites * (sites - 1) / 2) && likeness((0, 1)) > 0.3;
    let rival = others.filter(|_| !is_complete).filter(is_rival).max_by(|&x, &y| likeness(x).total_cmp(&likeness(y)));
    let differ = are_numbers(0) != are_numbers(1) && likeness((0, 1)) == 0.0;
    if rival.is_none() && is_plain(0) && is_plain(1) && !(differ && header.is_some()) {
        return Ok(());
    }
    let (from, to) = rival.unwrap_or((0, 1));
    let value = (0..values.len()).find(|&column| column != from && column != to && are_numbers(column)).unwrap_or(2);
    let [from, to, value] = [from, to, value].map(|column| setting_for(header, column));
    Err(header.unwrap_or(&table.sample[rows_above]).flaw(format!(
        "the first two columns do not look like the two sites; say where things are, as in \
         columns = {{ from = {from}, to = {to}, value = {value} }}"
    )))
}

pub(super) fn read(
    text: &str,
    table: &Table,
    given: Option<&PairColumns>,
    delays: &mut Delays,
    notes: &mut Notes,
) -> Result<Grid, Flaw> {
    let is_heading = |row: &Row, [.., value]: [usize; 3]| {
        value >= row.cells.len()
            || !is_blank(row.cell(value)) && !row.cell(value).starts_with(|c: char| c.is_numeric() || "-.".contains(c))
    };
    let layout = match given {
        Some(PairColumns { from, to, value }) => Layout::given(table, [from, to, value], &is_heading)?,
        None => inferred(table)?,
    };
    let [from, to, value] = layout.columns;
    let unnamed = if given.is_some() { table.sample.iter().map(Row::width).fold(3, usize::max) } else { 3 };
    let width = layout.width(table).unwrap_or(unnamed);
    if let Some(header) = &layout.header {
        delays.check_name(layout.name(2), notes).map_err(|cause| header.flaw(cause))?;
    }
    notes.skip_headings(&table.sample[..layout.rows_above]);
    let units = layout.header.as_ref().and_then(unit_column);
    notes.skip_some(width.saturating_sub(3 + usize::from(units.is_some())), "extra column");
    let (mut measurements, mut measures) = (Measurements::within(text), Measures::default());
    table.each_row(layout.rows_above, |row| {
        layout.check_width(row, width, "from = 1, to = 2, value = 3")?;
        if layout.is_header(row) {
            return Ok(());
        } else if row.cells.len() <= value {
            return Err(row.flaw(format!("{} has no value; write `from, to, value`", quoted(&row.words()))));
        }
        for column in (0..row.width()).filter(|column| !layout.columns.contains(column)) {
            let name = layout.header.as_ref().map_or("", |header| header.cell(column));
            measures.check(column, name, row.cell(column)).map_err(|cause| row.flaw(cause))?;
        }
        let delay = delays.parse_in(row.cell(value), units.map_or("", |column| row.cell(column)), row.line);
        delay.and_then(|delay| measurements.add(row.cell(from), row.cell(to), delay)).map_err(|cause| row.flaw(cause))
    })?;
    measurements.into_grid(notes)
}
