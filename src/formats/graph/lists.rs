//! Which kind of list a graph is: of edges, or of peers with their neighbours.

use std::borrow::Cow;

use super::links::Links;
use super::{adjacency, edge_list, foreign};
use crate::actor::Column;
use crate::formats::contents::GraphFormat::{self, AdjacencyList, EdgeList, Ncol};
use crate::formats::error::Flaw;
use crate::formats::header::{FROM, TO};
use crate::formats::opening::Opening;
use crate::formats::rows::{Separator, content_lines};

pub(super) fn read(
    text: &str,
    given: Option<GraphFormat>,
    columns: Option<&[&Column]>,
    links: &mut Links,
) -> Result<GraphFormat, Flaw> {
    let text = &*without_tuples(text);
    let is_spaced = given == Some(Ncol) || edge_list::konect_kind(text).is_some();
    let opening = Opening::of(text, is_spaced.then_some(Separator::Spaces))?;
    let is_open = given.is_none() && columns.is_none() && opening.header(&[FROM, TO]).is_none();
    foreign::refuse_lookalikes(&opening, is_open)?;
    let (format, outcome) = if given == Some(AdjacencyList) || is_open && adjacency::shows_itself(&opening) {
        (AdjacencyList, adjacency::read(&opening, columns, links))
    } else {
        (given.unwrap_or(EdgeList), edge_list::read(&opening, given.is_some(), columns, links))
    };
    outcome.map(|()| format).map_err(|flaw| foreign::explain(flaw, &opening))
}

/// Turns rows such as `(1, 2)` and `['a', 'b']`, which is how programs print edges, into plain ones.
fn without_tuples(text: &str) -> Cow<'_, str> {
    fn inside(line: &str) -> Option<&str> {
        let line = line.trim().trim_end_matches(',');
        let within = |[open, close]: [char; 2]| line.strip_prefix(open)?.strip_suffix(close);
        within(['(', ')']).or_else(|| within(['[', ']'])).filter(|it| it.contains(',') && !it.contains(['(', '[']))
    }
    if !content_lines(text).all(|(line, _)| inside(line).is_some()) {
        return text.into();
    }
    let plain = |line| match inside(line) {
        // What follows a brace is NetworkX's attributes.
        Some(cells) => cells.split(", {").next().unwrap_or(cells).replace('\'', "\"") + "\n",
        None => format!("{line}\n"),
    };
    text.lines().map(plain).collect::<String>().into()
}
