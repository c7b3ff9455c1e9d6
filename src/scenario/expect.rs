//! The `[[expect]]` tables, and paths into a summary.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::actor::SettingError;
use crate::observe::{ExpectationReport, RunFacts, Summary};
use crate::text::suggest;

/// A bound on one figure of the results. A run that misses it ends with exit status 1. One on a workload's
/// success or wrong answers, or on `final_check.keys_lost`, replaces what is promised of that by default.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct Expectation {
    /// A dotted path into summary.json, such as "operations.search.success_rate". Lists take a
    /// number from 0, or an entry's name; true counts as 1.
    pub metric: String,
    /// The least value that passes.
    pub min: Option<f64>,
    /// The greatest value that passes.
    pub max: Option<f64>,
}

/// Stands, in an outline, for whatever a protocol's figure may hold.
const ANYTHING: &str = "*";

/// The number at `path`, or `None` where the summary has no figure to give.
pub(crate) fn metric(summary: &Value, path: &str) -> Result<Option<f64>, String> {
    let (mut place, mut rest) = (summary, path);
    loop {
        let children: Vec<(String, &Value)> = match place {
            Value::Object(fields) => fields.iter().map(|(name, value)| (name.clone(), value)).collect(),
            Value::Array(items) => {
                let named = items.iter().filter_map(|item| Some((item.get("name")?.as_str()?.to_owned(), item)));
                named.chain(items.iter().enumerate().map(|(index, item)| (index.to_string(), item))).collect()
            }
            Value::String(text) if text == ANYTHING => return Ok(None),
            Value::Null if rest.is_empty() || path.starts_with("protocol.") || path.starts_with("final_check.") => {
                return Ok(None);
            }
            Value::Number(number) if rest.is_empty() => return Ok(number.as_f64()),
            Value::Bool(truth) if rest.is_empty() => return Ok(Some(u8::from(*truth).into())),
            _ => Vec::new(),
        };
        // A workload's name may itself hold dots, so the longest name that fits is taken.
        let after = |name: &str| {
            rest.strip_prefix(name)
                .and_then(|after| if after.is_empty() { Some(after) } else { after.strip_prefix('.') })
        };
        let next = children
            .iter()
            .filter_map(|(name, value)| Some((*value, after(name)?)))
            .min_by_key(|(_, after)| after.len());
        let (walked, step) =
            (path[..path.len() - rest.len()].trim_end_matches('.'), rest.split('.').next().unwrap_or_default());
        let fix = || suggest(step, children.iter().map(|(name, _)| name.as_str()));
        (place, rest) = match next {
            Some(next) => next,
            None if rest.is_empty() => return Err(format!("`{path}` is not a number; to go on from there, {}", fix())),
            None if walked.is_empty() => return Err(format!("the results have no `{step}`; {}", fix())),
            None => return Err(format!("the results have no `{step}` in `{walked}`; {}", fix())),
        };
    }
}

/// A summary with every field that this run's will have, to check paths against beforehand.
pub(super) fn outline(facts: &RunFacts, faults: usize, figures: Option<Vec<String>>) -> Value {
    let mut outline = Summary::blank(facts, faults).to_value();
    outline["protocol"] =
        figures.map_or(json!(ANYTHING), |names| names.into_iter().map(|name| (name, ANYTHING)).collect());
    outline
}

/// What a workload promises by default, and an expectation can take the place of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Replaced {
    Success,
    FinalSuccess,
    Answers,
}

impl Expectation {
    /// The share of a workload's `count` operations that must succeed for it to hold.
    pub(super) fn least_rate(&self, count: usize) -> f64 {
        let min = self.min.unwrap_or(0.0).max(0.0);
        match self.metric.rsplit('.').next() {
            Some("success_rate") => min,
            Some("succeeded") => min / count.max(1) as f64,
            _ if min >= 1.0 => 1.0,
            _ => 0.0,
        }
    }

    pub(super) fn replaces(&self, workload: &str) -> Option<Replaced> {
        let (is_final, path) = self.metric.strip_prefix("final_check.").map_or((false, &*self.metric), |it| (true, it));
        match path.strip_prefix("operations.")?.strip_prefix(workload)? {
            ".succeeded" if is_final => Some(Replaced::FinalSuccess),
            ".success_rate" | ".succeeded" | ".coverage" => Some(Replaced::Success),
            // A bound of none makes the promise stricter, and the final check's answers are not in these figures.
            ".wrong" | ".wrong_when_settled" if self.max != Some(0.0) => Some(Replaced::Answers),
            _ => None,
        }
    }

    pub(super) fn allows_losses(&self) -> bool {
        self.metric == "final_check.keys_lost"
    }

    pub(super) fn check(&self, outline: &Value) -> Result<(), SettingError> {
        metric(outline, &self.metric).map_err(|cause| SettingError::new("metric", cause))?;
        match (self.min, self.max) {
            (None, None) => Err(SettingError::new("", "it has no bound, so it cannot fail; add `min`, `max` or both")),
            (Some(min), Some(max)) if min > max => {
                Err(SettingError::new("min", format!("min ({min}) is above max ({max}); swap them")))
            }
            (min, max) if min.into_iter().chain(max).any(|bound| !bound.is_finite()) => {
                Err(SettingError::new("", "a bound is not a finite number; correct it or remove it"))
            }
            _ => Ok(()),
        }
    }

    /// An expectation of a figure that the run did not produce has not held.
    pub fn report(&self, value: Option<f64>) -> ExpectationReport {
        let Self { min, max, .. } = *self;
        let held = value.is_some_and(|value| min.is_none_or(|min| value >= min) && max.is_none_or(|max| value <= max));
        ExpectationReport { metric: self.metric.clone(), min, max, value, held }
    }
}
