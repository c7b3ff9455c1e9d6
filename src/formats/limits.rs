//! How large an input may be. Each limit is far above the published data sets.

/// Bytes in a file, and in what a gzipped file unpacks to.
pub(super) const BYTES: u64 = 1 << 30;
/// Bytes in a line of a table.
pub(super) const LINE: usize = 16 << 20;
/// Levels of nesting in GraphML, GML and JSON.
pub(super) const NESTING: usize = 64;
/// Rows of a latency matrix.
pub(super) const SITES: usize = 10_000;
/// Peers in a graph or a trace.
pub(crate) const PEERS: usize = 50_000_000;
/// Edges in a graph.
pub(crate) const EDGES: usize = 100_000_000;
