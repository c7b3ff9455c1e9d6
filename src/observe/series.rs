//! The time series: a row for each regular observation.

use serde::{Deserialize, Serialize};

use super::operation_figures::standing;
use super::operations::{Ending, OperationRow};
use super::overlay::Overlay;
use super::success::estimate;
use super::summary::Extremes;
use crate::actor::Time;
use crate::stats::share;
use crate::topology::Effort;

/// A line of `timeseries.csv`. Counts of messages and suspicions are of the time since the row before, and
/// those of operations are of the ones that began in that time.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct SeriesRow {
    pub time_ms: f64,
    pub peers: usize,
    pub joined_peers: usize,
    pub edges: usize,
    pub components: usize,
    pub largest_component: usize,
    pub joined_connected: Option<f64>,
    pub degree_mean: Option<f64>,
    pub degree_max: u32,
    pub diameter: u32,
    pub sent: u64,
    pub delivered: u64,
    pub dropped: u64,
    pub bytes: u64,
    pub operations: u64,
    pub succeeded: u64,
    pub success_rate: Option<f64>,
    pub false_suspicions: u64,
    #[serde(default)]
    pub link_share: Option<f64>,
    #[serde(default)]
    pub eclipsed: Option<f64>,
}

#[derive(Default)]
pub(super) struct Series {
    pub rows: Vec<SeriesRow>,
    /// Its counts are from the start of the run to the last row.
    totals: SeriesRow,
}

impl SeriesRow {
    /// The columns that the overlay alone decides.
    pub(super) fn shape(overlay: &Overlay, seed: u64) -> Self {
        let (peers, edges) = (overlay.peers.len(), overlay.graph.edge_count());
        Self {
            peers,
            joined_peers: overlay.joined,
            edges,
            components: overlay.components.count,
            largest_component: overlay.components.largest,
            joined_connected: overlay.joined_connected,
            degree_mean: share(2 * edges as u64, peers as u64),
            degree_max: overlay.graph.degrees().into_iter().max().unwrap_or(0),
            diameter: overlay.distances(Effort::Quick, seed).diameter,
            link_share: overlay.capture.link_share,
            eclipsed: overlay.capture.eclipsed,
            ..Self::default()
        }
    }
}

impl Series {
    /// Adds a row, given one whose counts are from the start of the run.
    pub fn push(&mut self, totals: SeriesRow) {
        let before = std::mem::replace(&mut self.totals, totals.clone());
        self.rows.push(SeriesRow {
            sent: totals.sent - before.sent,
            delivered: totals.delivered - before.delivered,
            dropped: totals.dropped - before.dropped,
            bytes: totals.bytes - before.bytes,
            false_suspicions: totals.false_suspicions - before.false_suspicions,
            ..totals
        });
    }

    /// Fills in the columns of operations, from all that were issued by the time `end`.
    pub fn add_operations(&mut self, mut operations: &[OperationRow], end: Time) {
        for row in &mut self.rows {
            let begun;
            (begun, operations) = operations.split_at(operations.partition_point(|it| it.start.millis() < row.time_ms));
            row.operations = begun.iter().filter(|it| it.ending != Ending::Abandoned).count() as u64;
            row.succeeded = begun.iter().filter(|it| it.ending == Ending::Succeeded).count() as u64;
            row.success_rate = estimate(begun.iter().filter_map(|it| standing(it, end)).collect()).rate;
        }
    }

    pub fn extremes(&self) -> Extremes {
        let rows = || self.rows.iter();
        let connected = || rows().filter_map(|row| row.joined_connected);
        Extremes {
            count: self.rows.len(),
            min_peers: rows().map(|row| row.peers).min().unwrap_or(0),
            min_joined_connected: connected().reduce(f64::min),
            connected_share: share(connected().filter(|&it| it == 1.0).count() as u64, connected().count() as u64),
            max_components: rows().map(|row| row.components).max(),
            max_degree: rows().map(|row| row.degree_max).max(),
            max_diameter: rows().map(|row| row.diameter).max(),
        }
    }
}
