//! Dates, as ISO 8601, Go and spreadsheets write them.

use toml::value::{Date, Datetime};

/// Microseconds, which is as fine as a float holds epoch seconds.
pub(super) type Micros = i64;
pub(super) const SECOND: Micros = 1_000_000;

/// The instant, and whether its offset was given. Without one it is taken as UTC, so that the machine's time
/// zone decides nothing. A date such as `3/4/2024` is read only if it is known whether the `day_first`.
pub(super) fn parse(cell: &str, day_first: Option<bool>) -> Option<(Micros, bool)> {
    let (numbers, mark, rest) = fields(cell)?;
    let [year, month, day] = match numbers {
        [year, ..] if year > 999 => numbers,
        [day, month, year] if day_first.or((mark == '.').then_some(true))? => [year, month, day],
        [month, day, year] => [year, month, day],
    };
    let date = format!("{year:04}-{month:02}-{day:02}").parse::<Datetime>().ok()?.date?;
    let (clock, rest) =
        rest.split_at(rest.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(rest.len()));
    let (clock, fraction) = clock.split_once(['.', ',']).unwrap_or((clock, "0"));
    let [hour, minute, second] = sexagesimal(clock)?;
    // Go writes the offset, then the zone's name, and then at times its monotonic clock.
    let suffix = rest.split_whitespace().next().unwrap_or_default().to_ascii_uppercase();
    let (hour, offset) = match (suffix.as_str(), hour) {
        ("", _) => (hour, None),
        ("AM" | "PM", 1..=12) if rest.trim().len() == 2 => (hour % 12 + if suffix == "PM" { 12 } else { 0 }, None),
        ("Z" | "UTC" | "GMT", _) => (hour, Some(0)),
        _ => {
            let [hours, minutes, _] = sexagesimal(suffix.strip_prefix(['+', '-']).filter(|it| !it.is_empty())?)?;
            (hour, Some((hours * 60 + minutes) * if suffix.starts_with('-') { -1 } else { 1 }))
        }
    };
    let minutes = (days_since_1970(date) * 24 + hour) * 60 + minute - offset.unwrap_or(0);
    let fraction = format!("0.{fraction}").parse::<f64>().ok().filter(|_| clock.len() > 5 || fraction == "0")?;
    Some(((minutes * 60 + second) * SECOND + (fraction * SECOND as f64).round() as Micros, offset.is_some()))
}

/// Whether a number has the shape of a date, as `20240301` and `20240301100000` have.
pub(super) fn is_compact(cell: &str) -> bool {
    [8, 10, 12, 14].contains(&cell.len())
        && cell.bytes().all(|byte| byte.is_ascii_digit())
        && ("1970".."2100").contains(&&cell[..4])
        && ("01"..="12").contains(&&cell[4..6])
        && ("01"..="31").contains(&&cell[6..8])
}

/// Whether `cell` is a date whose day and month could be in either order.
pub(super) fn needs_order(cell: &str) -> bool {
    fields(cell).is_some_and(|([first, ..], ..)| first <= 999)
}

/// Whether the day comes first, if this date shows it.
pub(super) fn shows_day_first(cell: &str) -> Option<bool> {
    match fields(cell)?.0 {
        [13..=31, 1..=12, _] => Some(true),
        [1..=12, 13..=31, _] => Some(false),
        _ => None,
    }
}

/// The three numbers of a date with its year in full, the mark between them, and what follows the date.
fn fields(cell: &str) -> Option<([u16; 3], char, &str)> {
    let (date, rest) = cell.split_once([' ', 'T']).unwrap_or((cell, ""));
    let (parts, mark): (Vec<&str>, char) = match date.chars().find(|c| !c.is_ascii_digit()) {
        Some(mark @ ('-' | '/' | '.')) => (date.split(mark).take(4).collect(), mark),
        // Eight bare digits are a date only before a time of day.
        None if date.len() == 8 && !rest.is_empty() => (vec![&date[..4], &date[4..6], &date[6..]], '-'),
        _ => return None,
    };
    let [first, second, third] = parts[..] else { return None };
    let numbers = [first.parse().ok()?, second.parse().ok()?, third.parse().ok()?];
    (numbers[0] > 999 || numbers[2] > 999).then_some((numbers, mark, rest.trim()))
}

/// The hours, minutes and seconds of `9:30`, `09:30:00` or `0930`. Those that are left out are 0.
fn sexagesimal(text: &str) -> Option<[i64; 3]> {
    let parts: Vec<&str> = match text.contains(':') {
        true => text.split(':').collect(),
        false => (0..text.len()).step_by(2).map(|place| text.get(place..place + 2)).collect::<Option<_>>()?,
    };
    let part =
        |place: usize, most| parts.get(place).map_or(Some(0), |it| it.parse::<u8>().ok().filter(|&it| it <= most));
    (parts.len() <= 3).then_some([part(0, 23)?, part(1, 59)?, part(2, 60)?].map(i64::from))
}

fn days_since_1970(Date { year, month, day }: Date) -> i64 {
    // With years that start in March, a leap day is the last of its year, and five months always have 153 days.
    let (year, month) = (i64::from(year) - i64::from(month < 3), (i64::from(month) + 9) % 12);
    year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + i64::from(day) - 719_469
}
