//! How large an input may be. Each limit is far above the published data sets.

/// The most bytes in a file, and in what it unpacks to.
#[derive(Clone, Copy)]
pub(crate) struct Size {
    pub bytes: u64,
    fix: &'static str,
}

impl std::fmt::Display for Size {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the limit of {} MiB{}", self.bytes >> 20, self.fix)
    }
}

pub(super) const DATA: Size = Size { bytes: 1 << 30, fix: "; use a part of it" };
pub(crate) const SCENARIO: Size = Size { bytes: 16 << 20, fix: " for a scenario; is it a data file?" };
/// How many times its size a packed file may unpack to, beyond [`ALWAYS_UNPACKED`]. Real data
/// stays under 50, and a file made to exhaust memory is near 1,000.
pub(super) const UNPACK_RATIO: u64 = 200;
pub(super) const ALWAYS_UNPACKED: u64 = 32 << 20;
/// Bytes in a line of a table.
pub(super) const LINE: usize = 16 << 20;
/// Cells in a row of a table.
pub(super) const CELLS: usize = 2_000_000;
/// Levels of nesting in GraphML and GML. JSON's parser has a limit of its own.
pub(super) const NESTING: usize = 64;
/// Rows of a latency matrix.
pub(super) const SITES: usize = 10_000;
/// Sites times edges, in a graph whose shortest paths are the latencies.
pub(super) const PATH_STEPS: u64 = 20_000_000_000;
/// Cells that a latency file may leave to be filled in, and peers that a graph file may count
/// without naming, beyond a hundred for each that it gives. A small file thus stays cheap.
pub(super) const IMPLIED: usize = 1_000_000;
/// Peers in a graph or a trace.
pub(crate) const PEERS: usize = 50_000_000;
/// Edges in a graph.
pub(crate) const EDGES: usize = 100_000_000;

/// Whether a file that spells out `given` items may stand for `implied` of them.
pub(super) fn may_imply(given: usize, implied: u64) -> bool {
    implied <= (IMPLIED + 100 * given) as u64
}
