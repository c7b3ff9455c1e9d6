//! Whether three columns that nothing names are in another order than `peer, start, end`.

use rustc_hash::FxHashSet;

use crate::formats::error::Flaw;
use crate::formats::header::setting_for;
use crate::formats::table::{Row, Table};

const ROWS_COMPARED: usize = 20_000;
const OTHERS: [[usize; 3]; 5] = [[0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];

/// Refuses the table if another order makes sessions too, and likelier ones.
pub(super) fn refuse_others(table: &Table, rows_above: usize, header: Option<&Row>) -> Result<(), Flaw> {
    let mut rows = Vec::new();
    table.all_rows(rows_above, |row| {
        rows.push(row.clone());
        Ok(rows.len() < ROWS_COMPARED)
    })?;
    let recurs_more = |peer| distinct(&rows, peer) < distinct(&rows, 0);
    let has_names = |column| rows.iter().all(|row| row.cell(column).parse::<f64>().is_err());
    let is_likelier = |&&[peer, ..]: &&[usize; 3]| match peer {
        0 => header.is_some(),
        _ => recurs_more(peer) || has_names(peer),
    };
    let Some(order) = OTHERS.iter().filter(|order| makes_sessions(&rows, **order)).find(is_likelier) else {
        return Ok(());
    };
    let [peer, start, end] = order.map(|column| setting_for(header, column));
    Err(header.unwrap_or(&rows[0]).flaw(format!(
        "the columns do not look like peer, start and end in that order; say where they are, as in \
         columns = {{ peer = {peer}, start = {start}, end = {end} }}"
    )))
}

fn distinct(rows: &[Row], column: usize) -> usize {
    rows.iter().map(|row| row.cell(column)).collect::<FxHashSet<_>>().len()
}

/// Whether the starts and ends are numbers, and no session is empty, is reversed or overlaps another of its peer.
fn makes_sessions(rows: &[Row], [peer, start, end]: [usize; 3]) -> bool {
    // Numbers that are not negative are in the order of their bits.
    let time =
        |row: &Row, column| row.cell(column).parse().ok().filter(|time| (0.0..1e20).contains(time)).map(f64::to_bits);
    let sessions = rows.iter().map(|row| Some((row.cell(peer), time(row, start)?, time(row, end)?)));
    sessions.collect::<Option<Vec<_>>>().is_some_and(|mut sessions| {
        sessions.sort();
        sessions.iter().all(|(_, start, end)| start < end)
            && sessions.windows(2).all(|pair| pair[0].0 != pair[1].0 || pair[0].2 <= pair[1].1)
    })
}
