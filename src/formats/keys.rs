//! Lists of numbers, such as a sample of keys.

use std::path::Path;

use super::error::InputError;
use super::header::Role;
use super::numbers::{Decimals, is_decimal, not_a_number};
use super::opening::Opening;
use super::rows::Separator;
use super::table::{Shape, Table};
use super::text::read_data;
use crate::actor::Column;

const KEY: Role = Role { key: "key", names: "key keys", vague_names: "x", fillers: "", fits: Some(is_decimal) };

/// A file with one number a line, or else this `column` of a table, or the one called `key`.
pub(crate) fn read_numbers(path: &Path, column: Option<&Column>) -> Result<Vec<f64>, InputError> {
    read_data(path, |text, mut notes| {
        let mut opening = Opening::of(text, None)?;
        // Where a line has one number, neither its decimal comma nor a space in its heading parts two cells.
        let (top, sample) = (&opening.rows[0], opening.sample());
        if column.is_none()
            && is_decimal(sample.text().trim())
            && !sample.cell(0).is_empty()
            && (top.line == sample.line || top.separator == Separator::Spaces)
        {
            opening = Opening::of(text, Some(Separator::Mark(b'\t')))?;
        }
        if column.is_none() && opening.rows.len() > 1 && opening.rows[0].text().trim() == "0" {
            let fix = "if so set columns = { key = \"0\" }, and if not columns = { key = 1 }";
            return Err(opening.rows[0].refuse(format!("could be a header, as pandas writes it; {fix}")));
        }
        let shape = Shape { roles: &[KEY], spare: 0, advice: "" };
        let table = Table::open(&opening, shape, column.as_ref().map(std::slice::from_ref), &mut notes)?;
        let (mut numbers, mut decimals) = (Vec::new(), Decimals::default());
        decimals.comma_is_decimal = opening.has_semicolons();
        table.each(&mut |row| {
            let cell = row.cell(table.columns[0]);
            numbers.push(decimals.parse(cell, row.line).ok_or_else(|| row.flaw(not_a_number(cell)))?);
            Ok(())
        })?;
        decimals.check().map(|()| numbers)
    })
}
