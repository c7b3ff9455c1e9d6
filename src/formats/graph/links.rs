//! The peers and edges that a reader has found so far.

use crate::formats::contents::{GraphFile, GraphFormat};
use crate::formats::error::{Flaw, quoted};
use crate::formats::limits;
use crate::formats::names::{Name, Names};
use crate::formats::notes::Notes;

pub(super) struct Links {
    pub names: Names,
    pub edges: Vec<(u32, u32)>,
    pub notes: Notes,
}

impl Links {
    pub fn new(text: &str, notes: Notes) -> Self {
        Self { names: Names::within(text), edges: Vec::new(), notes }
    }

    /// Adds an edge, and its ends if they are new.
    pub fn link(&mut self, from: &str, to: &str) -> Result<(), String> {
        if self.edges.len() == limits::EDGES {
            return Err(format!("there are more edges than the limit of {}; use a part of the file", limits::EDGES));
        }
        self.edges.push((self.names.index(from)?, self.names.index(to)?));
        Ok(())
    }

    /// Adds a peer that the file declares, which must be new.
    pub fn declare(&mut self, id: &str) -> Result<(), String> {
        let known = self.names.len();
        if (self.names.index(id)? as usize) < known {
            return Err(format!("two nodes have the id {}; give each its own", quoted(id)));
        }
        Ok(())
    }

    /// Adds an edge whose ends must have been declared.
    pub fn link_declared(&mut self, from: &str, to: &str) -> Result<(), String> {
        let known = self.names.len();
        self.link(from, to)?;
        match self.names.list().get(known) {
            Some(name) => {
                Err(format!("an edge ends at {}, which is no node's id; add the node", quoted(&name.to_string())))
            }
            None => Ok(()),
        }
    }

    /// Adds the `count` peers numbered from `first`, whether or not they have edges.
    pub fn include_numbers(&mut self, first: u64, count: u64, edges: usize) -> Result<(), String> {
        if !limits::may_imply(edges, count) || count > limits::PEERS as u64 {
            return Err(format!(
                "a count of {count} peers is over the limit for a file with {edges} edges; correct it"
            ));
        }
        (first..first + count).try_for_each(|number| self.names.index_of_number(number).map(drop))
    }

    pub fn finish(self, format: GraphFormat) -> Result<GraphFile, Flaw> {
        let Self { names, mut edges, mut notes } = self;
        if names.len() == 0 {
            return Err(Flaw::new("the graph has no peers; export it again"));
        }
        names.warn_of_lookalikes(&mut notes);
        let (names, places) = names.into_sorted();
        for (from, to) in &mut edges {
            (*from, *to) = (places[*from as usize], places[*to as usize]);
        }
        let are_numbers = names.iter().zip(0..).all(|(name, place)| name.number() == Some(place));
        Ok(GraphFile {
            peers: names.len(),
            names: (!are_numbers).then(|| names.iter().map(Name::to_string).collect()),
            edges,
            format,
            skipped: notes.skipped,
            warnings: notes.warnings,
        })
    }
}
