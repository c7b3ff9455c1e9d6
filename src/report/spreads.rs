//! The figures of broadcasts, as the terminal and the page both show them.

use crate::observe::{SpreadReport, Summary};

/// For each workload of broadcasts, and each of its classes of hosts: a name, the coverage, the mean,
/// median, 95th percentile and last of the arrivals, and the duplicates.
pub(crate) fn spreads(summary: &Summary) -> Vec<(String, Option<f64>, [Option<f64>; 5])> {
    let row = |name: String, it: &SpreadReport| {
        let times = &it.arrival_ms.distribution;
        (name, it.coverage, [times.mean, times.p50, it.arrival_ms.p95, times.max, it.duplicates])
    };
    let mut rows = Vec::new();
    for (name, report) in &summary.operations {
        rows.extend(report.spread.iter().map(|spread| row(name.clone(), spread)));
        let classes = report.by_hosts.iter().filter(|(_, spread)| spread.coverage.is_some());
        rows.extend(classes.map(|(class, spread)| row(format!("{name}, at {class}"), spread)));
    }
    rows
}
