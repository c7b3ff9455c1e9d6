//! Numbers as people write them, and files that list them.

use std::path::Path;

use super::error::{Flaw, InputError, quoted};
use super::header::{self, Layout};
use super::row_names;
use super::separator::{Separator, is_decimal};
use super::table::{Row, Table};
use super::text::read_data;
use super::vocabulary;
use crate::actor::Column;

/// Reads one file's numbers, and sees that they agree on a decimal mark.
pub(super) struct Decimals {
    /// Whether a comma is known to be the decimal mark, and not a thousands mark.
    comma_is_decimal: bool,
    first_comma: Option<(usize, String)>,
    first_point: Option<(usize, String)>,
}

impl Decimals {
    pub fn new(separator: Separator) -> Self {
        Self { comma_is_decimal: separator == Separator::SEMICOLON, first_comma: None, first_point: None }
    }

    /// The finite number in `cell`, if that is what it holds.
    pub fn parse(&mut self, cell: &str, line: usize) -> Option<f64> {
        let (number, first) = match cell.split_once(',') {
            Some((whole, fraction)) => {
                let number: f64 = format!("{whole}.{fraction}").parse().ok()?;
                self.comma_is_decimal |= fraction.len() != 3 || whole.len() > 3 || whole.starts_with('0');
                (number, Some(&mut self.first_comma))
            }
            None => (cell.parse().ok()?, cell.contains('.').then_some(&mut self.first_point)),
        };
        if let Some(first) = first {
            first.get_or_insert_with(|| (line, quoted(cell)));
        }
        number.is_finite().then_some(number)
    }

    /// Call this once every number is read.
    pub fn check(self) -> Result<(), Flaw> {
        let Some((line, comma)) = self.first_comma else { return Ok(()) };
        let cause = match self.first_point {
            Some((other, point)) => format!("{comma} has a comma, but {point} on line {other} has a point"),
            None if self.comma_is_decimal => return Ok(()),
            None => format!("the comma in {comma} could mark decimals or thousands"),
        };
        Err(Flaw::at(line, cause + "; write decimal points and no thousands marks"))
    }
}

/// Why `cell` cannot be read as a number.
pub(super) fn not_a_number(cell: &str) -> String {
    let is_grouped = cell.chars().all(|c| c.is_ascii_digit() || c.is_whitespace() || ",.'".contains(c));
    let fix = if is_grouped { "write one number, with no thousands marks" } else { "write it like 12.5" };
    format!("{} is not a number; {fix}", quoted(cell))
}

/// One column of a table.
fn read_column(text: &str, column: &Column) -> Result<Vec<f64>, Flaw> {
    let mut table = Table::new(text)?;
    row_names::align(&mut table, 1, &[column])?;
    let layout = Layout::given(&table, [column], &|row, [column]| !is_decimal(row.cell(column)))?;
    let (mut numbers, mut decimals) = (Vec::new(), Decimals::new(table.separator));
    let width = layout.header.as_ref().map_or(0, Row::width).max(table.usual_width());
    table.each_row(layout.rows_above, |row| {
        if row.width() > width {
            return Err(row.flaw("the row has too many cells; look for a stray separator or decimal comma"));
        }
        let cell = row.cell(layout.columns[0]);
        numbers.push(decimals.parse(cell, row.line).ok_or_else(|| row.flaw(not_a_number(cell)))?);
        Ok(())
    })?;
    decimals.check().map(|()| numbers)
}

/// The column called `key`, if the text is a table of several.
fn key_column(text: &str) -> Option<Column> {
    let table = Table::new(text).ok()?;
    let header::Header { row, columns, rows_above } = header::find(&table, |row| vocabulary::column(row, "key keys"))?;
    let is_table = rows_above > 0 && (2..=table.usual_width()).contains(&row.width());
    is_table.then(|| Column::Name(row.cell(columns).into()))
}

/// A file with one number a line, under any headings, or else this `column` of a table, or the one called `key`.
pub(crate) fn read_numbers(path: &Path, column: Option<&Column>) -> Result<Vec<f64>, InputError> {
    read_data(path, |text, _| {
        if let Some(column) = column.cloned().or_else(|| key_column(text)) {
            return read_column(text, &column);
        }
        let table = Table::split_by(text, Separator::SEMICOLON)?;
        let is_heading = |cell: &str| cell.starts_with(char::is_alphabetic) && cell.parse::<f64>().is_err();
        let headings = table.sample.iter().take_while(|row| is_heading(row.cell(0))).count();
        let several_columns =
            "there are several columns; keep one number a line, or name one with columns = { key = 2 }";
        if let Some(header) =
            table.sample[..headings].last().filter(|row| row.cell(0).trim_end_matches(',').contains(','))
        {
            return Err(header.flaw(several_columns));
        }
        let (mut numbers, mut decimals) = (Vec::new(), Decimals::new(Separator::Spaces));
        table.each_row(headings, |row| {
            let cell = row.cell(0).trim_end_matches(',');
            if row.width() > 1 {
                return Err(row.flaw(several_columns));
            } else if !cell.is_empty() {
                numbers.push(decimals.parse(cell, row.line).ok_or_else(|| row.flaw(not_a_number(cell)))?);
            }
            Ok(())
        })?;
        decimals.check().map(|()| numbers)
    })
}
