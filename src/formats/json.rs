//! JSON and JSON Lines, and the tables within them.

use std::borrow::Cow;

use rustc_hash::FxHashSet;
use serde_json::{Map, Value};

use super::error::{Flaw, quoted};
use super::header::{Role, known, locate, suggestion};
use super::rows::{Row, content_lines};
use crate::actor::Column;

pub(super) fn is_json(text: &str) -> bool {
    let mut opening = content_lines(text).flat_map(|(line, _)| line.chars()).filter(|c| !c.is_whitespace());
    matches!([opening.next(), opening.next()], [Some('{'), Some('"' | '}')] | [Some('['), Some('[' | '{' | ']')])
}

/// Several values, as JSON Lines has them, make a list.
pub(super) fn parse(text: &str) -> Result<Value, Flaw> {
    let values: Result<Vec<Value>, _> = serde_json::Deserializer::from_str(text).into_iter().collect();
    let fix =
        "correct it: JSON has no comments or ``` lines, no comma before a closing bracket, and null in place of NaN";
    let mut values = values.map_err(|error| Flaw::at(error.line(), format!("the JSON is broken ({error}); {fix}")))?;
    Ok(if values.len() == 1 { values.remove(0) } else { Value::Array(values) })
}

/// A list's items, or none.
pub(super) fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], |items| items)
}

pub(super) fn is_scalar(value: &Value) -> bool {
    !value.is_object() && !value.is_array()
}

/// A text or a number as the cell of a table. It is empty for anything else.
pub(super) fn cell(value: &Value) -> Cow<'_, str> {
    match value {
        Value::String(text) => text.trim().into(),
        Value::Number(number) => number.to_string().into(),
        _ => "".into(),
    }
}

/// The name of a peer or a site, which may be the `id` of a record.
pub(super) fn name(value: &Value) -> Result<Cow<'_, str>, String> {
    let value = value.get("id").unwrap_or(value);
    // An integer beyond 64 bits arrives as a float, and could equal another.
    if value.is_f64() && value.as_f64().is_some_and(|number| number.abs() >= 1e9) {
        return Err(format!("the number {value} is too long to be an exact name; write the names in quotes"));
    } else if value.is_array() {
        return Err("a name is a list, as a tuple is saved; give the peers plain names or numbers".into());
    }
    Ok(cell(value))
}

/// Cytoscape wraps each record's fields in `data`.
pub(super) fn unwrapped(record: &Value) -> &Value {
    let is_wrapper = record.get("id").or(record.get("source")).or(record.get("from")).is_none();
    record.get("data").filter(|data| data.is_object() && is_wrapper).unwrap_or(record)
}

/// A value, its key, and the object that holds it.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    pub key: &'a str,
    pub value: &'a Value,
    pub holder: &'a Value,
}

/// The one place within nested objects at which `take` finds something.
pub(super) fn find<'a, T>(
    root: &'a Value,
    take: &dyn Fn(Place<'a>) -> Option<T>,
) -> Result<Option<(Place<'a>, T)>, String> {
    let mut open = vec![Place { key: "", value: root, holder: &Value::Null }];
    let mut found: Option<(Place, T)> = None;
    while let Some(place) = open.pop() {
        let Some(taken) = take(place) else {
            let members = place.value.as_object().into_iter().flatten().rev();
            open.extend(members.map(|(key, value)| Place { key, value, holder: place.value }));
            continue;
        };
        if let Some((other, _)) = found.replace((place, taken)) {
            return Err(format!("both {} and {} could be the data; keep one", quoted(other.key), quoted(place.key)));
        }
    }
    Ok(found)
}

/// A table: a list of records, an object of columns, or pandas' `columns` and `data`.
pub(super) struct Frame<'a> {
    pub header: Row<'a>,
    body: Body<'a>,
}

enum Body<'a> {
    Records(&'a [Value]),
    Columns(&'a Map<String, Value>),
}

impl<'a> Frame<'a> {
    pub fn of(value: &'a Value) -> Option<Self> {
        if let (Value::Array(names), Value::Array(records)) = (&value["columns"], &value["data"]) {
            return Some(Self { header: names.iter().map(cell).collect(), body: Body::Records(records) });
        }
        let Value::Object(columns) = value else { return Self::of_records(items(value)) };
        // A key that is also in a list is a peer with its neighbours, and names no column.
        let is_cell = |it: &Value| is_scalar(it) && !columns.contains_key(&*cell(it));
        let is_column = |column: &Value| match column {
            Value::Array(cells) => cells.iter().all(is_cell),
            Value::Object(cells) => cells.values().all(is_cell),
            _ => false,
        };
        (!columns.is_empty() && columns.values().all(is_column))
            .then(|| Self { header: columns.keys().map(String::as_str).collect(), body: Body::Columns(columns) })
    }

    pub fn of_records(records: &'a [Value]) -> Option<Self> {
        let header = match records.first()? {
            Value::Array(cells) => cells.iter().map(|_| "").collect(),
            Value::Object(_) => {
                let mut seen = FxHashSet::default();
                let keys = records.iter().filter_map(|record| unwrapped(record).as_object()).flat_map(Map::keys);
                keys.map(String::as_str).filter(|&key| seen.insert(key)).collect()
            }
            _ => return None,
        };
        Some(Self { header, body: Body::Records(records) })
    }

    /// Where the `roles` are, by the setting `columns` or else by their known names.
    pub fn locate(&self, roles: &[Role], given: Option<&[&Column]>) -> Option<Vec<usize>> {
        given.map_or_else(|| known(&self.header, roles), |given| locate(&self.header, given).ok())
    }

    /// The cells of a column, with null where a record has none.
    pub fn column(&self, place: usize) -> Vec<&'a Value> {
        let name = self.header.cell(place);
        match self.body {
            Body::Records(records) => {
                records.iter().map(|record| record.get(place).unwrap_or(&unwrapped(record)[name])).collect()
            }
            Body::Columns(columns) => match columns.values().next() {
                // pandas keys the cells of each column by their rows.
                Some(Value::Object(rows)) => rows.keys().map(|row| &columns[name][row]).collect(),
                _ => {
                    let rows = columns.values().map(|column| items(column).len()).max().unwrap_or(0);
                    (0..rows).map(|row| &columns[name][row]).collect()
                }
            },
        }
    }
}

/// The setting `columns` that would read the first table within `root`, as the end of a refusal.
pub(super) fn advice(root: &Value, roles: &[Role]) -> String {
    let members = root.as_object().into_iter().flat_map(Map::values);
    let mut frames = [root].into_iter().chain(members).filter_map(Frame::of);
    let Some(frame) = frames.find(|frame| frame.header.cells.len() >= roles.len()) else { return String::new() };
    let first_cell = |place| frame.column(place).first().map_or("".into(), |value| cell(value));
    let first: Row = (0..frame.header.cells.len().min(20)).map(first_cell).collect();
    let header = Some(&frame.header).filter(|header| header.width() > 0);
    format!(", or say where things are, as in {}", suggestion(header, &first, roles))
}
