//! What a reader has to say about a file that it could read.

use std::fmt::Display;
use std::path::Path;

use super::contents::TimeUnit;
use super::error::quoted;
use super::separator::is_comment;
use super::table::Row;
use crate::text::counted;

#[derive(Clone)]
pub(super) struct Notes {
    file_name: String,
    /// What was passed over, as is usual for the format.
    pub skipped: Vec<String>,
    /// What was assumed or made up, and might be wrong.
    pub warnings: Vec<String>,
}

impl Notes {
    pub fn of(path: &Path) -> Self {
        let file_name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        Self { file_name, skipped: Vec::new(), warnings: Vec::new() }
    }

    /// Notes the comments in a table.
    pub fn skip_comments(&mut self, text: &str) {
        let marks = ['#', '%', '/'].into_iter().filter(|&mark| text.contains(mark));
        let starts_line = |&(offset, _): &(usize, &str)| {
            text[..offset].bytes().rfind(|byte| !b" \t".contains(byte)).is_none_or(|byte| byte == b'\n')
        };
        let comments = marks
            .flat_map(|mark| text.match_indices(mark))
            .filter(starts_line)
            .filter(|(offset, _)| is_comment(&text[*offset..]));
        self.skip_some(comments.count(), "comment line");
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

    /// Notes the rows that stand above a table's data.
    pub fn skip_headings(&mut self, rows: &[Row]) {
        for row in rows {
            self.skip(format!("the heading {} on line {}", quoted(&row.words()), row.line));
        }
    }

    /// Warns that a title or a comment speaks of this `unit`, which was not the one used.
    pub fn warn_of_other_unit(&mut self, line: &str, unit: TimeUnit) {
        let (line, unit) = (quoted(line), unit.describe().0);
        self.warn(format!("it says {line}, which is another unit; if that is meant, set unit = \"{unit}\""));
    }

    pub fn warn(&mut self, warning: impl Display) {
        self.warnings.push(format!("{}: {warning}", self.file_name));
    }
}
