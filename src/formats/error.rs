//! What is wrong with a file, and where.

use std::path::{Path, PathBuf};

use crate::text::for_terminal;

/// A file that cannot be used. It displays as one line: `path:12: cause; fix`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{}: {}", for_terminal(&path.to_string_lossy()), flaw.place(), for_terminal(&flaw.cause))]
pub(crate) struct InputError {
    path: PathBuf,
    flaw: Flaw,
}

/// What a reader found wrong with a text, before it is known which file that came from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Flaw {
    line: Option<usize>,
    pub cause: String,
}

impl Flaw {
    /// A flaw of the whole file.
    pub fn new(cause: impl Into<String>) -> Self {
        Self { line: None, cause: cause.into() }
    }

    pub fn at(line: usize, cause: impl Into<String>) -> Self {
        Self { line: Some(line), cause: cause.into() }
    }

    /// A flaw at a byte `offset` into `text`.
    pub fn within(text: impl AsRef<[u8]>, offset: usize, cause: impl Into<String>) -> Self {
        Self::at(1 + text.as_ref().iter().take(offset).filter(|&&byte| byte == b'\n').count(), cause)
    }

    pub fn in_file(self, path: &Path) -> InputError {
        InputError { path: path.to_owned(), flaw: self }
    }

    fn place(&self) -> String {
        self.line.map(|line| format!(":{line}")).unwrap_or_default()
    }
}

/// Some of a file's text, fit for a message: in quotes, escaped, and cut if long.
pub(super) fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((cut, _)) => format!("{:?}...", &text[..cut]),
        None => format!("{text:?}"),
    }
}

/// Another library's message, which may repeat any amount of the file.
pub(super) fn abridged(message: impl ToString) -> String {
    message.to_string().chars().take(160).collect()
}

pub(super) fn too_deep() -> String {
    format!("it is nested deeper than the limit of {} levels; flatten it", super::limits::NESTING)
}
