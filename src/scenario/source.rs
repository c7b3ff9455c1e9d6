//! A scenario as its user gave it: a text, and any overrides.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use toml::{Table, Value};

use super::error::{Excerpt, ScenarioError};
use super::{BUILT_IN, path};
use crate::actor::SettingError;
use crate::formats;
use crate::text::suggest;

/// A scenario that has been read but not yet checked; a [`Lab`](crate::Lab) checks and runs it.
///
/// ```
/// use peerlab::Scenario;
///
/// let scenario = Scenario::load("relay")?.with("population.peers", 100)?.with("network.loss", 0.01)?;
/// # Ok::<(), peerlab::ScenarioError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Scenario {
    /// How the user named it: a path, or a built-in name.
    origin: String,
    text: Arc<str>,
    table: Value,
    /// Each override's key in full, and the way it was written.
    overrides: Vec<(String, String)>,
}

impl Scenario {
    /// Reads the file at this path or, if there is none, the built-in scenario of this name.
    pub fn load(path_or_name: impl AsRef<Path>) -> Result<Self, ScenarioError> {
        let path = path_or_name.as_ref();
        let origin = path.display().to_string();
        match BUILT_IN.iter().find(|(name, _)| *name == origin) {
            Some((_, text)) if !path.is_file() => Self::parse(origin, text, Path::new("")),
            _ if !path.exists() && BUILT_IN.is_empty() => {
                let fix = "check the path or, for a built-in scenario, turn on peerlab's feature `protocols`";
                Err(ScenarioError::new(origin, format!("there is no such file; {fix}")))
            }
            _ if !path.exists() => {
                let stem = path.file_stem().unwrap_or_default().to_string_lossy();
                let fix = suggest(&stem, BUILT_IN.iter().map(|(name, _)| *name));
                Err(ScenarioError::new(origin, format!("there is no such file or built-in scenario; {fix}")))
            }
            _ => {
                let text = formats::read_text(path).map_err(|error| ScenarioError::new("", error.to_string()))?;
                Self::parse(origin, &text, path.parent().unwrap_or(Path::new("")))
            }
        }
    }

    /// Reads a scenario from its text. Paths in it are relative to the working directory.
    pub fn from_toml(text: &str) -> Result<Self, ScenarioError> {
        Self::parse("scenario".into(), text, Path::new(""))
    }

    /// Overrides one key, as `--set KEY=VALUE` does. The value is read as TOML if it can be, and
    /// is text otherwise, so `"5m"` and `"chord"` need no quotes of their own. A new `kind`
    /// drops the other keys of its table, which belonged to the old one.
    pub fn with(mut self, key: &str, value: impl ToString) -> Result<Self, ScenarioError> {
        let text = value.to_string();
        let written = format!("{key}={text}");
        let is_text = matches!(path::steps(key).last(), Some("name" | "path" | "trace"));
        let mut value = match text.parse::<Value>() {
            Ok(value) if value.is_str() || !(is_text || value.is_datetime()) => value,
            _ => Value::String(text),
        };
        resolve_paths(path::steps(key).last().unwrap_or_default(), &mut value, Path::new(""));
        let key = path::set(&mut self.table, key.trim(), value)
            .map_err(|cause| ScenarioError::new(format!("--set {written}"), cause))?;
        self.overrides.push((key, written));
        Ok(self)
    }

    /// Makes several overrides. Those of a `kind` go first, since they clear the rest of their table.
    pub(crate) fn with_all(self, mut overrides: Vec<(String, String)>) -> Result<Self, ScenarioError> {
        overrides.sort_by_key(|(key, _)| path::steps(key).last() != Some("kind"));
        overrides.into_iter().try_fold(self, |scenario, (key, value)| scenario.with(&key, value))
    }

    pub(crate) fn parse(origin: String, text: &str, folder: &Path) -> Result<Self, ScenarioError> {
        if text.len() as u64 > formats::limits::SCENARIO.bytes {
            return Err(ScenarioError::new(origin, format!("it is larger than {}", formats::limits::SCENARIO)));
        }
        let mut table = Value::Table(text.parse::<Table>().map_err(|error| not_toml(&origin, text, &error))?);
        resolve_paths("", &mut table, folder);
        Ok(Self { origin, text: text.into(), table, overrides: Vec::new() })
    }

    /// One that has no text, and whose paths are absolute already.
    pub(crate) fn of_table(origin: String, table: Table) -> Self {
        Self { origin, text: "".into(), table: Value::Table(table), overrides: Vec::new() }
    }

    /// The whole scenario, with the overrides made and every path absolute.
    pub(crate) fn table(&self) -> &Value {
        &self.table
    }

    /// The scenario's own file, and every file that it names.
    pub(crate) fn files(&self) -> Vec<PathBuf> {
        let mut files = vec![PathBuf::from(&self.origin)];
        for_each_path("", &mut self.table.clone(), &mut |path| files.push(PathBuf::from(&*path)));
        files
    }

    /// The same scenario, less one of its top-level tables and any overrides of it.
    pub(crate) fn without(mut self, table: &str) -> Self {
        self.table.as_table_mut().and_then(|tables| tables.remove(table));
        self.forget_overrides_in(table);
        self
    }

    /// Takes the overrides of a key that is gone, and of all within it, out of [`arguments`](Self::arguments).
    pub(crate) fn forget_overrides_in(&mut self, key: &str) {
        self.overrides.retain(|(set, _)| set != key && !set.starts_with(&format!("{key}.")));
    }

    /// A key with every list entry by its number, so that two spellings can be compared.
    pub(crate) fn in_full(&self, key: &str) -> String {
        path::set(&mut self.table.clone(), key, Value::Boolean(true)).unwrap_or_else(|_| key.to_owned())
    }

    /// Whether an override has set this key.
    pub(crate) fn overrides(&self, key: &str) -> bool {
        let key = self.in_full(key);
        self.overrides.iter().any(|(set, _)| *set == key)
    }

    /// The comment at the top of the file, as one paragraph.
    pub(crate) fn opening_comment(&self) -> String {
        self.text.lines().map_while(|line| line.strip_prefix('#')).map(str::trim).collect::<Vec<_>>().join(" ")
    }

    /// The name that results use if the scenario gives none.
    pub(super) fn default_name(&self) -> String {
        Path::new(&self.origin).file_stem().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// The arguments of `peerlab run` that give this scenario.
    pub(crate) fn arguments(&self) -> Vec<String> {
        let overrides = self.overrides.iter().filter(|(key, _)| key != "seed");
        [self.origin.clone()]
            .into_iter()
            .chain(overrides.flat_map(|(_, written)| ["--set".into(), written.clone()]))
            .collect()
    }

    /// Points an error at the override or the line that it comes from.
    pub(crate) fn blame(&self, error: SettingError) -> ScenarioError {
        let SettingError { key, cause } = error;
        let lies_in = |outer: &str, inner: &str| {
            inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        let span = path::span_in(&self.text, &key);
        let blamed =
            self.overrides.iter().rfind(|(set, _)| lies_in(set, &key) || (span.is_none() && lies_in(&key, set)));
        match blamed {
            Some((_, written)) => ScenarioError::new(format!("--set {written}"), cause).pointing_at(key, None),
            None => {
                ScenarioError::new(&self.origin, cause).pointing_at(key, span.map(|span| Excerpt::of(&self.text, span)))
            }
        }
    }
}

/// Blames a character that only looks right, if the line has one, since the parser's message would mislead.
fn not_toml(origin: &str, text: &str, error: &toml::de::Error) -> ScenarioError {
    let lookalike = error.span().and_then(|span| lookalike_on_line(text, span.start));
    let (span, cause) = match lookalike {
        Some((offset, cause)) => (Some(offset..offset + 1), cause.to_owned()),
        None => {
            let fix = "in TOML, text and durations go in quotes, as in duration = \"10m\"";
            (error.span(), format!("{}; {fix}", error.message()))
        }
    };
    ScenarioError::new(origin, format!("this is not valid TOML: {cause}"))
        .pointing_at(String::new(), span.map(|span| Excerpt::of(text, span)))
}

/// The first character that passes for a space, a quote or a minus, on the line that has this `offset`.
fn lookalike_on_line(text: &str, offset: usize) -> Option<(usize, &'static str)> {
    let start = text[..text.floor_char_boundary(offset)].rfind('\n').map_or(0, |newline| newline + 1);
    let mut quote = None;
    for (place, c) in text[start..].lines().next()?.char_indices() {
        let cause = match c {
            // Text in quotes and comments may hold any character.
            _ if quote.is_some() => {
                quote.take_if(|quote| *quote == c);
                continue;
            }
            '"' | '\'' => {
                quote = Some(c);
                continue;
            }
            '#' => return None,
            '\u{a0}' | '\u{202f}' => "there is a no-break space here; type a plain space in its place",
            '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => "there is an invisible character here; delete it",
            '“' | '”' | '„' | '‘' | '’' => "there is a curly quote here; type a straight one in its place",
            '–' | '—' | '−' => "there is a dash here; type a plain hyphen in its place",
            _ if c.is_whitespace() && !c.is_ascii() => "there is an unusual space here; type a plain one in its place",
            _ => continue,
        };
        return Some((start + place, cause));
    }
    None
}

/// Makes every `path` and `trace` absolute, so that the scenario replays from anywhere.
fn resolve_paths(key: &str, value: &mut Value, folder: &Path) {
    for_each_path(key, value, &mut |text| {
        let joined: PathBuf = folder.join(&text);
        *text = joined.canonicalize().or(std::path::absolute(&joined)).unwrap_or(joined).to_string_lossy().into_owned();
    });
}

/// Visits every setting that names a file, within the value of `key`.
pub(crate) fn for_each_path(key: &str, value: &mut Value, visit: &mut dyn FnMut(&mut String)) {
    match value {
        Value::String(text) if matches!(path::steps(key).last(), Some("path" | "trace")) => visit(text),
        Value::Table(table) => table.iter_mut().for_each(|(key, value)| for_each_path(key, value, visit)),
        Value::Array(items) => items.iter_mut().for_each(|item| for_each_path(key, item, visit)),
        _ => {}
    }
}
