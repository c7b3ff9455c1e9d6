//! What a reader has to say about a file that it could read.

use super::error::{counted, quoted};
use super::table::Row;

#[derive(Debug, Default)]
pub(super) struct Notes {
    /// What was passed over, as is usual for the format.
    pub skipped: Vec<String>,
    /// What was assumed or made up, and might be wrong.
    pub warnings: Vec<String>,
}

impl Notes {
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

    pub fn warn(&mut self, warning: impl Into<String>) {
        self.warnings.push(warning.into());
    }
}
