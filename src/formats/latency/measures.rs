//! What a table of latencies may hold that is no delay between two sites: summaries, and other measures.

use super::value_column::{DELAY_WORDS, EXTREMES, OTHER_MEASURES};
use crate::formats::error::quoted;
use crate::formats::notes::Notes;
use crate::formats::vocabulary::{folded, is_among, is_total, unit, words};

/// Refuses a site that is a summary of the others.
pub(super) fn check_site(name: &str) -> Result<(), String> {
    let is_summary =
        is_total(name) || is_among(&folded(name), "avg median overall all min max minimum maximum std stdev stddev");
    if is_summary && !could_be_airport(name) {
        return Err(format!("{} is a summary, not a site; remove its row and column, or rename it", quoted(name)));
    }
    Ok(())
}

pub(super) fn check_sites_named(names: &[String], notes: &mut Notes) -> Result<(), String> {
    for name in names.iter().filter(|name| could_be_airport(name)) {
        notes.warn(format!("{} was read as a site; if it is a summary, remove its row and column", quoted(name)));
    }
    names.iter().try_for_each(|name| check_site(name))
}

fn could_be_airport(name: &str) -> bool {
    is_among(name, "ALL MIN MAX STD SUM")
}

/// Sees that the rows of a list of pairs do not say that they measure different things.
#[derive(Default)]
pub(super) struct Measures {
    /// For each column, a cell that names a delay, and one that names something else.
    seen: Vec<[Option<String>; 2]>,
}

impl Measures {
    /// Takes a `cell` of a column, called `name`, that holds neither an end nor the value.
    pub fn check(&mut self, column: usize, name: &str, cell: &str) -> Result<(), String> {
        if !cell.starts_with(char::is_alphabetic) {
            return Ok(());
        }
        self.seen.resize(self.seen.len().max(column + 1), [None, None]);
        let [delay, other] = &mut self.seen[column];
        let has = |list| words(cell).any(|word| is_among(&word, list));
        let is_delay = |word: String| {
            is_among(&word, DELAY_WORDS) || is_among(&word, "avg average mean median p50") || unit(&word).is_some()
        };
        let names_measures = is_among(&folded(name), "metric metricname measure stat statistic variable quantity");
        let is_other = has(OTHER_MEASURES) && !has(DELAY_WORDS) || has("loss jitter");
        let fix = "keep only the rows of one kind of delay";
        if names_measures && is_other {
            return Err(format!("the row measures {}, which is no delay; {fix}", quoted(cell)));
        } else if names_measures {
            if folded(delay.get_or_insert_with(|| cell.to_owned())) != folded(cell) {
                *other = Some(cell.to_owned());
            }
        } else if is_other || has(EXTREMES) {
            other.get_or_insert_with(|| cell.to_owned());
        } else if words(cell).all(is_delay) {
            delay.get_or_insert_with(|| cell.to_owned());
        }
        match (delay, other) {
            (Some(a), Some(b)) => Err(format!("the rows measure both {} and {}; {fix}", quoted(a), quoted(b))),
            _ => Ok(()),
        }
    }
}
