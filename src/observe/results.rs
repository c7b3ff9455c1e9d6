//! What a run leaves behind.

use super::operations::OperationRow;
use super::{ArrivalRow, LifeRows, Overlay, RunFacts, SeriesRow, Summary, Timing};
use crate::actor::Place;

/// All that the observer has gathered by the end.
pub(crate) struct Observations {
    pub summary: Summary,
    pub operations: Vec<OperationRow>,
    pub series: Vec<SeriesRow>,
    pub arrivals: Vec<ArrivalRow>,
    /// If they were asked for: those that were not taken during the run.
    pub lives: LifeRows,
    pub overlay: Overlay,
    /// For each of the overlay's peers, its place in a picture and the messages that it received.
    pub places: Vec<Place>,
    pub received: Vec<u64>,
}

/// A finished run, with what it takes to write its folder.
pub(crate) struct Results {
    pub observations: Observations,
    pub timing: Timing,
    pub facts: RunFacts,
    /// The scenario, with its overrides and defaults filled in.
    pub scenario: String,
}
