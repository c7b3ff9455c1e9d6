//! What a sweep varies, from its `[sweep]` table and its command line.

use std::collections::BTreeSet;

use toml::{Table, Value};

use super::manifest::is_own_column;
use crate::actor::SettingError;
use crate::scenario::{Scenario, ScenarioError, SweepSpec};

/// What the command line adds to a `[sweep]` table. Lists are as typed: `0,0.01,0.1`.
#[derive(Default)]
pub(crate) struct Variation {
    pub vary: Vec<(String, String)>,
    pub together: Vec<(String, String)>,
    pub seeds: Option<u64>,
}

/// One dimension of a sweep: a key, keys that go together, or a set of cases.
pub(super) struct Axis {
    pub columns: Vec<String>,
    pub levels: Vec<Level>,
    pub origin: Origin,
}

pub(super) struct Level {
    /// What each of the axis's columns shows.
    pub labels: Vec<String>,
    /// Keys and values, as `--set` takes them.
    pub overrides: Vec<(String, String)>,
}

pub(super) enum Origin {
    Flag(&'static str),
    /// This key of the scenario file.
    File(String),
}

impl Origin {
    /// An error in `subject`, which is a key or an assignment.
    pub fn blame(&self, scenario: &Scenario, subject: &str, cause: &str) -> ScenarioError {
        match self {
            Self::Flag(flag) => ScenarioError::new(format!("{flag} {subject}"), cause),
            Self::File(key) => scenario.blame(SettingError::new(key, format!("{subject}: {cause}"))),
        }
    }
}

impl Axis {
    pub fn sets(&self, key: &str) -> bool {
        self.keys().contains(key)
    }

    fn keys(&self) -> BTreeSet<&str> {
        self.levels.iter().flat_map(|level| &level.overrides).map(|(key, _)| key.as_str()).collect()
    }

    /// The axis on which each key walks through its list, all in step.
    fn of_lists(lists: Vec<(String, Vec<String>)>, origin: Origin, scenario: &Scenario) -> Result<Self, ScenarioError> {
        let length = lists.first().map_or(0, |(_, values)| values.len());
        for (key, values) in &lists {
            let cause = if values.is_empty() || values.iter().any(String::is_empty) {
                "a value is missing; list them with commas between, as in 0,0.01,0.1".into()
            } else if values.len() != length {
                format!("it has {} values, but {} has {length}; give them equally many", values.len(), lists[0].0)
            } else {
                continue;
            };
            return Err(origin.blame(scenario, key, &cause));
        }
        let level = |index: usize| Level {
            labels: lists.iter().map(|(_, values)| label_of_text(&values[index])).collect(),
            overrides: lists.iter().map(|(key, values)| (key.clone(), values[index].clone())).collect(),
        };
        let levels = (0..length).map(level).collect();
        Ok(Self { columns: lists.into_iter().map(|(key, _)| key).collect(), levels, origin })
    }

    fn of_table(lists: Vec<(String, &Value)>, origin: Origin, scenario: &Scenario) -> Result<Self, ScenarioError> {
        let list = |(key, values): (String, &Value)| match values.as_array() {
            Some(values) => Ok((key, values.iter().map(written).collect())),
            None => Err(origin.blame(scenario, &key, "this is not a list; put its values in [brackets]")),
        };
        let lists = lists.into_iter().map(list).collect::<Result<_, _>>()?;
        Self::of_lists(lists, origin, scenario)
    }

    fn of_cases(name: &str, cases: &Value, scenario: &Scenario) -> Result<Self, ScenarioError> {
        let origin = Origin::File(format!("sweep.cases.{name}"));
        let level = |(label, keys): (&String, &Value)| {
            let overrides = leaves(keys.as_table()?).into_iter().map(|(key, value)| (key, written(value))).collect();
            Some(Level { labels: vec![label.clone()], overrides })
        };
        match cases.as_table().and_then(|cases| cases.iter().map(level).collect()) {
            Some(levels) => Ok(Self { columns: vec![name.to_owned()], levels, origin }),
            None => {
                let cause = "each case is a table of keys; write it like lossy = { \"network.loss\" = 0.1 }";
                Err(origin.blame(scenario, name, cause))
            }
        }
    }
}

/// The axes in the order of their columns. The last changes fastest.
///
/// The command line has the last word: a key of `[sweep.vary]` that it varies or sets is its own.
pub(super) fn axes(scenario: &Scenario, spec: &SweepSpec, flags: &Variation) -> Result<Vec<Axis>, ScenarioError> {
    let mut axes = Vec::new();
    for (name, cases) in &spec.cases {
        axes.push(Axis::of_cases(name, cases, scenario)?);
    }
    for (index, group) in spec.together.iter().enumerate() {
        axes.push(Axis::of_table(leaves(group), Origin::File(format!("sweep.together.{index}")), scenario)?);
    }
    let is_flagged = |key: &str| flags.vary.iter().chain(&flags.together).any(|(flagged, _)| flagged == key);
    for list in leaves(&spec.vary).into_iter().filter(|(key, _)| !is_flagged(key) && !scenario.overrides(key)) {
        axes.push(Axis::of_table(vec![list], Origin::File("sweep.vary".into()), scenario)?);
    }
    let typed = |(key, list): &(String, String)| (key.clone(), split(list));
    if !flags.together.is_empty() {
        axes.push(Axis::of_lists(flags.together.iter().map(typed).collect(), Origin::Flag("--together"), scenario)?);
    }
    for list in &flags.vary {
        axes.push(Axis::of_lists(vec![typed(list)], Origin::Flag("--vary"), scenario)?);
    }
    (0..axes.len()).try_for_each(|index| check(&axes[index], &axes[..index], scenario))?;
    Ok(axes)
}

fn check(axis: &Axis, earlier: &[Axis], scenario: &Scenario) -> Result<(), ScenarioError> {
    let refuse = |subject: &str, cause: &str| Err(axis.origin.blame(scenario, subject, cause));
    if axis.levels.is_empty() {
        return refuse(axis.columns.first().map_or("this table", String::as_str), "it is empty; fill it or remove it");
    }
    for (index, column) in axis.columns.iter().enumerate() {
        if !axis.sets(column) && is_own_column(column) {
            return refuse(column, "the result tables have a column of this name; choose another");
        } else if axis.columns[..index].contains(column) || earlier.iter().any(|other| other.columns.contains(column)) {
            return refuse(column, "it is varied twice; list all its values in one place");
        }
    }
    for key in axis.keys() {
        if key == "seed" {
            return refuse(key, "a sweep picks the seeds itself; use --seeds for how many, and --seed for the first");
        } else if key.split('.').next() == Some("sweep") {
            return refuse(key, "a sweep cannot vary itself; use --set");
        } else if scenario.overrides(key) {
            return refuse(key, "it is also given by --set, which would have no effect; remove one of them");
        } else if earlier.iter().flat_map(Axis::keys).any(|other| scenario.in_full(other) == scenario.in_full(key)) {
            return refuse(key, "it is varied twice; list all its values in one place");
        }
    }
    for (index, level) in axis.levels.iter().enumerate() {
        let is_same = |other: &Level| other.labels.iter().zip(&level.labels).all(|(a, b)| same(a, b));
        if axis.levels[..index].iter().any(is_same) {
            return refuse(&axis.columns[0], &format!("{} is listed twice; remove one", level.labels[0]));
        }
    }
    Ok(())
}

/// A table's values by dotted key, so that `"a.b" = 1` and `a.b = 1` mean the same.
pub(super) fn leaves(table: &Table) -> Vec<(String, &Value)> {
    let mut found = Vec::new();
    for (key, value) in table {
        match value.as_table().filter(|inner| !inner.is_empty()) {
            Some(inner) => found.extend(leaves(inner).into_iter().map(|(rest, leaf)| (format!("{key}.{rest}"), leaf))),
            None => found.push((key.clone(), value)),
        }
    }
    found
}

/// A value as `--set` takes it. Text needs quotes only where it would be read as something else.
pub(super) fn written(value: &Value) -> String {
    match value.as_str() {
        Some(text) if !text.is_empty() && text.parse::<Value>().is_err() => text.to_owned(),
        _ => value.to_string(),
    }
}

pub(super) fn label(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn label_of_text(text: &str) -> String {
    match text.parse::<Value>() {
        Ok(Value::Integer(whole)) => whole.to_string(),
        Ok(Value::String(text)) => text,
        _ => text.to_owned(),
    }
}

/// Whether two labels show the same value, as 1 and 1.0 do.
pub(super) fn same(a: &str, b: &str) -> bool {
    a == b || a.parse::<f64>().is_ok_and(|a| b.parse() == Ok(a))
}

/// Splits at the commas that are outside quotes, lists and tables.
fn split(list: &str) -> Vec<String> {
    let (mut values, mut value, mut depth, mut quote) = (Vec::new(), String::new(), 0_usize, None);
    for character in list.chars() {
        match (character, quote) {
            (_, Some(open)) => quote = Some(open).filter(|&open| open != character || value.ends_with('\\')),
            ('"' | '\'', _) if depth > 0 || value.trim().is_empty() => quote = Some(character),
            ('[' | '{', _) => depth += 1,
            (']' | '}', _) => depth = depth.saturating_sub(1),
            (',', _) if depth == 0 => {
                values.push(std::mem::take(&mut value));
                continue;
            }
            _ => {}
        }
        value.push(character);
    }
    values.into_iter().chain([value]).map(|value| value.trim().to_owned()).collect()
}
