//! Churn traces: when each peer was online.

mod avt;
mod clock;
mod events;
mod log;
mod rows;

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::error::InputError;
use super::separator::Separator;
use super::table::Table;
use super::text::read_data;
use crate::actor::Time;
use log::Log;

/// The layout of a churn trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum TraceFormat {
    /// A peer a line: `name count start end start end ...`.
    Avt,
    /// A session a row: `peer, start, end`.
    Csv,
    /// An event table of the Failure Trace Archive.
    Fta,
}

#[derive(Clone, Debug)]
pub(crate) struct Sessions {
    /// The peers that have a session.
    pub names: Vec<String>,
    /// By start, and then by peer.
    pub sessions: Vec<Session>,
    pub format: TraceFormat,
    pub skipped: Vec<String>,
    pub warnings: Vec<String>,
}

/// A stretch of time for which a peer is online. It ends after it starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Session {
    /// An index into [`Sessions::names`].
    pub peer: u32,
    pub start: Time,
    pub end: Time,
}

/// Reads a trace in the given `format`, or else in the one that its content shows.
pub(crate) fn read_sessions(path: &Path, format: Option<TraceFormat>) -> Result<Sessions, InputError> {
    read_data(path, |text, mut notes| {
        let mut table = Table::new(text)?;
        notes.skip_comments(text);
        let format = format.unwrap_or_else(|| recognise(&table));
        if format == TraceFormat::Avt && table.separator == Separator::TAB {
            table = Table::split_by(text, Separator::Spaces)?;
        }
        let mut log = Log::new(text, table.separator, notes);
        match format {
            TraceFormat::Avt => avt::read(&table, &mut log),
            TraceFormat::Csv => rows::read(&table, &mut log),
            TraceFormat::Fta => events::read(&table, &mut log),
        }?;
        log.finish(format)
    })
}

fn recognise(table: &Table) -> TraceFormat {
    if events::has_header(table) {
        TraceFormat::Fta
    } else if rows::has_header(table) {
        TraceFormat::Csv
    } else if table.mostly(|row| avt::has_true_count(row) && row.cells.len() != 3) {
        TraceFormat::Avt
    } else if table.mostly(events::is_event) {
        TraceFormat::Fta
    } else if table.separator == Separator::Spaces && table.mostly(|row| row.width() > 3 && avt::count(row).is_some()) {
        TraceFormat::Avt
    } else {
        TraceFormat::Csv
    }
}
