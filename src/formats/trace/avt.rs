//! Availability traces with a peer a line: `name count start end start end ...`.

use super::found::Found;
use crate::formats::error::{Flaw, quoted};
use crate::formats::numbers::whole_number;
use crate::formats::opening::Opening;
use crate::formats::rows::Row;
use crate::text::counted;

pub(super) fn has_true_count(row: &Row) -> bool {
    whole_number(row.cell(1)).is_some_and(|count| count.checked_mul(2) == Some(row.width() as u64 - 2))
}

/// Gives the line at which the table starts.
pub(super) fn read(opening: &Opening, found: &mut Found) -> Result<usize, Flaw> {
    let first = opening.sample();
    found.notes.skip_comments(opening.text);
    found.notes.skip_headings(&opening.rows[..opening.rows.partition_point(|row| row.line < first.line)]);
    let (mut never_online, unit) = (0, found.clock.unit("", 0)?);
    for row in first.onward() {
        let row = row?;
        row.refuse_totals()?;
        if !has_true_count(&row) {
            let (count, times) = (quoted(row.cell(1)), counted(row.width().saturating_sub(2), "time"));
            let fix = "write `name count start end start end ...`, \
                       or for a session a row set columns = { peer = 1, start = 2, end = 3 }";
            return Err(row.refuse(format!("has {count} as its count of sessions, and {times}; {fix}")));
        }
        never_online += usize::from(row.width() == 2);
        for start in (2..row.width()).step_by(2) {
            found.add_cells(row.peer(0)?, &row, [(start, unit), (start + 1, unit)])?;
        }
    }
    if never_online > 0 {
        found.notes.skip(format!("{} with no session", counted(never_online, "peer")));
    }
    Ok(first.line)
}
