//! Turns TOML into settings, with errors that name the very key and suggest a fix.

use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;
use toml::Value;

use super::error::suggest;
use super::path;
use crate::actor::SettingError;

/// Reads `value` as a `T`. A key that `T` has no use for is an error, whatever `T` says.
pub(crate) fn typed<T: DeserializeOwned>(value: &Value) -> Result<T, SettingError> {
    attempt(value).map_err(|error| explain(value, error, &|value| attempt::<T>(value).err()))
}

/// The steps to where reading failed, and serde's words for why.
type Complaint = (Vec<String>, String);

fn attempt<T: DeserializeOwned>(value: &Value) -> Result<T, Complaint> {
    let mut ignored: Option<Vec<String>> = None;
    let mut on_ignored = |path: serde_ignored::Path<'_>| {
        ignored.get_or_insert_with(|| {
            path::steps(&path.to_string()).filter(|&step| step != "?").map(str::to_owned).collect()
        });
    };
    let read = serde_path_to_error::deserialize(serde_ignored::Deserializer::new(value.clone(), &mut on_ignored));
    let step = |segment: &Segment| match segment {
        Segment::Seq { index } => Some(index.to_string()),
        Segment::Map { key } => Some(key.clone()),
        _ => None,
    };
    let read =
        read.map_err(|error| (error.path().iter().filter_map(step).collect(), error.inner().message().to_owned()))?;
    ignored.map_or(Ok(read), |steps| Err((steps, "there is no such key; check its spelling, or remove it".into())))
}

/// serde loses its place inside a table with a `kind`. The key to blame is found by trial: it is
/// the one whose removal changes the complaint.
fn explain(root: &Value, (mut steps, words): Complaint, retry: &dyn Fn(&Value) -> Option<Complaint>) -> SettingError {
    const MOST_TRIALS: usize = 200;
    fn at<'a>(root: &'a mut Value, steps: &[String]) -> Option<&'a mut Value> {
        steps.iter().try_fold(root, |value, step| path::child_mut(value, step))
    }
    let mut root = root.clone();
    while !words.starts_with("missing field")
        && let Some(place) = at(&mut root, &steps)
    {
        let children: Vec<String> = match place {
            Value::Table(table) => table.keys().filter(|key| *key != "kind").cloned().collect(),
            Value::Array(items) if items.iter().all(Value::is_table) => {
                (0..items.len()).map(|index| index.to_string()).collect()
            }
            _ => break,
        };
        let mut trial = root.clone();
        let culprit = children.into_iter().take(MOST_TRIALS).find(|child| {
            match at(&mut trial, &steps) {
                Some(Value::Table(table)) => drop(table.remove(child)),
                Some(Value::Array(items)) => drop(items.remove(0)),
                _ => {}
            }
            retry(&trial).is_none_or(|(_, now)| now != words)
        });
        let Some(culprit) = culprit else { break };
        steps.push(culprit);
    }
    SettingError::new(steps.join("."), reword(&words))
}

/// Puts serde's stock messages in the words of a scenario file.
fn reword(words: &str) -> String {
    let quoted: Vec<&str> = words.split('`').skip(1).step_by(2).collect();
    match quoted.split_first() {
        Some((key, choices)) if words.starts_with("unknown field") => {
            format!("there is no key `{key}` here; {}", suggest(key, choices.iter().copied()))
        }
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
