//! The times in a trace: numbers in some unit, or dates.

use super::dates;
use crate::formats::contents::{TimeUnit, TraceSettings};
use crate::formats::error::{Flaw, quoted};
use crate::formats::header;
use crate::formats::notes::Notes;
use crate::formats::numbers::Decimals;
use crate::formats::separator::opening_comments;
use crate::formats::table::{Row, Table};
use crate::formats::vocabulary::{is_among, unit, unit_column, unit_of, words};

/// Microseconds, which is as fine as a float holds epoch seconds.
pub(super) type Micros = i64;
pub(super) const SECOND: Micros = 1_000_000;

/// Words after which a title gives the unit of the times. "A trace of 30 days" gives none.
const BEFORE_UNIT: &str = "time times timestamp timestamps start end duration in unit units";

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
    day_first: Option<bool>,
    pub given_unit: Option<TimeUnit>,
    /// Whether a header has said what the numbers count.
    pub has_named_unit: bool,
    /// Whether it has said so of the first column asked about, which holds times and not lengths.
    times_have_unit: Option<bool>,
    /// Whether to read times such as `20240301` as dates. It is cleared at a time that is none, which fails.
    pub takes_compact: bool,
    /// How many more of the numbers had the shape of such dates than had not.
    compact_lead: i64,
}

impl Clock {
    pub fn new(table: &Table, TraceSettings { unit, mut day_first, .. }: TraceSettings<'_>) -> Result<Self, Flaw> {
        // A file that shows both orders is refused at a date of the second.
        if day_first.is_none() && table.body().iter().any(|row| row.filled().any(dates::needs_order)) {
            table.all_rows(0, |row| {
                day_first = row.filled().find_map(dates::shows_day_first);
                Ok(day_first.is_none())
            })?;
        }
        let decimals = Decimals::new(table.separator);
        Ok(Self {
            decimals,
            first: None,
            day_first,
            given_unit: unit,
            has_named_unit: false,
            times_have_unit: None,
            takes_compact: false,
            compact_lead: 0,
        })
    }

    /// How many seconds a number counts in the column with this `name`, which stands on this `line`.
    pub fn unit(&mut self, name: &str, line: usize) -> Result<f64, Flaw> {
        self.has_named_unit |= unit_of(name).is_some();
        self.times_have_unit.get_or_insert(self.has_named_unit);
        match (unit_of(name), self.given_unit) {
            (Some(named), Some(given)) if named != given => {
                let fix = format!("set unit = \"{}\", or remove that setting", named.describe().0);
                Err(Flaw::at(line, format!("the times are called {}, which is another unit; {fix}", quoted(name))))
            }
            (named, given) => Ok(named.or(given).map_or(1.0, |unit| unit.describe().1)),
        }
    }

    /// These two `columns`, each with its [`unit`](Self::unit). A unit in the name of only one holds for both.
    pub fn start_and_end(&mut self, header: &Row, [start, end]: [usize; 2]) -> Result<[(usize, f64); 2], Flaw> {
        let mut with_unit = |own, other| {
            let name = header.cell(if unit_of(header.cell(own)).is_some() { own } else { other });
            self.unit(name, header.line).map(|unit| (own, unit))
        };
        Ok([with_unit(start, end)?, with_unit(end, start)?])
    }

    /// The time in a cell on this `line`, where a number counts units of so many `seconds`.
    pub fn time(&mut self, cell: &str, line: usize, seconds: f64) -> Result<Micros, Flaw> {
        let compact = dates::spelled_out(cell).filter(|_| self.times_have_unit != Some(true));
        self.compact_lead += if compact.is_some() { 1 } else { -1 };
        if self.takes_compact && compact.is_none() {
            self.takes_compact = false;
            return Err(Flaw::at(line, "the times are not all compact dates"));
        }
        let spelled_out = compact.as_deref().filter(|_| self.takes_compact);
        let (kind, time) = match dates::parse(spelled_out.unwrap_or(cell), self.day_first) {
            None if self.takes_compact => {
                let fix = "correct it, or if the times are numbers, set `unit`";
                return Err(Flaw::at(line, format!("{} is no date of the calendar; {fix}", quoted(cell))));
            }
            Some((time, has_offset)) => (if has_offset { Kind::DateWithOffset } else { Kind::Date }, time),
            None if self.day_first.is_none() && dates::needs_order(cell) => {
                let fix = "set day_first = true or day_first = false";
                return Err(Flaw::at(
                    line,
                    format!("no date shows whether {} has its day or its month first; {fix}", quoted(cell)),
                ));
            }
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
            Some(_) if dates::spelled_out(cell).is_some() => {
                "looks like a date; write all times like it with no unit, or like 2024-03-01T10:00:00Z"
            }
            Some(_) => "is too large for a time in seconds; set its unit, as in unit = \"us\"",
            None if cell.is_empty() => {
                return Err(Flaw::at(line, "a time is missing; give each session a start and an end"));
            }
            None => "is not a time; write seconds, with no thousands marks, or a date like 2024-03-01T10:00:00Z",
        };
        Err(Flaw::at(line, format!("{} {cause}", quoted(cell))))
    }

    /// Warns if a title, a comment or a column of units gives the times another unit than they were read in. It may mean something else.
    pub fn warn_of_other_unit(&self, text: &str, table: &Table, notes: &mut Notes) {
        if self.has_named_unit || self.first.as_ref().is_none_or(|(kind, ..)| *kind != Kind::Number) {
            return;
        }
        let titles = table.sample.iter().take(3).filter(|row| !row.filled().any(is_time_like)).map(Row::words);
        let unit_in = |line: &str| {
            let words: Vec<String> = words(line).collect();
            words.windows(2).find_map(|pair| unit(&pair[1]).filter(|_| is_among(&pair[0], BEFORE_UNIT)))
        };
        let units = header::find(table, unit_column).map(|header| header.columns);
        let cells = units
            .into_iter()
            .flat_map(|column| table.sample.iter().map(move |row| format!("unit {}", row.cell(column))));
        let said = opening_comments(text).chain(titles).chain(cells).find_map(|line| Some((unit_in(&line)?, line)));
        if let Some((unit, line)) = said.filter(|(unit, _)| *unit != self.given_unit.unwrap_or(TimeUnit::S)) {
            notes.warn_of_other_unit(&line, unit);
        }
    }

    /// Says how times that look like `20240301` were read.
    pub fn warn_of_compact_dates(&self, notes: &mut Notes) {
        if self.compact_lead > 0 && self.takes_compact {
            notes.warn("its times were read as dates, such as 20240301; if they are numbers, set `unit`");
        } else if self.compact_lead > 0 && self.given_unit != Some(TimeUnit::S) {
            let fix = "if they are dates, write all so and set no `unit`";
            notes.warn(format!("most times look like the date 20240301, but were read as numbers; {fix}"));
        }
    }

    /// Whether the times were dates. Call this once all are read.
    pub fn check(self) -> Result<bool, Flaw> {
        self.decimals.check()?;
        Ok(self.first.is_some_and(|(kind, ..)| kind != Kind::Number))
    }
}

/// Whether a cell stands for the end of a session that had none yet.
pub(super) fn is_open_end(cell: &str) -> bool {
    ["", "null", "none", "nan", "nat", "na", "n/a", "\\n", "open", "inf", "infinity"]
        .iter()
        .any(|it| cell.eq_ignore_ascii_case(it))
}

/// Whether a cell could hold a time, rather than a column's name.
pub(super) fn is_time_like(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit() || c == '-' || c == '.')
}
