//! The lines of a node's standard input.

use std::io::{BufRead, Read};

use serde_json::{Map, Value as Json};

use crate::actor::{Duration, Key, Operation, Target, Value};
use crate::population::{LARGEST_BROADCAST, LARGEST_VALUE};
use crate::runtime::wire::hash;

/// Room for the largest value with every character escaped.
const LONGEST_LINE: usize = 8 * LARGEST_VALUE;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const EXAMPLE: &str = r#"write one object a line, such as {"op": "status"}"#;

pub(super) enum Command {
    Ask(Question),
    Status,
    Leave,
}

/// One of the protocol's operations.
pub(super) struct Question {
    pub op: &'static str,
    pub target: Target,
    pub key: Key,
    pub value: Option<Value>,
    pub expected: Option<Value>,
    pub size: usize,
    pub timeout: Duration,
}

pub(super) struct Line {
    /// The fields that the reply repeats, so that the caller can tell what it answers.
    pub echo: Map<String, Json>,
    pub command: Result<Command, String>,
}

/// The next line, or `None` at the end. Of a line that is too long, only enough to show that is kept.
pub(super) fn read(input: &mut dyn BufRead) -> Option<Vec<u8>> {
    let mut line = Vec::new();
    let length = input.take(LONGEST_LINE as u64 + 1).read_until(b'\n', &mut line).ok().filter(|&length| length > 0)?;
    if length > LONGEST_LINE && line.last() != Some(&b'\n') {
        input.skip_until(b'\n').ok()?;
    }
    Some(line)
}

pub(super) fn parse(line: &[u8], operations: &[Operation]) -> Line {
    let fields = match serde_json::from_slice(line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii_end())
    {
        _ if line.len() > LONGEST_LINE => {
            Err(format!("the line is longer than the limit of {} MiB", LONGEST_LINE >> 20))
        }
        Ok(Json::Object(fields)) => Ok(fields),
        Ok(_) => Err(format!("this is not a JSON object; {EXAMPLE}")),
        Err(error) => Err(format!("this is not JSON: {}; {EXAMPLE}", error.to_string().replace("line 1 ", ""))),
    };
    let repeat = |name: &str| Some((name.to_owned(), fields.as_ref().ok()?.get(name)?.clone()));
    let echo = ["id", "op", "key"].into_iter().filter_map(repeat).collect();
    Line { echo, command: fields.and_then(|fields| command(&fields, operations)) }
}

fn command(fields: &Map<String, Json>, operations: &[Operation]) -> Result<Command, String> {
    let names = || operations.iter().map(|it| it.name).chain(["status", "leave"]).collect::<Vec<_>>().join(", ");
    let Some(Json::String(op)) = fields.get("op") else {
        return Err(format!("`op` must name the operation, in quotes; use one of: {}", names()));
    };
    let (command, known): (_, &[&str]) = match (operations.iter().find(|it| it.name == op), op.as_str()) {
        (Some(it), _) if it.target == Target::Write => {
            (question(it, fields).map(Command::Ask), &["op", "id", "key", "value", "timeout"])
        }
        (Some(it), _) if it.target == Target::Swap => {
            (question(it, fields).map(Command::Ask), &["op", "id", "key", "value", "expected", "timeout"])
        }
        (Some(it), _) if it.target == Target::Everyone => {
            (question(it, fields).map(Command::Ask), &["op", "id", "key", "size", "timeout"])
        }
        (Some(it), _) => (question(it, fields).map(Command::Ask), &["op", "id", "key", "timeout"]),
        (None, "status") => (Ok(Command::Status), &["op", "id"]),
        (None, "leave") => (Ok(Command::Leave), &["op", "id"]),
        (None, _) => return Err(format!("there is no operation {op:?}; use one of: {}", names())),
    };
    match fields.keys().find(|name| !known.contains(&name.as_str())) {
        Some(name) => Err(format!("{op} has no field {name:?}; its fields are: {}", known.join(", "))),
        None => command,
    }
}

fn question(&Operation { name: op, target, .. }: &Operation, fields: &Map<String, Json>) -> Result<Question, String> {
    let key = match fields.get("key") {
        Some(Json::String(text)) => hash(text),
        Some(Json::Number(number)) if let Some(number) = number.as_u64() => Key(number),
        _ => return Err(format!("{op} needs a `key`: text in quotes, or a whole number from 0 to {}", u64::MAX)),
    };
    let value = match fields.get("value") {
        _ if !target.writes() => None,
        Some(Json::String(text)) if text.len() <= LARGEST_VALUE => Some(text.as_str().into()),
        Some(Json::String(text)) => {
            return Err(format!("the value has {} bytes; use at most {LARGEST_VALUE}", text.len()));
        }
        _ => return Err(format!("{op} needs a `value`: text in quotes")),
    };
    let expected = match fields.get("expected") {
        _ if target != Target::Swap => None,
        Some(Json::Null) => None,
        Some(Json::String(text)) => Some(text.as_str().into()),
        _ => return Err(format!("{op} needs `expected`: text in quotes, or null for a key that holds nothing")),
    };
    let size = match fields.get("size").map(Json::as_u64) {
        None => value.as_ref().map_or(0, |value: &Value| value.as_str().len()),
        Some(Some(size)) if size <= LARGEST_BROADCAST as u64 => size as usize,
        Some(_) => return Err(format!("`size` must be a number of bytes from 0 to {LARGEST_BROADCAST}")),
    };
    let timeout = match fields.get("timeout") {
        None => DEFAULT_TIMEOUT,
        Some(Json::String(text)) => text.parse().map_err(|cause| format!("`timeout`: {cause}"))?,
        Some(_) => return Err(r#"`timeout` must be a duration in quotes, such as "5s""#.into()),
    };
    if timeout == Duration::ZERO {
        return Err("`timeout`: nothing can be answered in no time; use more than 0s".into());
    }
    Ok(Question { op, target, key, value, expected, size, timeout })
}
