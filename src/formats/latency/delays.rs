//! From a cell's text to a one-way delay.

use crate::actor::Duration;
use crate::formats::contents::{MatrixValues, TimeUnit};
use crate::formats::error::{Flaw, quoted};
use crate::formats::notes::Notes;
use crate::formats::numbers::{Decimals, is_decimal, not_a_number};
use crate::formats::opening::Opening;
use crate::formats::vocabulary::{folded, is_missing, unit, unit_of, words};

/// Stands for a cell that the file does not give. No message takes no time.
pub(super) const MISSING: Duration = Duration::ZERO;
const LONGEST_SECONDS: f64 = 365.0 * 86_400.0;

pub(super) struct Delays {
    unit: TimeUnit,
    values: MatrixValues,
    pub decimals: Decimals,
}

impl Delays {
    pub fn new(unit: TimeUnit, values: MatrixValues) -> Self {
        Self { unit, values, decimals: Decimals::default() }
    }

    /// The delay in a cell on this `line`. A unit in the cell itself is taken at its word.
    pub fn parse(&mut self, cell: &str, line: usize) -> Result<Duration, String> {
        if let Some(number) = self.decimals.parse(cell, line) {
            return self.of_seconds(number * self.unit.describe().1);
        } else if is_missing(cell) {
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

    fn of_seconds(&self, seconds: f64) -> Result<Duration, String> {
        if seconds > LONGEST_SECONDS {
            return Err("the delay is over a year; check `unit`, and leave blank what was not measured".to_owned());
        }
        let one_way = if self.values == MatrixValues::Rtt { seconds / 2.0 } else { seconds };
        Ok(if seconds > 0.0 { Duration::from_secs_f64(one_way).max(Duration::from_nanos(1)) } else { MISSING })
    }

    /// Holds the settings against what the file calls its values, such as `rtt_ms`.
    pub fn check_name(&self, name: &str, notes: &mut Notes) -> Result<(), String> {
        let called = format!("the values are called {}", quoted(name));
        if let Some((unit, _)) = unit_of(name).filter(|&unit| self.is_other(unit)).map(TimeUnit::describe) {
            return Err(format!("{called}, which is another unit; set unit = \"{unit}\""));
        }
        let has = |word: &str| words(name).iter().any(|own| own == word);
        match self.values {
            MatrixValues::OneWay if has("rtt") => notes.warn(format!("{called}, but `values` is \"one-way\"")),
            MatrixValues::Rtt if has("owd") || folded(name).contains("oneway") => {
                notes.warn(format!("{called}, but `values` is \"rtt\", which halves them"));
            }
            _ => {}
        }
        Ok(())
    }

    /// Holds `unit` against the comments, and the titles above the line `end`.
    pub fn check_prose(&self, opening: &Opening, end: usize) -> Result<(), Flaw> {
        opening.refuse_other_unit(end, self.unit, &|unit| self.is_other(unit))
    }

    /// No delay counts minutes or more: beside one, `min` is its least.
    fn is_other(&self, unit: TimeUnit) -> bool {
        unit != self.unit && unit.describe().1 <= 1.0
    }
}
