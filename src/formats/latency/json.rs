//! Latencies in JSON: `{"a": {"b": 12}}`, `[[0, 12], [12, 0]]` or `[{"from": "a", "to": "b",
//! "value": 12}]`, alone or inside other objects.

use serde_json::{Map, Value};

use super::delays::{Delays, MISSING};
use super::grid::{Grid, Measurements, check_sites};
use super::pairs::{METRIC, ROLES, UNIT, check_metric};
use crate::actor::{Column, Duration};
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::named;
use crate::formats::json::{self, Frame, Place, cell, is_scalar, items, name};
use crate::formats::notes::Notes;
use crate::formats::numbers::count_from;

enum Matrix<'a> {
    /// A table, and the columns of its two sites and its value.
    Pairs(Frame<'a>, Vec<usize>),
    Nested(&'a Map<String, Value>),
    Rows(&'a [Value]),
}

pub(super) fn read(
    text: &str,
    given: Option<&[&Column]>,
    delays: &mut Delays,
    notes: &mut Notes,
) -> Result<Grid, Flaw> {
    let root = json::parse(text)?;
    let found = json::find(&root, &|place| matrix_at(place, given)).map_err(Flaw::new)?;
    // JSON Lines may have just one line.
    let lone = || {
        let place = Place { key: "", value: &root, holder: &Value::Null };
        Some((place, pairs(Frame::of_records(std::slice::from_ref(&root)).filter(|_| root.is_object())?, given)?))
    };
    let advice = || json::advice(&root, &ROLES);
    let (Place { key, holder, .. }, matrix) = found.or_else(lone).ok_or_else(|| {
        Flaw::new(format!("it holds no matrix; write {{\"from\": {{\"to\": value}}}} or a list of rows{}", advice()))
    })?;
    delays.check_name(key, notes).map_err(Flaw::new)?;
    if let Value::String(unit) = holder.get("unit").unwrap_or(&holder["units"]) {
        delays.check_name(&format!("values in {unit}"), notes).map_err(Flaw::new)?;
    }
    let mut measurements = Measurements::within(text);
    match matrix {
        Matrix::Rows(rows) => return square(rows, holder, delays).map_err(|cause| Flaw::new(cause + &advice())),
        Matrix::Nested(rows) => add_nested(rows, delays, &mut measurements),
        Matrix::Pairs(frame, columns) => (delays.check_name(frame.header.cell(columns[2]), notes))
            .and_then(|()| add_pairs(&frame, &columns, delays, &mut measurements)),
    }
    .map_err(Flaw::new)?;
    measurements.into_grid(notes)
}

fn pairs<'a>(frame: Frame<'a>, given: Option<&[&Column]>) -> Option<Matrix<'a>> {
    frame.locate(&ROLES, given).map(|columns| Matrix::Pairs(frame, columns))
}

fn matrix_at<'a>(place: Place<'a>, given: Option<&[&Column]>) -> Option<Matrix<'a>> {
    let table = Frame::of(place.value).and_then(|frame| pairs(frame, given));
    match place.value {
        _ if table.is_some() || given.is_some() => table,
        Value::Array(rows) => rows.first()?.is_array().then_some(Matrix::Rows(rows)),
        Value::Object(rows) => {
            let cells: Vec<_> = rows.values().map(Value::as_object).collect::<Option<_>>()?;
            let mut cells = cells.into_iter().flatten();
            // Its rows and columns name the same sites, unlike a table of the sites' places.
            let is_lone_row = rows.len() == 1 && place.holder.is_null();
            let is_matrix = cells.clone().all(|(_, cell)| is_scalar(cell))
                && (is_lone_row || cells.any(|(to, _)| rows.contains_key(to)));
            is_matrix.then_some(Matrix::Nested(rows))
        }
        _ => None,
    }
}

fn add_nested(rows: &Map<String, Value>, delays: &mut Delays, measurements: &mut Measurements) -> Result<(), String> {
    for (from, row) in rows {
        measurements.add(from.trim(), from.trim(), MISSING)?;
        for (to, value) in row.as_object().into_iter().flatten() {
            let delay =
                delay(value, "", delays).map_err(|it| format!("from {} to {}, {it}", quoted(from), quoted(to)))?;
            measurements.add(from.trim(), to.trim(), delay)?;
        }
    }
    Ok(())
}

fn add_pairs(
    frame: &Frame,
    columns: &[usize],
    delays: &mut Delays,
    measurements: &mut Measurements,
) -> Result<(), String> {
    let [from, to, values] = [0, 1, 2].map(|role| frame.column(columns[role]));
    let [units, metrics] = [UNIT, METRIC].map(|names| named(&frame.header, names).map(|column| frame.column(column)));
    let mut add = |record: usize| {
        metrics.iter().try_for_each(|metrics| check_metric(&cell(metrics[record]), &cell(metrics[0])))?;
        let unit = units.as_ref().map_or("".into(), |units| cell(units[record]));
        measurements.add(&name(from[record])?, &name(to[record])?, delay(values[record], &unit, delays)?)
    };
    (0..from.len()).try_for_each(|record| add(record).map_err(|cause| format!("in record {}, {cause}", record + 1)))
}

/// A list of rows, whose `holder` may have lists of their names.
fn square(rows: &[Value], holder: &Value, delays: &mut Delays) -> Result<Grid, String> {
    let mut grid = Grid { sites: rows.len(), names: None, cells: Vec::new() };
    check_sites(grid.sites)?;
    for (row, number) in rows.iter().map(items).zip(1..) {
        if row.len() != rows.len() {
            return Err(format!(
                "row {number} has {} values, but there are {} rows; make it square",
                row.len(),
                rows.len()
            ));
        }
        for value in row {
            grid.cells.push(delay(value, "", delays).map_err(|cause| format!("in row {number}, {cause}"))?);
        }
    }
    let names = |keys: &str| {
        let is_axis = |list: &&Value| items(list).first().is_some_and(is_scalar);
        let list = keys.split(' ').map(|key| &holder[key]).find(is_axis)?;
        Some(items(list).iter().map(|name| cell(name).into_owned()).collect())
    };
    let of_rows = names("index rows from sources origins");
    let of_columns = names("columns cols to targets destinations sites names labels regions cities nodes hosts");
    // pandas writes a table of pairs and a matrix alike.
    if !grid.name(of_rows, of_columns)? && holder["columns"].is_array() && !grid.has_least_diagonal() {
        return Err("its diagonal is not the least of each row; if it is a matrix, name its rows in \"index\"".into());
    }
    grid.names.take_if(|names| count_from(0, "", names));
    Ok(grid)
}

fn delay(value: &Value, unit: &str, delays: &mut Delays) -> Result<Duration, String> {
    match value {
        Value::Null | Value::Number(_) | Value::String(_) => delays.parse_in(&cell(value), unit, 1),
        _ => Err("the value is not one number; make it one".to_owned()),
    }
}
