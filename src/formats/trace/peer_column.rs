//! Which column of a trace names the peers.

use rustc_hash::FxHashSet;

use crate::formats::error::Flaw;
use crate::formats::header::setting_for;
use crate::formats::table::{Row, Table};
use crate::formats::vocabulary::{column, holds_no_peer};

/// The most telling first.
const PEER: &str =
    "peer peerid peername node nodeid nodename host hostid hostname multihash pubkey enode name user ip address";

pub(super) fn named(header: &Row) -> Option<usize> {
    column(header, PEER)
}

/// `others` are the trace's two other columns, and `roles` their names in the setting `columns`.
pub(super) fn find(
    table: &Table,
    header: &Row,
    rows_above: usize,
    others: [usize; 2],
    roles: [&str; 2],
) -> Result<usize, Flaw> {
    if let Some(peer) = named(header) {
        return Ok(peer);
    }
    let rest = || (0..header.width()).filter(|column| !others.contains(column));
    if rest().next().is_none() {
        return Err(header.flaw("no column is left to name the peers; add one called `peer`"));
    }
    let candidates: Vec<usize> = rest().filter(|&column| !holds_no_peer(header.cell(column))).take(16).collect();
    let id = column(header, "id");
    let is_settled = match (&candidates[..], id) {
        ([_], _) => true,
        // An `id` that never recurs may number the rows, and then the peers are those that recur a little.
        (_, Some(id)) => {
            let (mut seen, mut rows) = (vec![FxHashSet::default(); candidates.len()], 0);
            table.each_row(rows_above, |row| {
                seen.iter_mut()
                    .zip(&candidates)
                    .for_each(|(seen, &column)| _ = seen.insert(row.cell(column).to_owned()));
                rows += 1;
                Ok(())
            })?;
            let counts = || candidates.iter().zip(&seen).map(|(&column, seen)| (column == id, seen.len()));
            counts().any(|(is_id, count)| is_id && count < rows)
                || counts().all(|(is_id, count)| is_id || count == 1 || count == rows)
        }
        _ => false,
    };
    let likeliest = id.or(candidates.first().copied());
    likeliest.filter(|_| is_settled).ok_or_else(|| {
        let peer = candidates.iter().copied().find(|&column| Some(column) != id).or(rest().next()).unwrap_or(0);
        let [peer, second, third] = [peer, others[0], others[1]].map(|column| setting_for(Some(header), column));
        header.flaw(format!(
            "it is unclear which column names the peers; say so, as in columns = {{ peer = {peer}, {} = {second}, {} = {third} }}",
            roles[0], roles[1]
        ))
    })
}
