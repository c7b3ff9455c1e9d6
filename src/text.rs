//! Keeps users' text as text, and writes numbers for people.

use std::borrow::Cow;

use crate::actor::Duration;

/// A CSV cell that no spreadsheet takes for a formula: one that could be gets a leading `'`.
pub(crate) fn for_csv(text: &str) -> Cow<'_, str> {
    let is_formula =
        text.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r']) && text.parse::<f64>().is_err();
    if is_formula { format!("'{text}").into() } else { text.into() }
}

/// Text with everything escaped that a terminal would obey instead of show.
pub(crate) fn for_terminal(text: &str) -> String {
    let reorders_text = |c: char| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let shown =
        |c: char| if c.is_control() || reorders_text(c) { c.escape_default().to_string() } else { c.to_string() };
    text.chars().map(shown).collect()
}

/// A name as one word of an edge list: spaces, control characters and `%` are percent-encoded.
pub(crate) fn for_edge_list(name: &str) -> Cow<'_, str> {
    let is_special = |c: char| c.is_whitespace() || c.is_control() || c == '%' || c == '#';
    let encoded = |c: char| match is_special(c) {
        true => c.to_string().bytes().map(|byte| format!("%{byte:02X}")).collect(),
        false => c.to_string(),
    };
    if name.contains(is_special) { name.chars().map(encoded).collect::<String>().into() } else { name.into() }
}

/// A count with commas between its thousands.
pub(crate) fn grouped(count: u64) -> String {
    let digits = count.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// A number to three significant digits, or whole if it is larger than that.
pub(crate) fn rounded(number: f64) -> String {
    significant(number, 3)
}

pub(crate) fn significant(number: f64, digits: usize) -> String {
    let size = number.abs();
    if size >= 99.95 || number.fract() == 0.0 {
        format!("{}{}", if number < 0.0 { "-" } else { "" }, grouped(size.round() as u64))
    } else if size < 0.001 {
        format!("{number:.*e}", digits - 1)
    } else {
        format!("{number:.*}", ((digits - 1) as f64 - size.log10().floor()) as usize)
    }
}

/// A length of time, rounded for people.
pub(crate) fn span(millis: f64) -> String {
    let unit = if millis >= 10_000.0 { 100.0 } else { 1.0 };
    Duration::from_millis(((millis / unit).round() * unit) as u64).to_string()
}

/// A number to at most so many significant digits, with no zeros at the end of its fraction.
pub(crate) fn trimmed(number: f64, digits: usize) -> String {
    let scientific = format!("{number:.*e}", digits - 1);
    match scientific.parse().unwrap_or(number) {
        0.0 => "0".into(),
        tiny if f64::abs(tiny) < 0.001 => format!("{tiny:e}"),
        whole if f64::fract(whole) == 0.0 => rounded(whole),
        other => other.to_string(),
    }
}

/// "1 peer" or "1,000 peers".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count as u64), if count == 1 { "" } else { "s" })
}
