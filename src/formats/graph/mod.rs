//! Graph files.

mod adjacency;
mod counts;
mod edge_list;
mod gml;
mod graphml;
mod links;
mod matrix_market;
mod recognise;

use std::path::Path;

use super::contents::{GraphFile, GraphFormat};
use super::error::InputError;
use super::text::read_data;
use links::Links;

/// Reads a graph in the `given` format, or else in the one that its content shows.
pub(crate) fn read_graph(path: &Path, given: Option<GraphFormat>) -> Result<GraphFile, InputError> {
    read_data(path, |text, mut notes| {
        let format = recognise::format(text, given)?;
        if matches!(format, GraphFormat::EdgeList | GraphFormat::AdjacencyList) {
            notes.skip_comments(text);
        }
        let mut links = Links::new(text, notes);
        match format {
            GraphFormat::EdgeList => edge_list::read(text, given.is_some(), &mut links),
            GraphFormat::AdjacencyList => adjacency::read(text, &mut links),
            GraphFormat::MatrixMarket => matrix_market::read(text, &mut links),
            GraphFormat::Graphml => graphml::read(text, &mut links),
            GraphFormat::Gml => gml::read(text, &mut links),
        }?;
        links.finish(format)
    })
}
