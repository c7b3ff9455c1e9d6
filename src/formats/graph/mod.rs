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

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::error::InputError;
use super::text::read_data;
use links::Links;

/// The layout of a graph file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum GraphFormat {
    /// An edge a row: two peers, then any other columns.
    EdgeList,
    /// A peer a row, followed by its neighbours.
    AdjacencyList,
    /// Matrix Market coordinates.
    #[serde(alias = "mtx")]
    MatrixMarket,
    /// GraphML.
    Graphml,
    /// The Graph Modelling Language.
    Gml,
}

/// A graph as its file gives it, loops and repeats included.
#[derive(Debug)]
pub(crate) struct GraphFile {
    pub peers: usize,
    /// The file's names for the peers, unless they are the peers' numbers.
    pub names: Option<Vec<String>>,
    pub edges: Vec<(u32, u32)>,
    pub format: GraphFormat,
    pub skipped: Vec<String>,
    pub warnings: Vec<String>,
}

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
