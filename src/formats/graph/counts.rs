//! The line of counts that opens some lists, and looks just like an edge.

use super::Links;
use crate::formats::error::Flaw;
use crate::formats::names::{Name, whole_number};
use crate::formats::table::Row;

/// What the first rows say, if they are counts: `peers edges`, `peers peers edges`, or one
/// number a line.
pub(super) struct Counts {
    pub peers: Option<u64>,
    pub edges: Option<u64>,
    /// How many rows they take up.
    pub rows: usize,
    line: usize,
    is_like_edge: bool,
}

impl Counts {
    pub fn in_row(row: &Row) -> Option<Self> {
        let (peers, edges) = match row.filled().map(whole_number).collect::<Option<Vec<_>>>()?[..] {
            [peers] => (peers, None),
            [peers, edges] => (peers, Some(edges)),
            [peers, again, edges] if peers == again => (peers, Some(edges)),
            _ => return None,
        };
        Some(Self { peers: Some(peers), edges, rows: 1, line: row.line, is_like_edge: row.width() == 2 })
    }

    /// What may be counts at the start of `rows`, which must go on after them.
    pub fn opening(rows: &[Row]) -> Option<Self> {
        let first = Self::in_row(rows.first()?)?;
        let counts = match Self::in_row(rows.get(1)?) {
            Some(second) if first.edges.or(second.edges).is_none() => Self { edges: second.peers, rows: 2, ..first },
            _ => first,
        };
        (counts.rows < rows.len()).then_some(counts)
    }

    /// Judges the counts by the edges that came after them. If they hold, the peers without edges
    /// are added. If this gives `false`, they were no counts.
    pub fn apply(&self, links: &mut Links) -> Result<bool, Flaw> {
        let (Some(peers), given) = (self.peers, links.edges.len() as u64) else { return Ok(false) };
        let numbers = || links.names.list().iter().map(Name::number);
        let first = u64::from(!numbers().any(|number| number == Some(0)));
        let are_within = numbers().all(|number| number.is_some_and(|number| number - first < peers));
        let are_all_named = links.names.len() as u64 == peers;
        let could_be_edge = self.rows == 1 && numbers().any(|number| number.is_some() && number == self.edges);
        let rising = links.edges.iter().filter(|(from, to)| from < to).count() as u64;
        let edges_hold = self.edges.is_none_or(|edges| edges == given || (edges == rising && 2 * rising == given));
        let counts_only_edges = self.edges.is_none() && peers == given;

        if let Some(edges) = self.edges.filter(|&edges| !edges_hold && are_all_named && are_within && edges > peers + 1)
        {
            return Err(Flaw::at(
                self.line,
                format!(
                    "this looks like counts of {peers} peers and {edges} edges, but {given} edges follow; \
                     if the file is whole, remove the line, or if it is an edge, put a header `from to` above it"
                ),
            ));
        } else if !(edges_hold && (are_within || are_all_named) || counts_only_edges) {
            return Ok(false);
        }
        if are_within && !counts_only_edges {
            links.include_numbers(first, peers, given as usize).map_err(|cause| Flaw::at(self.line, cause))?;
        }
        links.notes.skip(format!("the counts on line {}", self.line));
        let adds_peers = self.rows == 1 && self.edges.is_some() && !are_all_named && self.is_like_edge;
        if could_be_edge || adds_peers {
            links.notes.warn(format!(
                "line {} was read as counts of peers and edges; if it is an edge, put a header `from to` above it",
                self.line
            ));
        }
        Ok(true)
    }
}
