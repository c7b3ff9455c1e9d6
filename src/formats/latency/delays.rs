//! From a cell's text to a one-way delay.

use crate::actor::Duration;
use crate::formats::contents::{MatrixValues, TimeUnit};
use crate::formats::error::{Flaw, quoted};
use crate::formats::header::{unit_of, words};
use crate::formats::notes::Notes;
use crate::formats::numbers::{Decimals, not_a_number};
use crate::formats::separator::Separator;

/// Stands for a cell that the file does not give. No message takes no time.
pub(super) const MISSING: Duration = Duration::ZERO;
const LONGEST_SECONDS: f64 = 365.0 * 86_400.0;

pub(super) struct Delays {
    unit: TimeUnit,
    values: MatrixValues,
    decimals: Decimals,
}

impl TimeUnit {
    const ALL: [(Self, &str, f64); 3] = [(Self::S, "s", 1.0), (Self::Ms, "ms", 1e-3), (Self::Us, "us", 1e-6)];

    fn seconds(self) -> f64 {
        Self::ALL[self as usize].2
    }
}

/// Whether `cell` is one of the ways to write that nothing was measured.
pub(super) fn is_blank(cell: &str) -> bool {
    ["", "-", "?", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"]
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
        match (self.decimals.parse(number.trim_end(), line), unit_of(&format!("in {}", &cell[number.len()..]))) {
            (Some(number), Some(seconds)) => self.of_seconds(number * seconds),
            _ => Err(not_a_number(cell) + ", or leave it blank"),
        }
    }

    pub fn of_number(&self, number: f64) -> Result<Duration, String> {
        self.of_seconds(number * self.unit.seconds())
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
        let named = TimeUnit::ALL.into_iter().find(|&(.., seconds)| unit_of(name) == Some(seconds));
        if let Some((_, unit, _)) = named.filter(|&(unit, ..)| unit != self.unit) {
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
        Ok(())
    }

    /// Call this once every cell is read.
    pub fn check(self) -> Result<(), Flaw> {
        self.decimals.check()
    }
}
