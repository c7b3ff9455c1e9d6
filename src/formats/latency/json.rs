//! Latencies in JSON: `{"a": {"b": 12}}`, `[[0, 12], [12, 0]]` or `[{"from": "a", "to": "b",
//! "value": 12}]`, alone or inside other objects.

use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use super::delays::{Delays, MISSING};
use super::grid::{Grid, Measurements, check_sites};
use super::pairs::value_column;
use crate::actor::Duration;
use crate::formats::error::{Flaw, abridged, quoted, too_deep};
use crate::formats::header::link_ends;
use crate::formats::limits;
use crate::formats::notes::Notes;
use crate::formats::separator::{content_lines, is_comment};
use crate::formats::table::Row;

/// Unlike `serde_json::Value`, this keeps repeated keys, and takes little memory for a number.
enum Node {
    Null,
    Number(f64),
    Text(Box<str>),
    List(Box<[Node]>),
    Object(Box<[(Box<str>, Node)]>),
}

pub(super) fn is_json(text: &str) -> bool {
    let mut opening = content_lines(text).flat_map(|(line, _)| line.chars()).filter(|c| !c.is_whitespace());
    matches!([opening.next(), opening.next()], [Some('{'), _] | [Some('['), Some('[' | '{' | ']')])
}

pub(super) fn read(text: &str, delays: &mut Delays, notes: &mut Notes) -> Result<Grid, Flaw> {
    let text = &strict(text);
    let mut parser = serde_json::Deserializer::from_str(text);
    let root = Depth(0).deserialize(&mut parser).and_then(|root| parser.end().map(|()| root)).map_err(|error| {
        let cause =
            if error.is_data() { abridged(&error) } else { format!("the JSON is broken ({error}); correct it") };
        Flaw::at(error.line(), cause)
    })?;
    let mut found = Vec::new();
    root.find_matrices("", &[], &mut found);
    let (key, matrix, beside) = match found[..] {
        [only] => only,
        [] => return Err(Flaw::new(r#"it holds no matrix; write {"from": {"to": value}} or a list of rows"#)),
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
                    cell.delay(delays).map_err(|cause| format!("from {} to {}, {cause}", quoted(from), quoted(to)))?;
                measurements.add(from.trim(), to.trim(), delay)
            })
        }),
        Node::List(rows) if matches!(rows[0], Node::List(_)) => return square(rows, beside, delays).map_err(Flaw::new),
        records => records.items().iter().zip(1..).try_for_each(|(record, number)| {
            add_record(record.members(), delays, &mut measurements, notes, number == 1)
                .map_err(|cause| format!("in record {number}, {cause}"))
        }),
    }
    .map_err(Flaw::new)?;
    measurements.into_grid(notes)
}

/// `text` less what JSON lacks: comment lines, and the `NaN` that Python writes.
fn strict(text: &str) -> String {
    let mut strict = String::with_capacity(text.len());
    for line in text.lines() {
        for part in line.split_inclusive("NaN").filter(|_| !is_comment(line.trim_start())) {
            match part.strip_suffix("NaN") {
                Some(before) if before.trim_end().chars().last().is_none_or(|c| ":,[".contains(c)) => {
                    strict.extend([before, "null"])
                }
                _ => strict.push_str(part),
            }
        }
        strict.push('\n');
    }
    strict
}

fn square(rows: &[Node], beside: &[(Box<str>, Node)], delays: &mut Delays) -> Result<Grid, String> {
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
            cells.push(cell.delay(delays).map_err(|cause| format!("in row {number}, {cause}"))?);
        }
    }
    let texts = |(_, node): &(Box<str>, Node)| -> Option<Vec<String>> {
        node.items()
            .iter()
            .map(|item| if let Node::Text(text) = item { Some(text.to_string()) } else { None })
            .collect()
    };
    Ok(Grid { sites, names: beside.iter().filter_map(texts).find(|names| names.len() == sites), cells })
}

fn add_record(
    fields: &[(Box<str>, Node)],
    delays: &mut Delays,
    measurements: &mut Measurements,
    notes: &mut Notes,
    is_first: bool,
) -> Result<(), String> {
    let keys = keys_of(fields);
    let ends = link_ends(&keys).ok_or("`from` or `to` is missing; add it")?;
    let value = value_column(&keys, ends)?;
    if is_first {
        delays.check_name(keys.cell(value), notes)?;
    }
    let [from, to] = ends.map(|end| match &fields[end].1 {
        Node::Text(text) => text.trim().to_owned(),
        Node::Number(number) => number.to_string(),
        _ => String::new(),
    });
    measurements.add(&from, &to, fields[value].1.delay(delays)?)
}

fn keys_of(fields: &[(Box<str>, Node)]) -> Row<'_> {
    fields.iter().map(|(key, _)| &**key).collect()
}

/// A matrix, its key, and the other members of the object that holds it.
type Found<'a> = (&'a str, &'a Node, &'a [(Box<str>, Node)]);

impl Node {
    fn members(&self) -> &[(Box<str>, Node)] {
        if let Self::Object(members) = self { members } else { &[] }
    }

    fn items(&self) -> &[Node] {
        if let Self::List(items) = self { items } else { &[] }
    }

    fn find_matrices<'a>(&'a self, key: &'a str, beside: &'a [(Box<str>, Node)], found: &mut Vec<Found<'a>>) {
        let is_row = |node: &Node| matches!(node, Self::Object(cells) if cells.iter().all(|(_, cell)| !matches!(cell, Self::Object(_) | Self::List(_))));
        let is_matrix = match self {
            // Its rows and columns name the same sites, unlike a table of the sites' places.
            Self::Object(rows) => {
                let mut columns = rows.iter().flat_map(|(_, row)| row.members()).take(100);
                rows.iter().all(|(_, row)| is_row(row))
                    && (beside.len() <= 1 && !rows.is_empty()
                        || columns.any(|(to, _)| rows.iter().any(|(from, _)| from == to)))
            }
            Self::List(items) => items
                .first()
                .is_some_and(|first| matches!(first, Self::List(_)) || link_ends(&keys_of(first.members())).is_some()),
            _ => false,
        };
        if is_matrix {
            return found.push((key, self, beside));
        }
        for (key, member) in self.members() {
            member.find_matrices(key, self.members(), found);
        }
    }

    fn delay(&self, delays: &mut Delays) -> Result<Duration, String> {
        match self {
            Self::Null => Ok(MISSING),
            Self::Number(number) => delays.of_number(*number),
            Self::Text(text) => delays.parse(text.trim(), 1),
            Self::List(_) | Self::Object(_) => Err("there is more than one value; keep one number".to_owned()),
        }
    }
}

/// Reads a [`Node`] that is nested this deep.
#[derive(Clone, Copy)]
struct Depth(usize);

impl<'de> DeserializeSeed<'de> for Depth {
    type Value = Node;

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<Node, D::Error> {
        if self.0 > limits::NESTING { Err(de::Error::custom(too_deep())) } else { deserializer.deserialize_any(self) }
    }
}

impl<'de> Visitor<'de> for Depth {
    type Value = Node;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Node, E> {
        Ok(Node::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Node, E> {
        Ok(Node::Text(value.to_string().into()))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Node, E> {
        Ok(Node::Number(number as f64))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Node, E> {
        Ok(Node::Number(number as f64))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Node, E> {
        Ok(Node::Number(number))
    }

    fn visit_str<E>(self, text: &str) -> Result<Node, E> {
        Ok(Node::Text(text.into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Node, A::Error> {
        std::iter::from_fn(|| list.next_element_seed(Self(self.0 + 1)).transpose())
            .collect::<Result<_, _>>()
            .map(Node::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<Node, A::Error> {
        let members =
            std::iter::from_fn(|| object.next_entry_seed(std::marker::PhantomData, Self(self.0 + 1)).transpose());
        members.collect::<Result<_, _>>().map(Node::Object)
    }
}
