//! Matrix Market coordinate files: a banner, a line of sizes, and an entry a line.

use super::links::Links;
use crate::formats::error::{Flaw, quoted};
use crate::formats::numbers::whole_number;
use crate::formats::opening::Opening;
use crate::formats::rows::Separator;

pub(super) fn read(text: &str, links: &mut Links) -> Result<(), Flaw> {
    let banner = text.trim_start().lines().next().filter(|line| line.starts_with('%')).unwrap_or_default();
    if banner.split_whitespace().any(|word| word.eq_ignore_ascii_case("array")) {
        return Err(Flaw::at(1, "it is a dense array; write the matrix in coordinate form"));
    }
    let sizes = Opening::of(text, Some(Separator::Spaces))?.rows.swap_remove(0);
    let Some(&[peers, columns, entries]) = sizes.filled().map(whole_number).collect::<Option<Vec<_>>>().as_deref()
    else {
        return Err(sizes.refuse("is not the line of sizes; write `rows columns entries` above it, with no % before"));
    };
    if peers != columns {
        return Err(
            sizes.flaw(format!("the matrix is {peers} by {columns}, and a graph's is square; use an edge list"))
        );
    }
    let mut widest = 0;
    for row in sizes.onward().skip(1) {
        let row = row?;
        widest = widest.max(row.width());
        let is_peer = |cell: &&str| whole_number(cell).is_some_and(|id| (1..=peers).contains(&id));
        match [row.cell(0), row.cell(1)].into_iter().find(|cell| !is_peer(cell)) {
            Some(cell) => Err(format!("{} is not a number from 1 to {peers}; correct the entry", quoted(cell))),
            None => links.link(row.cell(0), row.cell(1)),
        }
        .map_err(|cause| row.flaw(cause))?;
    }
    let given = links.edges.len();
    if given as u64 != entries {
        let cause = format!("it counts {entries} entries, but {given} follow; if the file is whole, correct the count");
        return Err(sizes.flaw(cause));
    }
    links.notes.skip_some(widest.saturating_sub(2), "extra column");
    links.include_numbers(1, peers, given).map_err(|cause| sizes.flaw(cause))
}
