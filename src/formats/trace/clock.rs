//! The times in a trace: seconds, epoch seconds or ISO 8601.

use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use crate::formats::error::{Flaw, quoted};
use crate::formats::numbers::Decimals;
use crate::formats::separator::Separator;

/// Microseconds, which is as fine as a float holds epoch seconds.
pub(super) type Micros = i64;
pub(super) const SECOND: Micros = 1_000_000;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Number,
    Date,
    DateWithOffset,
}

/// Reads one file's times, and sees that they are all of one kind.
pub(super) struct Clock {
    decimals: Decimals,
    first: Option<(Kind, usize, String)>,
}

impl Clock {
    pub fn new(separator: Separator) -> Self {
        Self { decimals: Decimals::new(separator), first: None }
    }

    /// The time in a cell on this `line`, where a number counts units of so many `seconds`.
    pub fn time(&mut self, cell: &str, line: usize, seconds: f64) -> Result<Micros, Flaw> {
        let (kind, time) = match date(cell) {
            Some(date) => date,
            None => (Kind::Number, self.span(cell, line, seconds)?),
        };
        let (usual, first_line, first) = self.first.get_or_insert_with(|| (kind, line, quoted(cell)));
        if kind != *usual {
            let cause = format!("{} is not written like {first} on line {first_line}", quoted(cell));
            return Err(Flaw::at(
                line,
                cause + "; make all times numbers, or all dates, with an offset on all or none",
            ));
        }
        Ok(time)
    }

    /// The length of time in a cell that counts units of so many `seconds`.
    pub fn span(&mut self, cell: &str, line: usize, seconds: f64) -> Result<Micros, Flaw> {
        let cause = match self.decimals.parse(cell, line).map(|number| number * seconds) {
            Some(time @ 0.0..4e12) => {
                return Ok(time as Micros * SECOND + (time.fract() * SECOND as f64).round() as Micros);
            }
            Some(..0.0) => "is negative; count from the start of the trace",
            Some(_) => {
                "is too large for a time in seconds; convert it, or give its unit in the header, as in `start_us`"
            }
            None if cell.is_empty() => {
                return Err(Flaw::at(line, "a time is missing; give each session a start and an end"));
            }
            None => "is not a time; write seconds, with no thousands marks, or a date like 2024-03-01T10:00:00Z",
        };
        Err(Flaw::at(line, format!("{} {cause}", quoted(cell))))
    }

    /// Whether the times were dates. Call this once all are read.
    pub fn check(self) -> Result<bool, Flaw> {
        self.decimals.check()?;
        Ok(self.first.is_some_and(|(kind, ..)| kind != Kind::Number))
    }
}

/// Whether a cell could hold a time, rather than a column's name.
pub(super) fn is_time_like(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit() || c == '-' || c == '.')
}

/// A date without an offset is taken as UTC, so that the machine's time zone decides nothing.
fn date(cell: &str) -> Option<(Kind, Micros)> {
    // Eight bare digits would pass for a date.
    if cell.get(4..5) != Some("-") && cell.get(8..9) != Some("T") {
        return None;
    }
    let bare = cell.strip_suffix(" UTC");
    let pieces = Pieces::parse(bare.unwrap_or(cell)).ok()?;
    let offset = pieces.to_numeric_offset().or(bare.map(|_| Offset::UTC));
    let civil = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    let instant = offset.unwrap_or(Offset::UTC).to_timestamp(civil).ok()?;
    Some((if offset.is_some() { Kind::DateWithOffset } else { Kind::Date }, instant.as_microsecond()))
}
