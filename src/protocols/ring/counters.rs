//! The names under which peers count events for the observer.

/// Counts starts, restarts and changes of key. Less the live peers, that is the departures.
pub(super) const ARRIVALS: &str = "ring-arrivals";
