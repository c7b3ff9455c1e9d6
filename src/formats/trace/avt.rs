//! Availability traces with a peer a line: `name count start end start end ...`.

use super::Found;
use super::rows::IN_ORDER;
use crate::formats::error::{Flaw, quoted};
use crate::formats::names::whole_number;
use crate::formats::separator::is_decimal;
use crate::formats::table::{Row, Table};
use crate::text::counted;

/// The number of sessions that a row says it has.
pub(super) fn count(row: &Row) -> Option<u64> {
    whole_number(row.cell(1))
}

pub(super) fn has_true_count(row: &Row) -> bool {
    count(row).is_some_and(|count| count.checked_mul(2) == Some(row.width() as u64 - 2))
}

pub(super) fn read(table: &Table, found: &mut Found) -> Result<(), Flaw> {
    let is_heading = |row: &&Row| count(row).is_none() && !(row.width() > 2 && row.filled().skip(2).all(is_decimal));
    let headings = table.sample.iter().take_while(is_heading).count();
    found.notes.skip_headings(&table.sample[..headings]);
    let (mut never_online, unit) = (0, found.clock.unit("", 0)?);
    table.each_row(headings, |row| {
        if !has_true_count(row) {
            let (count, times) = (quoted(row.cell(1)), counted(row.width().saturating_sub(2), "time"));
            let cause = format!("the count of sessions is {count}, but the line has {times}");
            return Err(row.flaw(format!("{cause}; write `name count start end start end ...`, or for a session a row set columns = {{ {IN_ORDER} }}")));
        }
        never_online += usize::from(row.width() == 2);
        (2..row.width())
            .step_by(2)
            .try_for_each(|start| found.add_cells(row.cell(0), row, [(start, unit), (start + 1, unit)]))
    })?;
    if never_online > 0 {
        found.notes.skip(format!("{} with no session", counted(never_online, "peer")));
    }
    Ok(())
}
