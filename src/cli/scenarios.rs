//! `peerlab scenarios`

use super::exit::Status;
use super::terminal;
use crate::experiment::Error;
use crate::scenario::{BUILT_IN, ScenarioError};
use crate::text::suggest;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The scenario to print
    name: Option<String>,
}

pub(super) fn execute(arguments: &Arguments) -> Result<Status, Error> {
    let Some(wanted) = &arguments.name else {
        // Each file's first line is a comment that says what it shows.
        let row = |(name, text): &(&str, &str)| {
            vec![(*name).to_owned(), text.lines().next().unwrap_or_default().trim_start_matches(['#', ' ']).to_owned()]
        };
        let rows: Vec<_> =
            [vec!["scenario".into(), "what it shows".into()]].into_iter().chain(BUILT_IN.iter().map(row)).collect();
        terminal::print(&terminal::table(&rows, 2));
        return Ok(Status::Fine);
    };
    let (_, text) = BUILT_IN.iter().find(|(name, _)| name == wanted).ok_or_else(|| {
        let fix = suggest(wanted, BUILT_IN.iter().map(|(name, _)| *name));
        ScenarioError::new(wanted, format!("there is no such built-in scenario; {fix}"))
    })?;
    terminal::print(text);
    Ok(Status::Fine)
}
