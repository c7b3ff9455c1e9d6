//! Rows of an edge list that are unlike the others.

use super::Links;
use crate::formats::error::{Flaw, quoted};
use crate::formats::names::whole_number;
use crate::formats::separator::is_decimal;
use crate::formats::table::Row;
use crate::formats::vocabulary::is_total;

/// What the rows have in common, so that one that differs stands out.
#[derive(Default)]
pub(super) struct Survey {
    numbers: usize,
    words: usize,
    first_word: Option<(usize, String)>,
    first_fraction: Option<(usize, String)>,
    first_total: Option<(usize, String)>,
    widest: usize,
    is_ragged: bool,
}

impl Survey {
    pub fn note(&mut self, row: &Row, ends: [&str; 2]) {
        self.is_ragged |= self.widest != 0 && self.widest != row.width();
        self.widest = self.widest.max(row.width());
        if is_total(ends[0]) && is_decimal(ends[1]) {
            self.first_total.get_or_insert_with(|| (row.line, quoted(ends[0])));
        }
        for end in ends {
            if end.bytes().all(|byte| byte.is_ascii_digit()) || whole_number(end).is_some() {
                self.numbers += 1;
                continue;
            }
            self.words += 1;
            self.first_word.get_or_insert_with(|| (row.line, quoted(end)));
            if self.first_fraction.is_none() && end.contains(['.', ',']) && is_decimal(end) {
                self.first_fraction = Some((row.line, quoted(end)));
            }
        }
    }

    /// Refuses what is more likely a broken row, a total or a measurement than a peer.
    pub fn refuse_strays(&self) -> Result<(), Flaw> {
        let (line, cause) = match (&self.first_fraction, &self.first_word) {
            (Some((line, end)), _) => (line, format!("{end} looks like a measurement, not a peer")),
            (_, Some((line, end))) if 2 * self.words <= self.numbers => {
                (line, format!("{end} is not a whole number, as the other peers are"))
            }
            _ if let Some((line, end)) = &self.first_total => (line, format!("{end} looks like a sum, not a peer")),
            _ => return Ok(()),
        };
        Err(Flaw::at(*line, cause + "; correct or remove the row, or set format = \"edge-list\" to take it as a name"))
    }

    pub fn report_columns(&self, is_certain: bool, columns: [usize; 2], links: &mut Links) {
        links.notes.skip_some(self.widest.saturating_sub(2), "extra column");
        if !is_certain && columns == [0, 1] && self.is_ragged {
            links.notes.warn(
                "rows differ in length, and only the first two cells of each were read; \
                 if the rest are neighbours too, set format = \"adjacency-list\"",
            );
        }
    }
}
