//! Numbers as people write them.

use super::error::{Flaw, quoted};
use super::vocabulary::unit;

/// Reads one file's numbers, and sees that they agree on a decimal mark.
#[derive(Default)]
pub(super) struct Decimals {
    /// Whether a comma is known to be the decimal mark, and not a thousands mark.
    pub comma_is_decimal: bool,
    first_comma: Option<(usize, String)>,
    first_point: Option<(usize, String)>,
}

impl Decimals {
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

    /// Whether the numbers so far agree. Call this once all are read.
    pub fn check(&self) -> Result<(), Flaw> {
        let Some((line, comma)) = &self.first_comma else { return Ok(()) };
        let cause = match &self.first_point {
            Some((other, point)) => format!("{comma} has a comma, but {point} on line {other} has a point"),
            None if self.comma_is_decimal => return Ok(()),
            None => format!("the comma in {comma} could mark decimals or thousands"),
        };
        Err(Flaw::at(*line, cause + "; write decimal points and no thousands marks"))
    }
}

/// Why `cell` cannot be read as a number.
pub(super) fn not_a_number(cell: &str) -> String {
    if cell.is_empty() {
        return "a number is missing; fill it in or remove the row".to_owned();
    }
    let is_grouped = cell.chars().all(|c| c.is_ascii_digit() || c.is_whitespace() || ",.'".contains(c));
    let fix = if is_grouped { "write one number, with no thousands marks" } else { "write it like 12.5" };
    format!("{} is not a number; {fix}", quoted(cell))
}

/// Whether `cell` is a finite number, with a decimal point or comma.
pub(super) fn is_decimal(cell: &str) -> bool {
    let is_finite = |text: &str| text.parse().is_ok_and(f64::is_finite);
    is_finite(cell) || cell.contains(',') && is_finite(&cell.replacen(',', ".", 1))
}

/// Whether `cell` is a number, with or without a unit of time.
pub(super) fn is_quantity(cell: &str) -> bool {
    let number = cell.trim_end_matches(char::is_alphabetic);
    is_decimal(number.trim_end()) && (number == cell || unit(&cell[number.len()..].to_lowercase()).is_some())
}

/// The number in `12`, or in `12.0` and `1.2e+01` as NumPy and spreadsheets write it. `012` is a
/// name of its own.
pub(super) fn whole_number(text: &str) -> Option<u64> {
    if !matches!(text.as_bytes(), [b'1'..=b'9', ..] | [b'0'] | [b'0', b'.' | b'e' | b'E', ..]) {
        return None;
    }
    text.parse().ok().or_else(|| {
        // In "1.000" the point may mark thousands, and a large number with an exponent has lost digits.
        let number: f64 = text.parse().ok().filter(|_| text.contains(['.', '+']) && !text.ends_with(".000"))?;
        (number.fract() == 0.0 && number < 1e9).then_some(number as u64)
    })
}

/// Whether the `names` are the numbers from `first` on, each after the `prefix`.
pub(super) fn count_from(first: u64, prefix: &str, names: &[impl AsRef<str>]) -> bool {
    !names.is_empty() && names.iter().zip(first..).all(|(name, place)| name.as_ref() == format!("{prefix}{place}"))
}
