//! Turns TOML into settings, with errors that name the very key and suggest a fix.
//!
//! serde loses its place inside a table with a `kind`, so keys are blamed by trial: the culprit is
//! the one whose removal changes the complaint.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::actor::SettingError;
use crate::text::suggest;

/// Reads a value again, and gives serde's complaint if there is one.
type Retry<'a> = &'a dyn Fn(&Value) -> Option<String>;

const MOST_TRIALS: usize = 1000;

/// Reads `value` as a `T`, which refuses unknown keys by itself.
pub(crate) fn typed<T: DeserializeOwned>(value: &toml::Value) -> Result<T, SettingError> {
    let value = as_json(value)?;
    T::deserialize(&value).map_err(|error| explain(value, &error.to_string(), &complaint::<T>))
}

/// Like [`typed`], but a key that `T` has no use for is an error even if `T` lets it pass.
pub(super) fn typed_strictly<T: DeserializeOwned + Serialize>(value: &toml::Value) -> Result<T, SettingError> {
    let read: T = typed(value)?;
    let (given, kept) = (as_json(value)?, serde_json::to_value(&read).unwrap_or_default());
    refuse_ignored(&given, &kept, &mut Vec::new(), &complaint::<T>).map(|()| read)
}

/// The same for a type that only `read` knows. That gives the keys with their defaults, or serde's complaint.
pub(super) fn read_strictly(
    value: &toml::Value,
    read: &dyn Fn(&Value) -> Result<Value, String>,
) -> Result<Value, SettingError> {
    let (given, retry) = (as_json(value)?, |value: &Value| read(value).err());
    let kept = read(&given).map_err(|words| explain(given.clone(), &words, &retry))?;
    refuse_ignored(&given, &kept, &mut Vec::new(), &retry).map(|()| kept)
}

fn complaint<T: DeserializeOwned>(value: &Value) -> Option<String> {
    T::deserialize(value).err().map(|error| error.to_string())
}

fn as_json(value: &toml::Value) -> Result<Value, SettingError> {
    let child = |step: &str, value| as_json(value).map_err(|error| error.within(step));
    match value {
        toml::Value::Table(table) => table.iter().map(|(key, value)| Ok((key, child(key, value)?))).collect(),
        toml::Value::Array(items) => items.iter().enumerate().map(|(at, item)| child(&at.to_string(), item)).collect(),
        toml::Value::Float(number) if !number.is_finite() => {
            Err(SettingError::new("", format!("{number} is not a finite number; give one")))
        }
        toml::Value::Datetime(time) => {
            Err(SettingError::new("", format!("{time} is a date or a time of day; durations are written like \"10m\"")))
        }
        toml::Value::Float(number) => Ok(json!(number)),
        toml::Value::Integer(number) => Ok(json!(number)),
        toml::Value::Boolean(truth) => Ok(json!(truth)),
        toml::Value::String(text) => Ok(json!(text)),
    }
}

fn pointer(steps: &[String]) -> String {
    steps.iter().map(|step| format!("/{}", step.replace('~', "~0").replace('/', "~1"))).collect()
}

fn explain(mut root: Value, words: &str, retry: Retry<'_>) -> SettingError {
    let mut steps = Vec::new();
    // A missing key is the fault of a table, never of a plain value beside it.
    let can_be_blamed = |value: &Value| !words.starts_with("missing field") || value.is_object() || value.is_array();
    loop {
        let place = pointer(&steps);
        let children: Vec<String> = match root.pointer(&place) {
            Some(Value::Object(table)) => {
                let keys = table.iter().filter(|(_, value)| can_be_blamed(value)).map(|(key, _)| key.clone());
                keys.filter(|key| key != "kind").collect()
            }
            Some(Value::Array(items)) if items.iter().all(Value::is_object) => {
                (0..items.len()).map(|index| index.to_string()).collect()
            }
            _ => Vec::new(),
        };
        // Going from the last to the first, so that a later mistake of the same sort cannot hide this one.
        let culprit = children.into_iter().rev().take(MOST_TRIALS).find(|child| {
            let mut trial = root.clone();
            match trial.pointer_mut(&place) {
                Some(Value::Object(table)) => drop(table.shift_remove(child)),
                Some(Value::Array(items)) => drop(items.pop()),
                _ => {}
            }
            let is_innocent = retry(&trial).is_some_and(|now| now == words);
            if is_innocent {
                root = trial;
            }
            !is_innocent
        });
        let Some(culprit) = culprit else { break };
        steps.push(culprit);
    }
    let kind = root.pointer(&pointer(&steps)).and_then(|table| table.get("kind")?.as_str());
    steps.extend(kind.filter(|kind| words.starts_with(&format!("unknown variant `{kind}`"))).map(|_| "kind".into()));
    SettingError::new(steps.join("."), reword(words))
}

/// A key is ignored if the settings do not write it back, and nonsense in its place goes unnoticed.
fn refuse_ignored(given: &Value, kept: &Value, steps: &mut Vec<String>, retry: Retry<'_>) -> Result<(), SettingError> {
    let place = pointer(steps);
    let (Some(Value::Object(table)), Some(Value::Object(known))) = (given.pointer(&place), kept.pointer(&place)) else {
        return Ok(());
    };
    for key in table.keys() {
        steps.push(key.clone());
        if !known.contains_key(key) {
            let mut trial = given.clone();
            trial.pointer_mut(&pointer(steps)).into_iter().for_each(|value| *value = json!([[{ "": null }]]));
            if retry(&trial).is_none() {
                return Err(SettingError::new(steps.join("."), no_such_key(key, known.keys().map(String::as_str))));
            }
        }
        refuse_ignored(given, kept, steps, retry)?;
        steps.pop();
    }
    Ok(())
}

fn no_such_key<'a>(key: &str, choices: impl IntoIterator<Item = &'a str>) -> String {
    format!("there is no key `{key}` here; {}", suggest(key, choices))
}

/// Puts serde's stock messages in the words of a scenario file.
fn reword(words: &str) -> String {
    let quoted: Vec<&str> = words.split('`').skip(1).step_by(2).collect();
    match quoted.split_first() {
        Some((key, choices)) if words.starts_with("unknown field") => no_such_key(key, choices.iter().copied()),
        Some((word, choices)) if words.starts_with("unknown variant") => {
            format!("`{word}` is not one of the choices; {}", suggest(word, choices.iter().copied()))
        }
        Some((key, _)) if words.starts_with("missing field") => format!("`{key}` is missing; add it"),
        _ => match words
            .strip_prefix("invalid type: ")
            .or(words.strip_prefix("invalid value: "))
            .and_then(|it| it.rsplit_once(", expected "))
        {
            Some((found, expected)) => {
                let found =
                    found.replace("sequence", "a list").replace("map", "a table").replace("floating point", "number");
                format!("found {found}; expected {}", describe_type(expected))
            }
            None => words.to_owned(),
        },
    }
}

fn describe_type(expected: &str) -> &str {
    match expected {
        "u8" => "a whole number from 0 to 255, without quotes",
        "u16" => "a whole number from 0 to 65535, without quotes",
        "u32" => "a whole number from 0 to 4294967295, without quotes",
        "a nonzero u32" => "a whole number from 1 to 4294967295, without quotes",
        "u64" | "usize" => "a whole number, 0 or more, without quotes",
        "f32" | "f64" => "a number, without quotes",
        "a boolean" => "true or false, without quotes",
        "a string" | "path string" => "text in quotes",
        "a sequence" => "a list; a table that can repeat has double brackets, as in [[workload]]",
        "a map" => "a table",
        _ if expected.starts_with("internally tagged enum") => "a table with a kind, as in { kind = \"...\" }",
        _ if expected.starts_with("struct ") => "a table",
        _ => expected,
    }
}
