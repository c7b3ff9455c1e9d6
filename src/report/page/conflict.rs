//! The operations that no order explains, side by side in time.

use super::markup::{Content, Markup, html};
use super::parts::{remark, section, table};
use crate::observe::{ConflictingOperation, Summary};

pub(super) fn conflict(summary: &Summary) -> Markup {
    let operations: Vec<&ConflictingOperation> = summary.invariants.iter().flat_map(|it| &it.conflict).collect();
    if operations.is_empty() {
        return Markup::default();
    }
    // Only the order of the instants matters, and a true scale could hide it.
    let mut instants: Vec<f64> = operations.iter().flat_map(|it| [Some(it.start_ms), it.end_ms]).flatten().collect();
    instants.sort_by(f64::total_cmp);
    instants.dedup();
    let place = |at: f64| 100.0 * instants.partition_point(|&earlier| earlier < at) as f64 / instants.len() as f64;
    let row = |it: &&ConflictingOperation| {
        let (left, right) = (place(it.start_ms), it.end_ms.map_or(100.0, place));
        let class = if it.end_ms.is_some() { "span" } else { "span open" };
        let bar =
            html!("<div class=\"{}\"><i style=\"margin-left:{}%;width:{}%\"></i></div>", class, left, right - left);
        let [start, end] = it.times();
        vec![it.words.markup(), bar, it.origin.markup(), it.id.to_string().markup(), start.markup(), end.markup()]
    };
    let header = ["Operation", "Open, in order of time but not to scale", "At peer", "Id", "Asked", "Answered"];
    let words = "Each must seem to take effect at one instant while it is open, and no choice of instants explains \
                 these answers, whatever else was done meanwhile.";
    section("Operations that conflict", [table(&header, 2, operations.iter().map(row)), remark(words)])
}
