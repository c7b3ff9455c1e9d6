//! From a cell's text to a one-way delay.

use super::value_column::DELAY_WORDS;
use crate::actor::Duration;
use crate::formats::contents::{MatrixValues, TimeUnit};
use crate::formats::error::{Flaw, quoted};
use crate::formats::notes::Notes;
use crate::formats::numbers::{Decimals, not_a_number};
use crate::formats::separator::{Separator, is_decimal, opening_comments};
use crate::formats::table::Table;
use crate::formats::vocabulary::{folded, is_among, unit, unit_of, words};

/// Stands for a cell that the file does not give. No message takes no time.
pub(super) const MISSING: Duration = Duration::ZERO;
const LONGEST_SECONDS: f64 = 365.0 * 86_400.0;

pub(super) struct Delays {
    unit: TimeUnit,
    values: MatrixValues,
    decimals: Decimals,
}

/// Whether `cell` is one of the ways to write that nothing was measured.
pub(super) fn is_blank(cell: &str) -> bool {
    ["", "-", "?", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "inf", "+inf", "infinity", "∞"]
        .iter()
        .any(|word| cell.eq_ignore_ascii_case(word))
}

impl Delays {
    pub fn new(unit: TimeUnit, values: MatrixValues, separator: Separator) -> Self {
        Self { unit, values, decimals: Decimals::new(separator) }
    }

    /// The delay in a cell on this `line`. A unit in the cell itself is taken at its word.
    pub fn parse(&mut self, cell: &str, line: usize) -> Result<Duration, String> {
        if let Some(number) = self.decimals.parse(cell, line) {
            return self.of_number(number);
        } else if is_blank(cell) {
            return Ok(MISSING);
        }
        let number = cell.trim_end_matches(char::is_alphabetic);
        match (self.decimals.parse(number.trim_end(), line), unit(&cell[number.len()..].to_lowercase())) {
            (Some(number), Some(unit)) => self.of_seconds(number * unit.describe().1),
            _ => Err(not_a_number(cell) + ", or leave it blank"),
        }
    }

    /// As [`parse`](Self::parse), for a cell whose row gives its `unit` in another.
    pub fn parse_in(&mut self, cell: &str, unit: &str, line: usize) -> Result<Duration, String> {
        if unit.is_empty() || !is_decimal(cell) {
            self.parse(cell, line)
        } else {
            self.parse(&format!("{cell} {unit}"), line)
        }
    }

    pub fn of_number(&self, number: f64) -> Result<Duration, String> {
        self.of_seconds(number * self.unit.describe().1)
    }

    fn of_seconds(&self, seconds: f64) -> Result<Duration, String> {
        if seconds > LONGEST_SECONDS {
            return Err("the delay is over a year; check `unit`, and leave blank what was not measured".to_owned());
        }
        let one_way = if self.values == MatrixValues::Rtt { seconds / 2.0 } else { seconds };
        Ok(if seconds > 0.0 { Duration::from_secs_f64(one_way).max(Duration::from_nanos(1)) } else { MISSING })
    }

    /// Holds the settings against what the file calls its values, such as `rtt_ms`.
    pub fn check_name(&self, name: &str, notes: &mut Notes) -> Result<(), String> {
        if let Some((unit, _)) = self.other_unit_in(name).map(TimeUnit::describe) {
            return Err(format!(
                "the values are called {}, which is another unit; set unit = \"{unit}\"",
                quoted(name)
            ));
        }
        if self.values == MatrixValues::OneWay && words(name).any(|word| word == "rtt") {
            notes.warn(format!(
                "the values are called {}, but were taken as one way; set values = \"rtt\"",
                quoted(name)
            ));
        }
        if self.values == MatrixValues::Rtt
            && (folded(name).contains("oneway") || words(name).any(|word| word == "owd"))
        {
            notes.warn(format!("the values are called {}, but were halved; set values = \"one-way\"", quoted(name)));
        }
        Ok(())
    }

    /// In the name of a delay, `min` is its least.
    fn other_unit_in(&self, name: &str) -> Option<TimeUnit> {
        unit_of(name)
            .filter(|unit| [TimeUnit::S, TimeUnit::Ms, TimeUnit::Us, TimeUnit::Ns].contains(unit) && *unit != self.unit)
    }

    /// Warns if a title, a comment or the corner of a matrix speaks of another unit. It may mean something else.
    pub fn warn_of_other_unit(&self, text: &str, table: &Table, notes: &mut Notes) {
        let titles = table
            .sample
            .iter()
            .take(3)
            .map(|row| if table.separator == Separator::Spaces { row.words() } else { row.cell(0).to_owned() });
        let speaks_of_delays = |line: &String| {
            words(line).any(|word| {
                is_among(&word, DELAY_WORDS) || is_among(&word, "unit units values times") || word.ends_with("seconds")
            }) && words(line).all(|word| unit(&word) != Some(self.unit))
        };
        let lines: Vec<String> = opening_comments(text).chain(titles).filter(speaks_of_delays).collect();
        if let Some((line, unit)) = lines.iter().find_map(|line| Some((line, self.other_unit_in(line)?))) {
            notes.warn_of_other_unit(line, unit);
        }
    }

    /// Call this once every cell is read.
    pub fn check(self) -> Result<(), Flaw> {
        self.decimals.check()
    }
}
