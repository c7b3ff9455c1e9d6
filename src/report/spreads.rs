//! The figures of broadcasts and of classes of hosts, as the terminal and the page both show them.

use crate::observe::{ClassReport, SpreadReport, Summary};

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
        rows.extend(report.by_hosts.iter().filter_map(|(class, figures)| match figures {
            ClassReport::Reached(it) if it.coverage.is_some() => Some(row(format!("{name}, at {class}"), it)),
            _ => None,
        }));
    }
    rows
}

/// For each other workload, and each class of hosts that was asked: a name, the number issued, the success rate,
/// the mean of the hops, and the median and 99th percentile of the latency.
pub(crate) fn asked_by_class(summary: &Summary) -> Vec<AskedRow> {
    let mut rows = Vec::new();
    for (name, report) in &summary.operations {
        rows.extend(report.by_hosts.iter().filter_map(|(class, figures)| match figures {
            ClassReport::Asked(it) if it.issued > 0 => {
                let figures = [it.hops.mean, it.latency_ms.p50, it.latency_ms.p99];
                Some((format!("{name}, from {class}"), it.issued, it.success_rate, figures))
            }
            _ => None,
        }));
    }
    rows
}

type AskedRow = (String, u64, Option<f64>, [Option<f64>; 3]);
