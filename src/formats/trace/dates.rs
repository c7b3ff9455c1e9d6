//! Dates, as ISO 8601, Go and spreadsheets write them.

use jiff::civil::{Date, Time};
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use super::clock::Micros;

/// The instant, and whether its offset was given. Without one it is taken as UTC, so that the machine's time
/// zone decides nothing. A date such as `3/4/2024` is read only if it is known whether the `day_first`.
pub(super) fn parse(cell: &str, day_first: Option<bool>) -> Option<(Micros, bool)> {
    let (civil, offset) = match fields(cell) {
        Some(([year, month, day], _, time)) if year > 999 => {
            (date(year, month, day)?.to_datetime(time_of_day(time)?), None)
        }
        Some(([first, second, year], mark, time)) => {
            let (day, month) =
                if day_first.or((mark == '.').then_some(true))? { (first, second) } else { (second, first) };
            (date(year, month, day)?.to_datetime(time_of_day(time)?), None)
        }
        // Eight bare digits would pass for a date.
        None if cell.get(4..5) != Some("-") && cell.get(8..9) != Some("T") => return None,
        None => {
            // Go writes the offset, then the zone's name, and then at times its monotonic clock.
            let (iso, is_utc) = match cell.splitn(4, ' ').collect::<Vec<_>>()[..] {
                [date, time, offset, ..] if offset.starts_with(['+', '-']) => (format!("{date}T{time}{offset}"), false),
                _ => cell.strip_suffix(" UTC").map_or((cell.to_owned(), false), |bare| (bare.to_owned(), true)),
            };
            let pieces = Pieces::parse(&iso).ok()?;
            let offset = pieces.to_numeric_offset().or(is_utc.then_some(Offset::UTC));
            (pieces.date().to_datetime(pieces.time().unwrap_or_default()), offset)
        }
    };
    Some((offset.unwrap_or(Offset::UTC).to_timestamp(civil).ok()?.as_microsecond(), offset.is_some()))
}

/// A number such as `20240301` or `20240301100000` in ISO 8601's usual form, if it has the shape of a date.
pub(super) fn spelled_out(cell: &str) -> Option<String> {
    if ![8, 10, 12, 14].contains(&cell.len()) || !cell.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let [month, day, hour, minute, second] = [4, 6, 8, 10, 12].map(|at| cell.get(at..at + 2).unwrap_or("00"));
    let year = &cell[..4];
    (("1970".."2100").contains(&year) && ("01"..="12").contains(&month) && ("01"..="31").contains(&day))
        .then(|| format!("{year}-{month}-{day}T{hour}:{minute}:{second}"))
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

/// The three numbers of a date with slashes or points and a year in full, its mark, and what follows it.
fn fields(cell: &str) -> Option<([i16; 3], char, &str)> {
    let (date, time) = cell.split_once(' ').unwrap_or((cell, ""));
    let mark = date.chars().find(|c| !c.is_ascii_digit()).filter(|mark| ['/', '.'].contains(mark))?;
    let mut parts = date.split(mark).map(|part| part.parse::<i16>().ok());
    let numbers = [parts.next()??, parts.next()??, parts.next()??];
    (parts.next().is_none() && numbers[0].max(numbers[2]) > 999).then_some((numbers, mark, time.trim()))
}

fn date(year: i16, month: i16, day: i16) -> Option<Date> {
    Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok()
}

fn time_of_day(text: &str) -> Option<Time> {
    let lower = text.to_ascii_lowercase();
    let clock = lower.strip_suffix("am").or(lower.strip_suffix("pm")).map(str::trim_end);
    let Some((hour, rest)) = clock.unwrap_or(&lower).split_once(':') else {
        return text.is_empty().then(Time::midnight);
    };
    let hour = match (hour.parse::<u8>().ok()?, clock) {
        (hour, None) => hour,
        (hour @ 1..=12, Some(_)) => hour % 12 + if lower.ends_with("pm") { 12 } else { 0 },
        _ => return None,
    };
    rest.chars().all(|c| c.is_ascii_digit() || ":.,".contains(c)).then(|| format!("{hour:02}:{rest}").parse().ok())?
}
