//! The times in a trace: numbers in some unit, or dates.

use super::dates::{self, Micros, SECOND};
use crate::formats::contents::{TimeUnit, TraceSettings};
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::Role;
use crate::formats::numbers::Decimals;
use crate::formats::opening::Opening;
use crate::formats::rows::Row;
use crate::formats::vocabulary::{folded, is_missing, unit, unit_of};

pub(super) const TIME: Role = Role {
    key: "time",
    names: "time timestamp eventtime datetime ts t at when date",
    vague_names: "",
    fillers: "min utc",
    fits: Some(|cell| is_time_like(cell) || is_open_end(cell)),
};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Number,
    Date,
    DateWithOffset,
}

/// Reads one file's times, and sees that they are all of one kind.
pub(super) struct Clock {
    pub decimals: Decimals,
    first: Option<(Kind, usize, String)>,
    day_first: Option<bool>,
    pub given_unit: Option<TimeUnit>,
    /// Whether a header has said what the numbers count.
    has_named_unit: bool,
    /// Whether every time so far is a number such as `20240301`.
    pub could_be_dates: bool,
}

impl Clock {
    pub fn new(opening: &Opening, TraceSettings { unit, mut day_first, .. }: TraceSettings<'_>) -> Self {
        // A file that shows both orders is refused at a date of the second.
        if day_first.is_none() && opening.rows.iter().flat_map(Row::filled).any(dates::needs_order) {
            let mut rows = opening.sample().onward().map_while(Result::ok);
            day_first = rows.find_map(|row| row.filled().find_map(dates::shows_day_first));
        }
        let mut decimals = Decimals::default();
        decimals.comma_is_decimal = opening.has_semicolons();
        Self { decimals, first: None, day_first, given_unit: unit, has_named_unit: false, could_be_dates: true }
    }

    pub fn has_unit(&self) -> bool {
        self.has_named_unit || self.given_unit.is_some()
    }

    pub fn has_dates(&self) -> bool {
        self.first.as_ref().is_some_and(|(kind, ..)| *kind != Kind::Number)
    }

    /// How many seconds a number counts in the column with this `name`, which stands on this `line`.
    pub fn unit(&mut self, name: &str, line: usize) -> Result<f64, Flaw> {
        self.has_named_unit |= unit_of(name).is_some();
        match (unit_of(name), self.given_unit) {
            (Some(named), Some(given)) if named != given => {
                let fix = format!("set unit = \"{}\", or remove that setting", named.describe().0);
                Err(Flaw::at(line, format!("the times are called {}, which is another unit; {fix}", quoted(name))))
            }
            (named, given) => Ok(named.or(given).map_or(1.0, |unit| unit.describe().1)),
        }
    }

    /// The [`unit`](Self::unit) of the starts and of the ends. One in the name of either holds for both.
    pub fn units_of_ends(&mut self, [start, end]: [&str; 2], line: usize) -> Result<[f64; 2], Flaw> {
        let mut unit = |own, other| self.unit(if unit_of(own).is_some() { own } else { other }, line);
        Ok([unit(start, end)?, unit(end, start)?])
    }

    /// Refuses a row whose `column` of units gives another than that of so many `seconds`.
    pub fn check_unit(&self, row: &Row, column: usize, seconds: f64) -> Result<(), Flaw> {
        match unit(&folded(row.cell(column))).map(TimeUnit::describe) {
            Some((name, own)) if own != seconds => {
                Err(row.refuse(format!("gives another unit; set unit = \"{name}\"")))
            }
            _ => Ok(()),
        }
    }

    /// Holds the unit against the comments, and the titles above the line `end`. Call this once all times are read.
    pub fn check_prose(&self, opening: &Opening, end: usize) -> Result<(), Flaw> {
        let own = self.given_unit.unwrap_or(TimeUnit::S);
        opening.refuse_other_unit(end, own, &|unit| unit != own && !self.has_named_unit && !self.has_dates())
    }

    /// The time in a cell on this `line`, where a number counts units of so many `seconds`.
    pub fn time(&mut self, cell: &str, line: usize, seconds: f64) -> Result<Micros, Flaw> {
        self.could_be_dates &= dates::is_compact(cell);
        let (kind, time) = match dates::parse(cell, self.day_first) {
            Some((time, has_offset)) => (if has_offset { Kind::DateWithOffset } else { Kind::Date }, time),
            None if self.day_first.is_none() && dates::needs_order(cell) => {
                let cause = format!("no date shows whether {} has its day or its month first", quoted(cell));
                return Err(Flaw::at(line, cause + "; set day_first = true or day_first = false"));
            }
            None => (Kind::Number, self.span(cell, line, seconds)?),
        };
        let (usual, first_line, first) = self.first.get_or_insert_with(|| (kind, line, quoted(cell)));
        if kind != *usual {
            let fix = "make all times numbers, or all dates, with an offset on all or none";
            return Err(Flaw::at(
                line,
                format!("{} is not written like {first} on line {first_line}; {fix}", quoted(cell)),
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
            Some(_) if dates::is_compact(cell) => "looks like a date; write it like 2024-03-01T10:00:00Z",
            Some(_) => "is too large for a time in seconds; set its unit, as in unit = \"us\"",
            None if cell.is_empty() => return Err(Flaw::at(line, "a time is missing; fill it in or remove the row")),
            None => "is not a time; write seconds, with no thousands marks, or a date like 2024-03-01T10:00:00Z",
        };
        Err(Flaw::at(line, format!("{} {cause}", quoted(cell))))
    }
}

/// Whether a cell stands for the end of a session that had none yet.
pub(super) fn is_open_end(cell: &str) -> bool {
    is_missing(cell) || cell.eq_ignore_ascii_case("open")
}

/// Whether a cell could hold a time, rather than a name.
pub(super) fn is_time_like(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit() || c == '-' || c == '.')
}
