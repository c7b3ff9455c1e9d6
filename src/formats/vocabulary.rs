//! The words that tables use for units, for missing values and for sums.

use super::contents::TimeUnit;

/// What spreadsheets write in a cell whose formula failed.
pub(super) const FORMULA_ERRORS: [&str; 7] = ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!"];
/// Words that a unit may follow. "A trace of 30 days" gives none.
const BEFORE_UNIT: &str = "rtt rtts latency latencies delay delays ping pings time times timestamp timestamps start \
    end duration values in unit units";

/// Whether `word` is one of those in `list`.
pub(super) fn is_among(word: &str, list: &str) -> bool {
    list.split(' ').any(|listed| listed.eq_ignore_ascii_case(word))
}

/// A name in lower case, less all but its letters and digits.
pub(super) fn folded(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The words of a name, in lower case. `avgRtt` has two.
pub(super) fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut before) = (String::new(), ' ');
    for letter in name.chars().take(1_000) {
        spaced.extend((before.is_lowercase() && letter.is_uppercase()).then_some(' '));
        spaced.push(if letter.is_alphanumeric() { letter } else { ' ' });
        before = letter;
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

/// Whether `cell` is one of the ways to write that there is no number.
pub(super) fn is_missing(cell: &str) -> bool {
    cell.is_empty() || is_among(cell, "- ? nan -nan nat na <na> n/a #n/a \\n null none inf +inf infinity ∞")
}

pub(super) fn is_total(cell: &str) -> bool {
    const TOTALS: [&str; 8] = ["total", "totals", "grand total", "subtotal", "sum", "average", "mean", "summe"];
    TOTALS.iter().any(|total| total.eq_ignore_ascii_case(cell.trim_end_matches(':')))
}

pub(super) fn unit(word: &str) -> Option<TimeUnit> {
    Some(match word {
        "ns" | "nsec" | "nsecs" | "nanos" | "nanosecond" | "nanoseconds" => TimeUnit::Ns,
        "us" | "µs" | "μs" | "usec" | "usecs" | "micros" | "microsecond" | "microseconds" => TimeUnit::Us,
        "ms" | "msec" | "msecs" | "millis" | "millisecond" | "milliseconds" => TimeUnit::Ms,
        "s" | "sec" | "secs" | "second" | "seconds" => TimeUnit::S,
        "min" | "mins" | "minute" | "minutes" => TimeUnit::Min,
        "h" | "hr" | "hrs" | "hour" | "hours" => TimeUnit::H,
        "day" | "days" => TimeUnit::D,
        _ => return None,
    })
}

/// The unit that a column's name gives, as in `rtt_ms`, `rttus`, `rtt_us_min` and `Start (min)`.
pub(super) fn unit_of(name: &str) -> Option<TimeUnit> {
    // `delays` has no unit.
    let ending =
        |word: &str| BEFORE_UNIT.split(' ').find_map(|it| unit(word.strip_prefix(it).filter(|it| it.len() > 1)?));
    let words = words(name);
    // As a first word, `s` and `min` mean something else.
    let plain = words.iter().skip(usize::from(words.first().is_some_and(|first| is_among(first, "s min h"))));
    plain.filter_map(|word| unit(word).or_else(|| ending(word))).min_by_key(|&unit| unit == TimeUnit::Min)
}

/// The units that a title or a comment gives, as in "Times in ms".
pub(super) fn units_in(prose: &str) -> Vec<TimeUnit> {
    let words = words(&prose.replace(" US", " ").replace("'s", ""));
    words.windows(2).filter(|pair| is_among(&pair[0], BEFORE_UNIT)).filter_map(|pair| unit(&pair[1])).collect()
}
