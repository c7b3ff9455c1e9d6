//! Graph files.

mod adjacency;
mod edge_list;
mod foreign;
mod gml;
mod graphml;
mod json;
mod links;
mod lists;
mod matrix_market;

use std::path::Path;

use super::columns::LinkColumns;
use super::contents::{GraphFile, GraphFormat};
use super::error::{Flaw, InputError};
use super::gml::opens_graph;
use super::json::is_json;
use super::text::read_data;
use links::Links;

/// Reads a graph in the `given` format, or else in the one that its content shows.
pub(crate) fn read_graph(
    path: &Path,
    given: Option<GraphFormat>,
    columns: Option<&LinkColumns>,
) -> Result<GraphFile, InputError> {
    use GraphFormat::{AdjacencyList, EdgeList, Gml, Graphml, Json, MatrixMarket, Ncol};
    let columns = columns.map(|columns| [&columns.from, &columns.to]);
    let columns = columns.as_ref().map(|columns| &columns[..]);
    read_data(path, |text, notes| {
        let (mut links, declared) = (Links::new(text, notes), declared_by(text));
        let format = match (given.or(declared), declared) {
            (Some(EdgeList | Ncol | AdjacencyList), Some(Graphml | Gml | Json)) => {
                Err(Flaw::new("it is GraphML, GML or JSON, not a list; remove the setting `format`"))
            }
            (Some(Graphml | Gml | MatrixMarket), _) if columns.is_some() => {
                Err(Flaw::new("its format says where the links are; remove the setting `columns`"))
            }
            (Some(MatrixMarket), _) => matrix_market::read(text, &mut links).map(|()| MatrixMarket),
            (Some(Graphml), _) => graphml::read(text, &mut links).map(|()| Graphml),
            (Some(Gml), _) => gml::read(text, &mut links).map(|()| Gml),
            (Some(Json), _) => json::read(text, columns, &mut links).map(|()| Json),
            (None | Some(EdgeList | Ncol | AdjacencyList), _) => lists::read(text, given, columns, &mut links),
        }?;
        links.finish(format)
    })
}

/// The format that a text announces by how it starts.
fn declared_by(text: &str) -> Option<GraphFormat> {
    let start = text.trim_start();
    let banner = start.trim_start_matches(['%', ' ']).get(..12);
    if start.starts_with('%') && banner.is_some_and(|word| word.eq_ignore_ascii_case("MatrixMarket")) {
        Some(GraphFormat::MatrixMarket)
    } else if ["<?xml", "<!", "<graph", "<gexf"].iter().any(|tag| start.starts_with(tag))
        || start.starts_with('<') && start.split([' ', '>', '\n']).next().is_some_and(|tag| tag.ends_with(":graphml"))
    {
        Some(GraphFormat::Graphml)
    } else if is_json(text) {
        Some(GraphFormat::Json)
    } else {
        opens_graph(text).then_some(GraphFormat::Gml)
    }
}
