//! Latencies in JSON: `{"a": {"b": 12}}`, `[[0, 12], [12, 0]]` or `[{"from": "a", "to": "b",
//! "value": 12}]`, alone or inside other objects.

use super::axes;
use super::delays::{Delays, MISSING};
use super::grid::{Grid, Measurements, check_sites};
use super::measures::Measures;
use super::value_column::{DELAY_WORDS, value_column};
use crate::actor::Duration;
use crate::formats::columns::PairColumns;
use crate::formats::error::{Flaw, quoted};
use crate::formats::frames::as_records;
use crate::formats::header::locate;
use crate::formats::json::{self, Members, Node};
use crate::formats::notes::Notes;
use crate::formats::vocabulary::{is_among, link_ends, unit_column, words};

pub(super) fn read(
    text: &str,
    given: Option<&PairColumns>,
    delays: &mut Delays,
    notes: &mut Notes,
) -> Result<Grid, Flaw> {
    let root = as_records(json::parse(text)?, given.map(|it| [&it.from, &it.to])).map_err(Flaw::new)?;
    let mut found = Vec::new();
    find_matrices(("", &root, &[]), given, &mut found);
    let (key, matrix, beside) = match found[..] {
        [only] => only,
        [] => {
            return Err(Flaw::new(
                r#"it holds no matrix; write {"from": {"to": value}} or a list of rows, or name the fields of its records with `columns`"#,
            ));
        }
        [(first, ..), (second, ..), ..] => {
            return Err(Flaw::new(format!(
                "both {} and {} could be the matrix; keep one",
                quoted(first),
                quoted(second)
            )));
        }
    };
    delays.check_name(key, notes).map_err(Flaw::new)?;
    if let Some((_, Node::Text(unit))) = beside.iter().find(|(key, _)| ["unit", "units"].contains(&&**key)) {
        delays.check_name(&format!("{key} in {unit}"), notes).map_err(Flaw::new)?;
    }
    let mut measurements = Measurements::within(text);
    match matrix {
        Node::Object(rows) => rows.iter().try_for_each(|(from, row)| {
            measurements.add(from.trim(), from.trim(), MISSING)?;
            row.members().iter().try_for_each(|(to, cell)| {
                let delay =
                    delay(cell, delays).map_err(|cause| format!("from {} to {}, {cause}", quoted(from), quoted(to)))?;
                measurements.add(from.trim(), to.trim(), delay)
            })
        }),
        Node::List(rows) if given.is_none() && matches!(rows[0], Node::List(_)) => {
            return square(rows, beside, delays).map_err(Flaw::new);
        }
        records => add_records(records.items(), given, delays, &mut measurements, notes),
    }
    .map_err(Flaw::new)?;
    measurements.into_grid(notes)
}

fn square(rows: &[Node], beside: &Members, delays: &mut Delays) -> Result<Grid, String> {
    let sites = rows.len();
    check_sites(sites)?;
    let mut cells = Vec::new();
    for (row, number) in rows.iter().map(Node::items).zip(1..) {
        if row.len() != sites {
            return Err(format!(
                "row {number} has {} values, but there are {sites} rows; make the matrix square",
                row.len()
            ));
        }
        for cell in row {
            cells.push(delay(cell, delays).map_err(|cause| format!("in row {number}, {cause}"))?);
        }
    }
    axes::named(sites, cells, beside)
}

/// The places of a record's two ends and its value.
fn fields(record: &Node, given: Option<&PairColumns>) -> Result<[usize; 3], String> {
    let keys = if let Node::List(cells) = record { cells.iter().map(|_| "").collect() } else { record.keys() };
    if let Some(PairColumns { from, to, value }) = given {
        return locate(&keys, [from, to, value]);
    }
    let ends = link_ends(&keys).ok_or("`from` or `to` is missing; add it")?;
    Ok([ends[0], ends[1], value_column(&keys, ends)?])
}

fn add_records(
    records: &[Node],
    given: Option<&PairColumns>,
    delays: &mut Delays,
    measurements: &mut Measurements,
    notes: &mut Notes,
) -> Result<(), String> {
    let (mut first_name, mut measures) = (None, Measures::default());
    let mut add = |record: &Node| {
        let places = fields(record, given)?;
        let name = record.keys().cell(places[2]).to_owned();
        match &first_name {
            None => delays.check_name(first_name.insert(name), notes)?,
            Some(first) if *first != name => return Err(format!("the field {} is missing; add it", quoted(first))),
            Some(_) => {}
        }
        for (place, (key, cell)) in record.members().iter().enumerate().filter(|(place, _)| !places.contains(place)) {
            measures.check(place, key, &cell.name())?;
        }
        let [from, to, value] =
            places.map(|place| record.items().get(place).unwrap_or_else(|| &record.members()[place].1));
        let delay = match unit_column(&record.keys()).filter(|_| value.is_scalar()) {
            Some(unit) => delays.parse_in(&value.name(), &record.members()[unit].1.name(), 1),
            None => delay(value, delays),
        };
        measurements.add(&from.name(), &to.name(), delay?)
    };
    records
        .iter()
        .zip(1..)
        .try_for_each(|(record, number)| add(record).map_err(|cause| format!("in record {number}, {cause}")))
}

/// A matrix, its key, and the other members of the object that holds it.
type Found<'a> = (&'a str, &'a Node, &'a Members);

fn find_matrices<'a>((key, node, beside): Found<'a>, given: Option<&PairColumns>, found: &mut Vec<Found<'a>>) {
    let is_row = |node: &Node| matches!(node, Node::Object(cells) if cells.iter().all(|(_, cell)| cell.is_scalar()));
    let is_matrix = match node {
        _ if given.is_some() => node.items().first().is_some_and(|first| fields(first, given).is_ok()),
        // Its rows and columns name the same sites, unlike a table of the sites' places.
        Node::Object(rows) => {
            let mut columns = rows.iter().flat_map(|(_, row)| row.members()).take(100);
            rows.iter().all(|(_, row)| is_row(row))
                && (columns.any(|(to, _)| rows.iter().any(|(from, _)| from == to))
                    || beside.len() <= 1 && !rows.is_empty() && !rows.iter().any(|(_, row)| names_measures(row)))
        }
        Node::List(items) => {
            items.first().is_some_and(|first| matches!(first, Node::List(_)) || link_ends(&first.keys()).is_some())
        }
        _ => false,
    };
    if is_matrix {
        return found.push((key, node, beside));
    }
    node.members().iter().for_each(|(key, member)| find_matrices((key, member, node.members()), given, found));
}

/// Whether the keys of a row are things that were measured, and not sites.
fn names_measures(row: &Node) -> bool {
    row.keys()
        .filled()
        .flat_map(words)
        .any(|word| is_among(&word, DELAY_WORDS) || is_among(&word, "lat latitude avg mean loss"))
}

fn delay(cell: &Node, delays: &mut Delays) -> Result<Duration, String> {
    match cell {
        Node::Null => Ok(MISSING),
        Node::Whole(number) => delays.of_number(*number as f64),
        Node::Number(number) => delays.of_number(*number),
        Node::Text(text) => delays.parse(text.trim(), 1),
        Node::List(_) | Node::Object(_) => Err("there is more than one value; keep one number".to_owned()),
    }
}
