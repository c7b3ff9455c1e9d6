//! How a command ends: its errors on standard error, and its exit status.

use std::process::ExitCode;

use super::terminal::{self, Stream};
use crate::experiment::Error;
use crate::observe::RunVerdict;
use crate::scenario::ScenarioError;
use crate::text::for_terminal;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
    Fine = 0,
    Failed = 1,
    BadInput = 2,
    Inconclusive = 3,
    Interrupted = 130,
}

impl From<RunVerdict> for Status {
    fn from(verdict: RunVerdict) -> Self {
        match verdict {
            RunVerdict::Passed | RunVerdict::Measured => Self::Fine,
            RunVerdict::Failed => Self::Failed,
            RunVerdict::Inconclusive => Self::Inconclusive,
        }
    }
}

impl Status {
    pub fn of_check(has_passed: bool, was_interrupted: bool) -> Self {
        match has_passed {
            _ if was_interrupted => Self::Interrupted,
            true => Self::Fine,
            false => Self::Failed,
        }
    }
}

pub(super) fn conclude(result: Result<Status, Error>) -> ExitCode {
    let status = result.unwrap_or_else(|error| show(&error));
    let is_unreported = terminal::has_lost_output() && status != Status::Interrupted;
    ExitCode::from(if is_unreported { Status::BadInput } else { status } as u8)
}

/// Prints an error, and returns the status that it calls for.
pub(super) fn show(error: &Error) -> Status {
    let label = Stream::Err.red("error:");
    match error {
        Error::Scenario(error) => terminal::tell(&format!("{label} {}", with_excerpt(error))),
        _ => terminal::tell(&format!("{label} {}", for_terminal(&error.to_string()))),
    }
    if matches!(error, Error::Panic(_)) { Status::Failed } else { Status::BadInput }
}

/// The error's line, then the line of the file with the place marked.
fn with_excerpt(error: &ScenarioError) -> String {
    const CONTEXT: usize = 100;
    let headline = for_terminal(&error.to_string());
    let Some(excerpt) = &error.0.excerpt else { return headline };
    let piece = |from: usize, length: usize| {
        for_terminal(&excerpt.text.chars().skip(from).take(length).collect::<String>().replace('\t', " "))
    };
    let (start, width) = (excerpt.column - 1, excerpt.width.min(CONTEXT));
    let (before, marked, after) =
        (piece(start.saturating_sub(CONTEXT), start.min(CONTEXT)), piece(start, width), piece(start + width, CONTEXT));
    let (number, indent) = (excerpt.line.to_string(), " ".repeat(before.chars().count()));
    let marks = Stream::Err.red(&"^".repeat(marked.chars().count().max(1)));
    format!("{headline}\n  {number} | {before}{marked}{after}\n  {} | {indent}{marks}", " ".repeat(number.len()))
}
