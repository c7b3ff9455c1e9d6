//! Writing to a terminal, or to whatever stands in for one.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use crate::text::for_terminal;

#[derive(Clone, Copy)]
pub(super) enum Stream {
    Out,
    Err,
}

impl Stream {
    fn paint(self, code: &str, text: &str) -> String {
        let is_terminal = match self {
            Self::Out => io::stdout().is_terminal(),
            Self::Err => io::stderr().is_terminal(),
        };
        let is_wanted = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        if is_terminal && is_wanted { format!("\x1b[{code}m{text}\x1b[0m") } else { text.to_owned() }
    }

    pub fn bold(self, text: &str) -> String {
        self.paint("1", text)
    }

    pub fn red(self, text: &str) -> String {
        self.paint("1;31", text)
    }

    pub fn green(self, text: &str) -> String {
        self.paint("1;32", text)
    }

    pub fn yellow(self, text: &str) -> String {
        self.paint("1;33", text)
    }
}

static HAS_LOST_OUTPUT: AtomicBool = AtomicBool::new(false);

/// Writes to standard output. A reader that has gone, as `head` does, is no error. Any other failure is
/// told once, and the command goes on, since it may yet have results to save.
pub(super) fn print(text: &str) {
    if let Err(error) = io::stdout().write_all(text.as_bytes()).and_then(|()| io::stdout().flush())
        && error.kind() != io::ErrorKind::BrokenPipe
        && !HAS_LOST_OUTPUT.swap(true, Ordering::Relaxed)
    {
        tell(&format!("{} standard output cannot be written: {error}", Stream::Err.red("error:")));
    }
}

pub(super) fn has_lost_output() -> bool {
    HAS_LOST_OUTPUT.load(Ordering::Relaxed)
}

/// Writes a line to standard error.
pub(super) fn tell(line: &str) {
    let _nowhere_left_to_say = writeln!(io::stderr(), "{line}");
}

pub(super) fn warn(warnings: &[String]) {
    for warning in warnings {
        tell(&format!("{} {}", Stream::Err.yellow("warning:"), for_terminal(warning)));
    }
}

/// Lines up cells in columns, under a bold first row. The first `left` columns are text, and are
/// flush left; the others are figures, and are flush right.
pub(super) fn table(rows: &[Vec<String>], left: usize) -> String {
    let rows: Vec<Vec<String>> = rows.iter().map(|row| row.iter().map(|cell| for_terminal(cell)).collect()).collect();
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    let line = |(index, row): (usize, &Vec<String>)| {
        let pad = |(column, (cell, &width)): (usize, (&String, &usize))| {
            if column < left { format!("{cell:<width$}") } else { format!("{cell:>width$}") }
        };
        let line = row.iter().zip(&widths).enumerate().map(pad).collect::<Vec<_>>().join("  ");
        format!("{}\n", if index == 0 { Stream::Out.bold(line.trim_end()) } else { line.trim_end().to_owned() })
    };
    rows.iter().enumerate().map(line).collect()
}

/// A command as it could be typed into a shell, starting with this program's name.
pub(super) fn command_line(arguments: impl IntoIterator<Item = String>) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./=:,+@%".contains(c);
    let quote = |word: String| {
        if !word.is_empty() && word.chars().all(is_plain) { word } else { format!("'{}'", word.replace('\'', r"'\''")) }
    };
    let program = std::env::args().next().unwrap_or_else(|| "peerlab".into());
    for_terminal(&[program].into_iter().chain(arguments).map(quote).collect::<Vec<_>>().join(" "))
}
