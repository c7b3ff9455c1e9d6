//! What a reader has to say about a file that it could read.

use std::fmt::Display;
use std::path::Path;

use super::rows::{Row, is_comment};
use crate::text::counted;

#[derive(Clone)]
pub(super) struct Notes {
    file_name: String,
    /// What was passed over, as is usual for the format.
    pub skipped: Vec<String>,
    /// Facts about the data that its user may not expect.
    pub warnings: Vec<String>,
}

impl Notes {
    pub fn of(path: &Path) -> Self {
        let file_name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        Self { file_name, skipped: Vec::new(), warnings: Vec::new() }
    }

    pub fn skip(&mut self, what: impl Into<String>) {
        self.skipped.push(what.into());
    }

    /// Notes `count` skipped things, if there are any.
    pub fn skip_some(&mut self, count: usize, noun: &str) {
        if count > 0 {
            self.skip(counted(count, noun));
        }
    }

    pub fn skip_comments(&mut self, text: &str) {
        self.skip_some(text.lines().filter(|line| is_comment(line.trim_start())).count(), "comment line");
    }

    /// Notes the rows that stand above a table's data.
    pub fn skip_headings(&mut self, rows: &[Row]) {
        for row in rows {
            self.skip(format!("the heading {} on line {}", row.shown(), row.line));
        }
    }

    pub fn warn(&mut self, warning: impl Display) {
        self.warnings.push(format!("{}: {warning}", self.file_name));
    }
}
