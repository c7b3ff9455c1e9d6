//! JSON and JSON Lines, as a tree.

use std::borrow::Cow;
use std::fmt;

use serde::de::{self, Deserialize, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use super::error::{Flaw, abridged, too_deep};
use super::limits;
use super::names::whole_number;
use super::separator::{content_lines, is_comment};
use super::table::Row;

/// Unlike `serde_json::Value`, this keeps repeated keys, and takes little memory for a number.
pub(super) enum Node {
    Null,
    Whole(u64),
    Number(f64),
    Text(Box<str>),
    List(Box<[Node]>),
    Object(Box<Members>),
}

pub(super) type Members = [(Box<str>, Node)];

pub(super) fn is_json(text: &str) -> bool {
    let is_table_of_toml = |line: &str| {
        line.strip_prefix("[[")
            .and_then(|rest| rest.strip_suffix("]]"))
            .is_some_and(|name| name.starts_with(char::is_alphabetic) && !name.contains(','))
    };
    let mut opening = content_lines(text).flat_map(|(line, _)| line.chars()).filter(|c| !c.is_whitespace());
    matches!([opening.next(), opening.next()], [Some('{'), Some('"' | '}')] | [Some('['), Some('[' | '{' | ']')])
        && !content_lines(text).next().is_some_and(|(line, _)| is_table_of_toml(line))
}

/// Several values, as JSON Lines has them, make a list. So does a table as pandas writes it, by columns.
pub(super) fn parse(text: &str) -> Result<Node, Flaw> {
    let text = &with_long_integers_quoted(strict(text));
    let values: Result<Vec<Node>, _> = serde_json::Deserializer::from_str(text).into_iter().collect();
    let mut values = values.map_err(|error| {
        let cause =
            if error.is_data() { abridged(&error) } else { format!("the JSON is broken ({error}); correct it") };
        Flaw::at(error.line(), cause)
    })?;
    Ok(if values.len() == 1 { values.remove(0).by_records() } else { Node::List(values.into()) })
}

/// `text` less what JSON lacks: comment lines, and the `NaN` and `Infinity` that Python writes.
fn strict(text: &str) -> String {
    let lines = text.lines().flat_map(|line| [if is_comment(line.trim_start()) { "" } else { line }, "\n"]);
    ["NaN", "Infinity"].into_iter().fold(lines.collect(), as_null)
}

/// Makes a text of each integer that would be rounded on its way to a float, since it may be a name.
fn with_long_integers_quoted(text: String) -> String {
    let (mut quoted, mut copied, mut start, mut in_text, mut is_escaped) = (String::new(), 0, 0, false, false);
    for (place, byte) in text.bytes().enumerate() {
        if in_text {
            (in_text, is_escaped) = (is_escaped || byte != b'"', !is_escaped && byte == b'\\');
        } else if byte.is_ascii_digit() || b"+-.eE".contains(&byte) {
            continue;
        } else {
            in_text = byte == b'"';
            if let Some(number) = text.get(start..place).filter(|it| it.len() > 16 && it.parse::<u64>().is_err())
                && number.trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit())
            {
                quoted.extend([&text[copied..start], "\"", number, "\""]);
                copied = place;
            }
        }
        start = place + 1;
    }
    if copied == 0 { text } else { quoted + &text[copied..] }
}

/// Replaces `word` where it stands for a value.
fn as_null(text: String, word: &str) -> String {
    if !text.contains(word) {
        return text;
    }
    let parts = text.split_inclusive(word).flat_map(|part| match part.strip_suffix(word) {
        Some(before) if before.trim_end().ends_with([':', ',', '[']) => [before, "null"],
        _ => [part, ""],
    });
    parts.collect()
}

impl Node {
    pub fn members(&self) -> &Members {
        if let Self::Object(members) = self { members } else { &[] }
    }

    pub fn items(&self) -> &[Node] {
        if let Self::List(items) = self { items } else { &[] }
    }

    pub fn is_scalar(&self) -> bool {
        !matches!(self, Self::Object(_) | Self::List(_))
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        self.members().iter().find(|(own, _)| **own == *key).map(|(_, node)| node)
    }

    /// An object's keys, as the header of a table.
    pub fn keys(&self) -> Row<'_> {
        self.members().iter().map(|(key, _)| &**key).collect()
    }

    /// As the name of a peer or a site. It is empty unless this is a text or a number.
    pub fn name(&self) -> Cow<'_, str> {
        match self {
            Self::Text(text) => text.trim().into(),
            Self::Whole(number) => number.to_string().into(),
            Self::Number(number) => number.to_string().into(),
            _ => "".into(),
        }
    }

    /// Turns `{"column": {"0": cell, ...}, ...}` into a list of records, and leaves all else alone.
    fn by_records(self) -> Self {
        let rows = self.members().first().map(|(_, column)| column.keys()).unwrap_or_default();
        let is_column = |(name, cells): &(Box<str>, Node)| {
            whole_number(name).is_none()
                && cells.keys().cells == rows.cells
                && cells.members().iter().all(|it| it.1.is_scalar())
        };
        let is_table = self.members().len() > 1
            && !rows.cells.is_empty()
            && rows.cells.iter().all(|row| whole_number(row).is_some())
            && self.members().iter().all(is_column);
        let mut records: Vec<Vec<_>> = rows.cells.iter().filter(|_| is_table).map(|_| Vec::new()).collect();
        match self {
            Self::Object(columns) if is_table => {
                for (name, cells) in columns {
                    let Self::Object(cells) = cells else { continue };
                    records.iter_mut().zip(cells).for_each(|(record, (_, cell))| record.push((name.clone(), cell)));
                }
                Self::List(records.into_iter().map(|record| Self::Object(record.into())).collect())
            }
            other => other,
        }
    }
}

impl<'de> Deserialize<'de> for Node {
    fn deserialize<D: de::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Depth(0).deserialize(deserializer)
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
        Ok(Node::Whole(number))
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
