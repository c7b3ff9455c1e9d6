//! Text as rows of cells.
//!
//! A CSV library will not do: most published tables are split by runs of spaces, and have comments.

use std::borrow::Cow;

use super::error::Flaw;
use super::limits;
use super::separator::{Separator, is_comment, is_decimal};

pub(super) struct Table<'a> {
    text: &'a str,
    pub separator: Separator,
    /// The first rows, from which a reader works out the layout. There is at least one.
    pub sample: Vec<Row<'a>>,
    /// How many last columns are known to have no name in the header.
    pub unnamed_columns: usize,
}

/// A line that is neither blank nor a comment. Its cells are trimmed and unquoted.
#[derive(Clone, Default)]
pub(super) struct Row<'a> {
    pub line: usize,
    offset: usize,
    pub cells: Vec<Cow<'a, str>>,
}

impl Row<'_> {
    /// The cell in this column, which is empty past the row's end.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| cell)
    }

    /// The number of cells, less empty ones at the end.
    pub fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|cell| &**cell).filter(|cell| !cell.is_empty())
    }

    pub fn words(&self) -> String {
        self.filled().collect::<Vec<_>>().join(" ")
    }

    pub fn flaw(&self, cause: impl Into<String>) -> Flaw {
        Flaw::at(self.line, cause)
    }
}

impl<'a> FromIterator<&'a str> for Row<'a> {
    fn from_iter<I: IntoIterator<Item = &'a str>>(cells: I) -> Self {
        Self { cells: cells.into_iter().map(Cow::from).collect(), ..Self::default() }
    }
}

impl<'a> Table<'a> {
    pub fn new(text: &'a str) -> Result<Self, Flaw> {
        Self::split_by(text, Separator::of(text))
    }

    pub fn split_by(text: &'a str, separator: Separator) -> Result<Self, Flaw> {
        refuse_long_lines(text)?;
        let mut scanner = Scanner { text, separator, offset: 0, line: 1 };
        let (mut sample, mut row, mut cells) = (Vec::new(), Row::default(), 0);
        while sample.len() < 64 && cells < 1 << 20 && scanner.next_row(&mut row)? {
            cells += row.cells.len();
            sample.push(row.clone());
        }
        if sample.is_empty() {
            return Err(Flaw::new("it has only comments and empty rows; export or download it again"));
        }
        Ok(Self { text, separator, sample, unnamed_columns: 0 })
    }

    /// Visits every row after the first `skipped`, which are among the sample.
    pub fn each_row(&self, skipped: usize, mut visit: impl FnMut(&Row<'a>) -> Result<(), Flaw>) -> Result<(), Flaw> {
        self.all_rows(skipped, |row| visit(row).map(|()| true)).map(drop)
    }

    /// Whether every row after the first `skipped` passes `test`. It stops at the first that does not.
    pub fn all_rows(&self, skipped: usize, mut test: impl FnMut(&Row<'a>) -> Result<bool, Flaw>) -> Result<bool, Flaw> {
        let Some(first) = self.sample.get(skipped) else {
            return Err(self.sample[self.sample.len() - 1].flaw("no rows of data follow this heading; add them"));
        };
        let mut scanner =
            Scanner { text: self.text, separator: self.separator, offset: first.offset, line: first.line };
        let mut row = Row::default();
        while scanner.next_row(&mut row)? {
            if !test(&row)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// A row's first line, as it is written.
    pub fn line_of(&self, row: &Row) -> &'a str {
        self.text[row.offset..].lines().next().unwrap_or_default()
    }

    /// The later half of the sample, which is past any title.
    pub fn body(&self) -> &[Row<'a>] {
        &self.sample[self.sample.len() / 2..]
    }

    /// Whether at least half of the sampled body passes `test`.
    pub fn mostly(&self, test: impl Fn(&Row) -> bool) -> bool {
        2 * self.body().iter().filter(|row| test(row)).count() >= self.body().len()
    }

    /// The median width of the sampled body.
    pub fn usual_width(&self) -> usize {
        let mut widths: Vec<usize> = self.body().iter().map(Row::width).collect();
        widths.sort();
        widths[widths.len() / 2]
    }

    /// The last comment above the first row, as a row: many files keep their header there.
    pub fn last_comment(&self) -> Option<Row<'a>> {
        let above = self.text[..self.sample[0].offset].trim_end();
        let text = above.lines().next_back()?.trim_start().strip_prefix(['#', '%'])?;
        let mut scanner = Scanner { text, separator: Separator::of(text), offset: 0, line: above.lines().count() };
        let mut row = Row::default();
        scanner.next_row(&mut row).ok()?.then_some(row)
    }
}

pub(super) fn refuse_long_lines(text: &str) -> Result<(), Flaw> {
    // A line over the limit spans a whole block of half the limit, so few files need a closer look.
    let is_suspect = text.as_bytes().chunks_exact(limits::LINE / 2).any(|block| !block.contains(&b'\n'));
    match is_suspect.then(|| text.lines().position(|line| line.len() > limits::LINE)).flatten() {
        Some(index) => {
            let limit = limits::LINE >> 20;
            Err(Flaw::at(
                index + 1,
                format!("the line is longer than the limit of {limit} MiB; put each row on a line"),
            ))
        }
        None => Ok(()),
    }
}

struct Scanner<'a> {
    text: &'a str,
    separator: Separator,
    offset: usize,
    line: usize,
}

impl<'a> Scanner<'a> {
    /// Fills `row` with the next row, if there is one.
    fn next_row(&mut self, row: &mut Row<'a>) -> Result<bool, Flaw> {
        while self.offset < self.text.len() {
            (row.line, row.offset) = (self.line, self.offset);
            row.cells.clear();
            if !self.is_at_comment() {
                self.read_cells(&mut row.cells)?;
            }
            self.take_while(|byte| byte != b'\n');
            self.offset += 1;
            self.line += 1;
            if row.width() > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn is_at_comment(&self) -> bool {
        let rest = self.text[self.offset..].trim_start_matches([' ', '\t']);
        !rest.starts_with(|c: char| c.is_ascii_digit()) && is_comment(rest.split('\n').next().unwrap_or(rest))
    }

    fn read_cells(&mut self, cells: &mut Vec<Cow<'a, str>>) -> Result<(), Flaw> {
        let Separator::Mark(mark) = self.separator else { return self.read_words(cells) };
        let is_padding = |byte| byte != mark && (byte == b' ' || byte == b'\t');
        loop {
            self.check_count(cells)?;
            self.take_while(is_padding);
            if self.peek() == b'"' {
                cells.push(self.read_quoted()?);
                self.take_while(is_padding);
            } else {
                let cell = self.take_while(|byte| byte != mark && byte != b'\n' && byte != b'#');
                if self.peek() == b'#' && cell.ends_with([' ', '\t']) && is_decimal(cell.trim()) {
                    cells.push(cell.trim().into());
                    return Ok(());
                }
                let start = self.offset - cell.len();
                self.take_while(|byte| byte != mark && byte != b'\n');
                cells.push(self.text[start..self.offset].trim().into());
            }
            match self.peek() {
                b'\n' => return Ok(()),
                byte if byte == mark => self.offset += 1,
                _ => return Err(Flaw::at(self.line, "text follows a closing quote; double any quote inside a cell")),
            }
        }
    }

    fn read_words(&mut self, cells: &mut Vec<Cow<'a, str>>) -> Result<(), Flaw> {
        loop {
            self.check_count(cells)?;
            self.take_while(|byte| byte == b' ' || byte == b'\t');
            let word = match self.peek() {
                b'\n' => return Ok(()),
                b'"' => self.read_quoted()?,
                // NetworkX ends a row with the edge's attributes in braces.
                b'{' if cells.len() >= 2 => self.take_while(|byte| byte != b'\n').into(),
                _ => self
                    .take_while(|byte| !matches!(byte, b' ' | b'\t' | b'\n'))
                    .trim_end_matches([',', ';'])
                    .trim()
                    .into(),
            };
            if word.starts_with('#') && is_comment(&word) && (word.len() == 1 || cells.len() >= 2) {
                return Ok(());
            }
            cells.push(word);
        }
    }

    fn check_count(&self, cells: &[Cow<str>]) -> Result<(), Flaw> {
        if cells.len() > limits::CELLS {
            return Err(Flaw::at(
                self.line,
                format!("the row has more cells than the limit of {}; split it", limits::CELLS),
            ));
        }
        Ok(())
    }

    /// A cell in quotes, which may hold separators, line ends and doubled quotes.
    fn read_quoted(&mut self) -> Result<Cow<'a, str>, Flaw> {
        let start = self.offset + 1;
        while self.peek() == b'"' {
            self.offset += 1;
            self.take_while(|byte| byte != b'"');
            if self.offset == self.text.len() {
                return Err(Flaw::at(self.line, "a quote is opened and never closed; close or remove it"));
            }
            self.offset += 1;
        }
        let cell = &self.text[start..self.offset - 1];
        self.line += cell.matches('\n').count();
        let cell = cell.trim();
        Ok(if cell.contains('"') { cell.replace("\"\"", "\"").into() } else { cell.into() })
    }

    /// The next byte. The end of the text counts as the end of a line.
    fn peek(&self) -> u8 {
        self.text.as_bytes().get(self.offset).copied().unwrap_or(b'\n')
    }

    /// `keep` must treat all bytes beyond ASCII alike, so that characters stay whole.
    fn take_while(&mut self, keep: impl Fn(u8) -> bool) -> &'a str {
        let start = self.offset;
        self.offset += self.text.as_bytes()[start..].iter().take_while(|&&byte| keep(byte)).count();
        &self.text[start..self.offset]
    }
}
