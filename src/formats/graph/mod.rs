//! Graph files.

mod adjacency;
mod counts;
mod edge_list;
mod ends;
mod foreign;
mod gml;
mod graphml;
mod json;
mod links;
mod matrix_market;
mod neighbours;
mod ports;
mod recognise;
mod survey;

use std::borrow::Cow;
use std::path::Path;

use super::columns::LinkColumns;
use super::contents::{GraphFile, GraphFormat};
use super::error::InputError;
use super::json::is_json;
use super::separator::content_lines;
use super::text::read_data;
use links::Links;

/// Reads a graph in the `given` format, or else in the one that its content shows.
pub(crate) fn read_graph(
    path: &Path,
    given: Option<GraphFormat>,
    columns: Option<&LinkColumns>,
) -> Result<GraphFile, InputError> {
    read_data(path, |text, mut notes| {
        let text = &*without_tuples(text);
        let format = recognise::format(text, given, columns.is_some())?;
        if matches!(format, GraphFormat::EdgeList | GraphFormat::AdjacencyList) {
            notes.skip_comments(text);
        }
        let mut links = Links::new(text, notes);
        match format {
            GraphFormat::EdgeList => edge_list::read(text, given.is_some(), columns, &mut links),
            GraphFormat::AdjacencyList => adjacency::read(text, columns, &mut links),
            GraphFormat::MatrixMarket => matrix_market::read(text, &mut links),
            GraphFormat::Graphml => graphml::read(text, &mut links),
            GraphFormat::Gml => gml::read(text, &mut links),
            GraphFormat::Json => json::read(text, columns, &mut links),
        }?;
        if given.is_none() && format == GraphFormat::AdjacencyList {
            links.refuse_odd_names(text)?;
        }
        links.finish(format)
    })
}

/// Turns rows such as `(1, 2)` and `['a', 'b']`, which is how programs print edges, into plain ones.
fn without_tuples(text: &str) -> Cow<'_, str> {
    fn inside(line: &str) -> Option<&str> {
        let line = line.trim().trim_end_matches(',');
        let within = |[open, close]: [char; 2]| line.strip_prefix(open)?.strip_suffix(close);
        within(['(', ')']).or_else(|| within(['[', ']'])).filter(|it| it.contains(',') && !it.contains(['(', '[']))
    }
    if is_json(text) || !content_lines(text).all(|(line, _)| inside(line).is_some()) {
        return text.into();
    }
    let plain = |line| match inside(line) {
        // What follows a brace is NetworkX's attributes.
        Some(cells) => cells.split(", {").next().unwrap_or(cells).replace('\'', "\"") + "\n",
        None => format!("{line}\n"),
    };
    text.lines().map(plain).collect::<String>().into()
}
