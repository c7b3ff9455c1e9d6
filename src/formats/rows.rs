//! Text as rows of cells.
//!
//! A CSV library will not do: most published tables are split by runs of spaces, and have comments.

use std::borrow::Cow;

use super::error::{Flaw, quoted};
use super::limits;
use super::numbers::is_decimal;
use super::vocabulary::{FORMULA_ERRORS, folded, is_total, unit};

pub(super) const UNITS_GO: &str = "remove it, and give a unit in a column's name, as in time_ms, or with `unit`";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Separator {
    /// Any run of spaces and tabs.
    #[default]
    Spaces,
    /// One ASCII character, so that cells can be empty or hold spaces.
    Mark(u8),
}

impl Separator {
    /// The first of tab, semicolon, bar and comma that the line has between its cells, or else spaces.
    fn of(line: &str) -> Self {
        // Quoted text, attributes in braces and a closing comment may hold any character.
        let line = line[..line.floor_char_boundary(10_000)].split('"').step_by(2).collect::<Vec<_>>().join("_");
        let line = [" {", "\t{", " # "].iter().fold(&*line, |line, end| line.split(end).next().unwrap_or(line));
        let line = line.trim_end_matches([',', ';', '|', ' ', '\t']).replace(",\t", ",").replace(";\t", ";");
        let words: Vec<&str> = line.split_whitespace().collect();
        // "1 2 0,5" has a decimal comma, and "Site 1,5" is two cells.
        let is_number = |word: &&str| !word.starts_with(',') && !word.ends_with(',') && is_decimal(word);
        let commas_are_decimal = (words.len() > 2 || words.len() == 2 && words.iter().all(is_number))
            && words.iter().filter(|word| word.contains(',')).all(is_number);
        let separates = |&mark: &u8| match mark {
            b'\t' => line.trim_start().contains('\t'),
            b',' => line.contains(',') && !commas_are_decimal,
            b':' => line.contains(':') && words.len() == 1,
            _ => line.contains(char::from(mark)),
        };
        b"\t;|,:".iter().copied().find(separates).map_or(Self::Spaces, Self::Mark)
    }

    /// The mark in the line `sep=;`, which tells Excel the separator.
    fn declared_by(line: &str) -> Option<Self> {
        match line.trim_matches('"').as_bytes() {
            [b's', b'e', b'p', b'=', mark] if *mark != b'"' && *mark != b' ' => Some(Self::Mark(*mark)),
            _ => None,
        }
    }
}

/// Whether a line, given without its indent, is a comment or otherwise no row of a table.
pub(super) fn is_comment(line: &str) -> bool {
    match line.as_bytes().first() {
        Some(b'#') => !FORMULA_ERRORS.iter().any(|error| line.starts_with(error)),
        Some(b'%') => true,
        Some(b'/') => line.starts_with("//"),
        Some(b'`') => line.starts_with("```"),
        Some(b's' | b'"') => Separator::declared_by(line).is_some(),
        _ => false,
    }
}

/// The lines that are neither blank nor comments, trimmed, each with its number.
pub(super) fn content_lines(text: &str) -> impl Iterator<Item = (&str, usize)> {
    text.lines().map(str::trim).zip(1..).filter(|(line, _)| !line.is_empty() && !is_comment(line))
}

/// A line that is neither blank nor a comment. Its cells are trimmed and unquoted.
#[derive(Clone, Default)]
pub(super) struct Row<'a> {
    pub line: usize,
    pub separator: Separator,
    /// The text from this row to the end of the file.
    rest: &'a str,
    pub cells: Vec<Cow<'a, str>>,
}

impl<'a> Row<'a> {
    /// The cell in this column, which is empty past the row's end.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| cell)
    }

    /// The name of a peer in this column. R writes a missing one as `NA`, and that name in quotes.
    pub fn peer(&self, column: usize) -> Result<&str, Flaw> {
        match self.cell(column) {
            "NA" if !self.text().contains("\"NA\"") => {
                Err(self.refuse("has NA for a peer; fill it in, or if that is its name, put it in double quotes"))
            }
            name => Ok(name),
        }
    }

    /// The number of cells, less empty ones at the end.
    pub fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|cell| &**cell).filter(|cell| !cell.is_empty())
    }

    /// The row's first line, as it is written.
    pub fn text(&self) -> &'a str {
        self.rest.lines().next().unwrap_or_default()
    }

    pub fn shown(&self) -> String {
        quoted(&self.text().trim().replace('\t', " "))
    }

    /// This row and all after it, split as it is.
    pub fn onward(&self) -> Rows<'a> {
        self.onward_by(self.separator)
    }

    pub fn onward_by(&self, separator: Separator) -> Rows<'a> {
        Rows { rest: self.rest, line: self.line, separator: Some(separator) }
    }

    pub fn next(&self) -> Result<Option<Self>, Flaw> {
        self.onward().nth(1).transpose()
    }

    pub fn flaw(&self, cause: impl Into<String>) -> Flaw {
        Flaw::at(self.line, cause)
    }

    /// A flaw that shows the row, and goes on with the `predicate`.
    pub fn refuse(&self, predicate: impl AsRef<str>) -> Flaw {
        self.flaw(format!("{} {}", self.shown(), predicate.as_ref()))
    }

    /// Refuses a row under the header that has only units, and blanks or dashes where there are none.
    pub fn refuse_units(&self) -> Result<(), Flaw> {
        let is_unit =
            |cell: &str| unit(&folded(cell)).is_some() || cell.starts_with('[') && !cell.contains(char::is_numeric);
        // Peers may be called `s` and `h`.
        let is_marked = self.cells.iter().any(|cell| !cell.starts_with(char::is_alphabetic));
        if is_marked && self.filled().all(|cell| cell == "-" || is_unit(cell)) {
            return Err(self.refuse(format!("is a row of units; {UNITS_GO}")));
        }
        Ok(())
    }

    pub fn refuse_totals(&self) -> Result<(), Flaw> {
        match self.filled().next() {
            Some(first) if is_total(first) => {
                Err(self.refuse("is a row of totals; remove it, or if that is a name, change the name"))
            }
            _ => Ok(()),
        }
    }
}

impl<'a, Cell: Into<Cow<'a, str>>> FromIterator<Cell> for Row<'a> {
    fn from_iter<I: IntoIterator<Item = Cell>>(cells: I) -> Self {
        Self { cells: cells.into_iter().map(Into::into).collect(), ..Self::default() }
    }
}

/// The rows of a text. They end after a flaw.
#[derive(Clone)]
pub(super) struct Rows<'a> {
    rest: &'a str,
    line: usize,
    /// Without one, each row is split by its own.
    separator: Option<Separator>,
}

impl<'a> Iterator for Rows<'a> {
    type Item = Result<Row<'a>, Flaw>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.rest.is_empty() {
            match self.read_line() {
                Ok(row) if row.width() == 0 => {}
                outcome => return Some(outcome.inspect_err(|_| self.rest = "")),
            }
        }
        None
    }
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a str, separator: Option<Separator>) -> Self {
        Self { rest: text, line: 1, separator: separator.or(text.lines().next().and_then(Separator::declared_by)) }
    }

    fn read_line(&mut self) -> Result<Row<'a>, Flaw> {
        let text = self.rest.split('\n').next().unwrap_or_default();
        if text.len() > limits::LINE {
            let cause = format!("the line is longer than the limit of {} MiB", limits::LINE >> 20);
            return Err(Flaw::at(self.line, cause + "; put each row on a line"));
        }
        let separator = self.separator.unwrap_or_else(|| Separator::of(text));
        let mut row = Row { line: self.line, separator, rest: self.rest, cells: Vec::new() };
        let mut has_more = !is_comment(text.trim_start());
        while has_more {
            has_more = match separator {
                Separator::Spaces => self.read_word(&mut row.cells)?,
                Separator::Mark(mark) => self.read_cell(mark, &mut row.cells)?,
            };
            if row.cells.len() > limits::CELLS {
                return Err(row.flaw(format!("the row has more cells than the limit of {}; split it", limits::CELLS)));
            }
        }
        self.take_while(|byte| byte != b'\n');
        self.rest = self.rest.get(1..).unwrap_or_default();
        self.line += 1;
        Ok(row)
    }

    /// Adds a cell, and says whether the row goes on.
    fn read_cell(&mut self, mark: u8, cells: &mut Vec<Cow<'a, str>>) -> Result<bool, Flaw> {
        let is_padding = |byte| byte != mark && (byte == b' ' || byte == b'\t');
        self.take_while(is_padding);
        if self.peek() == b'"' {
            cells.push(self.read_quoted()?);
            self.take_while(is_padding);
        } else {
            let cell = self.take_while(|byte| byte != mark && byte != b'\n');
            // A name may hold a #, so only a number has a comment after it.
            let commented = cell.contains('#').then(|| cell.split_once(" #")).flatten();
            if let Some((number, _)) = commented.filter(|(before, _)| is_decimal(before.trim())) {
                cells.push(number.trim().into());
                return Ok(false);
            }
            cells.push(cell.trim().into());
        }
        match self.peek() {
            b'\n' => return Ok(false),
            byte if byte == mark => self.rest = &self.rest[1..],
            _ => return Err(Flaw::at(self.line, "text follows a closing quote; double any quote inside a cell")),
        }
        Ok(true)
    }

    /// As [`read_cell`](Self::read_cell), where spaces part the cells.
    fn read_word(&mut self, cells: &mut Vec<Cow<'a, str>>) -> Result<bool, Flaw> {
        self.take_while(|byte| byte == b' ' || byte == b'\t');
        let word = match self.peek() {
            b'\n' => return Ok(false),
            b'"' => self.read_quoted()?,
            // NetworkX ends a row with the edge's attributes in braces.
            b'{' if cells.len() >= 2 => self.take_while(|byte| byte != b'\n').into(),
            _ => self.take_while(|byte| !matches!(byte, b' ' | b'\t' | b'\n')).trim_end_matches([',', ';']).into(),
        };
        if word.starts_with('#') && is_comment(&word) && (word.len() == 1 || cells.len() >= 2) {
            return Ok(false);
        }
        let is_arrow = cells.len() == 1 && word.len() > 1 && word.chars().all(|c| "<->=→↔".contains(c));
        cells.extend((!is_arrow).then_some(word));
        Ok(true)
    }

    /// A cell in quotes, which may hold separators, line ends and doubled quotes.
    fn read_quoted(&mut self) -> Result<Cow<'a, str>, Flaw> {
        let whole = self.rest;
        while let Some(inside) = self.rest.strip_prefix('"') {
            let unclosed = || Flaw::at(self.line, "a quote is opened and never closed; close or remove it");
            self.rest = inside.split_once('"').ok_or_else(unclosed)?.1;
        }
        let cell = &whole[1..whole.len() - self.rest.len() - 1];
        self.line += cell.matches('\n').count();
        let cell = cell.trim();
        Ok(if cell.contains('"') { cell.replace("\"\"", "\"").into() } else { cell.into() })
    }

    /// The next byte. The end of the text counts as the end of a line.
    fn peek(&self) -> u8 {
        self.rest.bytes().next().unwrap_or(b'\n')
    }

    /// `keep` must treat all bytes beyond ASCII alike, so that characters stay whole.
    fn take_while(&mut self, keep: impl Fn(u8) -> bool) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(self.rest.bytes().take_while(|&byte| keep(byte)).count());
        taken
    }
}
