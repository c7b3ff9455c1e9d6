//! Times that are split over two columns: a date, and a time of day.

use super::dates;
use crate::formats::table::{Row, Table};
use crate::formats::vocabulary::folded;

/// The columns of the date and of the time of day, if `column` is one of such a pair.
pub(super) fn find(table: &Table, header: Option<&Row>, column: usize) -> Option<[usize; 2]> {
    let is_date =
        |cell: &str| cell.len() <= 10 && (dates::parse(cell, Some(true)).is_some() || dates::needs_order(cell));
    let has_dates = |it: usize| table.mostly(|row| is_date(row.cell(it)) || compact_day(row.cell(it)).is_some());
    let has_hours = |it: usize| {
        let is_hour = |cell: &str| cell.split_once(':').is_some_and(|(hour, _)| hour.parse::<u8>().is_ok());
        // A length of time is written alike.
        let is_length =
            |row: &Row| ["dur", "length", "up", "elapsed"].iter().any(|s| folded(row.cell(it)).starts_with(s));
        table.mostly(|row| is_hour(row.cell(it))) && !header.is_some_and(is_length)
    };
    let others = 0..table.usual_width().min(32);
    if has_dates(column) {
        Some([column, others.filter(|&it| has_hours(it)).min_by_key(|it| it.abs_diff(column + 1))?])
    } else if has_hours(column) {
        Some([others.filter(|&it| has_dates(it)).min_by_key(|it| (it + 1).abs_diff(column))?, column])
    } else {
        None
    }
}

/// The two cells as one time.
pub(super) fn joined(row: &Row, columns: [usize; 2]) -> String {
    let [date, time] = columns.map(|column| row.cell(column));
    let padding = if time.find(':') == Some(1) { "0" } else { "" };
    let date = compact_day(date).unwrap_or_else(|| date.to_owned());
    // Only a date with slashes may have "am" or "pm" after it.
    let date = if time.ends_with(['m', 'M']) { date.replace('-', "/") } else { date };
    format!("{date} {padding}{time}")
}

fn compact_day(cell: &str) -> Option<String> {
    Some(dates::spelled_out(cell).filter(|_| cell.len() == 8)?[..10].to_owned())
}
