//! Latencies as rows of `from, to, value`.

use rustc_hash::FxHashSet;

use super::delays::Delays;
use super::grid::{Grid, Measurements};
use crate::actor::Column;
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::{FROM, Role, TO};
use crate::formats::notes::Notes;
use crate::formats::numbers::is_quantity;
use crate::formats::opening::Opening;
use crate::formats::rows::Row;
use crate::formats::table::{Shape, Table};
use crate::formats::vocabulary::{folded, is_among, is_missing};

const VALUE: Role = Role {
    key: "value",
    names: "median p50 avg average mean rtt latency delay ping owd value ms",
    vague_names: "time weight cost distance",
    fillers: "roundtrip oneway rtt latency delay ping owd time",
    fits: Some(is_delay),
};
pub(super) const ROLES: [Role; 3] = [FROM, TO, VALUE];
/// The names of a column that gives each row's unit, and of one that says what each row measures.
pub(super) const UNIT: &str = "unit units";
pub(super) const METRIC: &str = "metric metricname measure stat statistic variable quantity";

/// Whether `cell` is meant as a delay, or says that there is none. Thousands marks are refused when it is read.
pub(super) fn is_delay(cell: &str) -> bool {
    let is_grouped = cell.chars().all(|c| c.is_ascii_digit() || ".,' ".contains(c)) && cell.matches('.').count() < 2;
    is_grouped || is_quantity(cell) || is_missing(cell)
}

/// Whether a table is no matrix: by its header, or else by names after its first column or more rows than
/// columns, unless a header names its rows.
pub(super) fn show_themselves(opening: &Opening) -> bool {
    let rows: Vec<&Row> =
        opening.rows.iter().filter(|row| row.filled().any(|cell| is_delay(cell) && !is_missing(cell))).collect();
    let has_two_names = |row: &&&Row| row.width() > 2 && row.cells[1..].iter().any(|cell| !is_delay(cell));
    let widest = rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    let names_rows = |header: &Row| {
        let names: FxHashSet<String> = header.filled().map(folded).collect();
        let is_named = |row: &&Row| row.filled().any(|cell| !is_delay(cell) && names.contains(&folded(cell)));
        rows.len() > 1 && rows.iter().all(is_named)
    };
    let header = opening.rows.iter().take_while(|row| rows.first().is_some_and(|first| row.line < first.line)).last();
    let is_unlike_square =
        2 * rows.iter().filter(has_two_names).count() > rows.len() || widest > 2 && rows.len() > widest + 1;
    opening.header(&ROLES).is_some() || is_unlike_square && !header.is_some_and(names_rows)
}

pub(super) fn read(
    opening: &Opening,
    given: Option<&[&Column]>,
    delays: &mut Delays,
    notes: &mut Notes,
) -> Result<Grid, Flaw> {
    let table = Table::open(opening, Shape { roles: &ROLES, spare: 0, advice: "" }, given, notes)?;
    delays.check_name(table.name(2), notes).map_err(|cause| Flaw::at(table.top(), cause))?;
    delays.check_prose(opening, table.top())?;
    let (units, metrics) = (table.column(UNIT), table.column(METRIC));
    table.skip_extras(usize::from(units.is_some()), notes);
    let mut measurements = Measurements::within(opening.text);
    table.each(&mut |row| {
        let [from, to, value] = [0, 1, 2].map(|role| row.cell(table.columns[role]));
        (metrics.map_or(Ok(()), |column| check_metric(row.cell(column), table.first.cell(column))))
            .and_then(|()| delays.parse_in(value, units.map_or("", |column| row.cell(column)), row.line))
            .and_then(|delay| measurements.add(from, to, delay))
            .map_err(|cause| row.flaw(cause))
    })?;
    measurements.into_grid(notes)
}

/// Refuses a row that measures no delay, or something else than the `first` row does.
pub(super) fn check_metric(metric: &str, first: &str) -> Result<(), String> {
    if metric != first || is_among(&folded(metric), "loss jitter bandwidth hops") {
        return Err(format!("the row measures {}; keep only the rows of one kind of delay", quoted(metric)));
    }
    Ok(())
}
