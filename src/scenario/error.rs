//! What is wrong with a scenario, where, and what to do about it.

use std::fmt;
use std::ops::Range;

/// A scenario that cannot be run. It prints as `file:line:column: key: cause; fix`.
#[derive(Clone, Debug, thiserror::Error)]
pub struct ScenarioError(pub(crate) Box<Diagnosis>);

#[derive(Clone, Debug)]
pub(crate) struct Diagnosis {
    /// The file, or the `--set` that is to blame.
    pub origin: String,
    pub excerpt: Option<Excerpt>,
    pub key: String,
    pub cause: String,
}

/// The line of a scenario file that an error points at.
#[derive(Clone, Debug)]
pub(crate) struct Excerpt {
    /// Counted from 1, like `column`.
    pub line: usize,
    pub column: usize,
    pub width: usize,
    pub text: String,
}

impl Excerpt {
    pub(super) fn of(text: &str, span: Range<usize>) -> Self {
        let start = text.floor_char_boundary(span.start);
        let line_start = text[..start].rfind('\n').map_or(0, |newline| newline + 1);
        let line_end = text[start..].find('\n').map_or(text.len(), |newline| start + newline);
        Self {
            line: text[..start].matches('\n').count() + 1,
            column: text[line_start..start].chars().count() + 1,
            width: text[start..text.floor_char_boundary(span.end.clamp(start, line_end))].chars().count().max(1),
            text: text[line_start..line_end].to_owned(),
        }
    }
}

impl ScenarioError {
    pub(crate) fn new(origin: impl Into<String>, cause: impl Into<String>) -> Self {
        Self(Box::new(Diagnosis { origin: origin.into(), excerpt: None, key: String::new(), cause: cause.into() }))
    }

    pub(super) fn pointing_at(mut self, key: String, excerpt: Option<Excerpt>) -> Self {
        (self.0.key, self.0.excerpt) = (key, excerpt);
        self
    }
}

impl fmt::Display for ScenarioError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Diagnosis { origin, excerpt, key, cause } = &*self.0;
        let place = excerpt.as_ref().map_or(origin.clone(), |at| format!("{origin}:{}:{}", at.line, at.column));
        let parts: Vec<&str> =
            [&place, key, cause].into_iter().map(String::as_str).filter(|part| !part.is_empty()).collect();
        f.write_str(&parts.join(": "))
    }
}
