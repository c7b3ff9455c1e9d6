//! A run's time series, with its faults.

use super::chart::{Chart, Series, Style};
use super::markup::Markup;
use super::parts::{cells, grid, section, table};
use super::scale::Axis;
use crate::observe::{SeriesRow, Summary};
use crate::report::fault_times;
use crate::text::grouped;

pub(super) fn over_time(summary: &Summary, rows: &[SeriesRow]) -> Markup {
    let units = [(8.64e7, "days"), (3.6e6, "hours"), (6e4, "minutes"), (1e3, "seconds")];
    let (unit, unit_name) = units.into_iter().find(|(unit, _)| summary.virtual_ms >= 3.0 * unit).unwrap_or((1.0, "ms"));
    let level = |label: &str, value: fn(&SeriesRow) -> Option<f64>| {
        Series::new(label, Style::Line, rows.iter().map(|row| (row.time_ms / unit, value(row).unwrap_or(f64::NAN))))
    };
    // A count belongs to the whole stretch before its row, so it is drawn as a step.
    let steps = |label: &str, value: &dyn Fn(&SeriesRow, f64) -> Option<f64>| {
        let starts = [0.0].into_iter().chain(rows.iter().map(|row| row.time_ms));
        let step = |(from, row): (f64, &SeriesRow)| {
            let value = value(row, (row.time_ms - from) / 1e3).unwrap_or(f64::NAN);
            [(from / unit, value), (row.time_ms / unit, value)]
        };
        Series::new(label, Style::Line, starts.zip(rows).flat_map(step))
    };
    let chart = |title: &str, y: &str, series: Vec<Option<Series>>| {
        let band = |at: f64, until: Option<f64>, name: &str| {
            (at / unit, until.unwrap_or(summary.virtual_ms) / unit, name.into())
        };
        let mut bands: Vec<_> = summary.faults.iter().map(|it| band(it.at_ms, it.until_ms, &it.kind)).collect();
        bands.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (x, y) = (Axis::linear(&format!("time ({unit_name})")), Axis::linear(y));
        Chart { title: title.into(), x, y, series: series.into_iter().flatten().collect(), bands, ..Chart::default() }
            .card()
    };
    let any = |test: fn(&SeriesRow) -> bool| rows.iter().any(test);
    let has_links = any(|row| row.edges > 0);
    let peers = vec![
        Some(level("live", |row| Some(row.peers as f64))),
        any(|row| row.joined_peers != row.peers).then(|| level("joined", |row| Some(row.joined_peers as f64))),
        (has_links && any(|row| row.largest_component != row.peers))
            .then(|| level("in the largest component", |row| Some(row.largest_component as f64))),
    ];
    let success = vec![Some(steps("", &|row, _| Some(100.0 * row.success_rate?)))];
    let messages = vec![
        Some(steps("sent", &|row, seconds| Some(row.sent as f64 / seconds))),
        any(|row| row.dropped > 0).then(|| steps("dropped", &|row, seconds| Some(row.dropped as f64 / seconds))),
    ];
    let shape = vec![
        has_links.then(|| level("mean degree", |row| row.degree_mean)),
        has_links.then(|| level("diameter, from samples", |row| Some(row.diameter.into()))),
    ];
    let has_adversaries = has_links && summary.adversary.is_some();
    let capture = vec![
        has_adversaries.then(|| level("honest peers' links that lead to one", |row| Some(100.0 * row.link_share?))),
        has_adversaries.then(|| level("honest peers with no other link", |row| Some(100.0 * row.eclipsed?))),
    ];
    let charts = [
        chart("Peers", "peers", peers),
        chart(
            "Operations that succeeded",
            if summary.has_promises() { "% of those that began" } else { "% of those that ended" },
            success,
        ),
        chart("Traffic", "messages a second", messages),
        chart("Shape of the overlay", "links", shape),
        chart("Captured by adversaries", "%", capture),
    ];
    section("Over time", [grid(charts), faults(summary)])
}

fn faults(summary: &Summary) -> Markup {
    let rows = summary.faults.iter().map(|fault| {
        let [at, until, reconnected, recovered] = fault_times(fault);
        cells([fault.kind.clone(), at, until, grouped(fault.peers as u64), reconnected, recovered])
    });
    table(&["Fault", "At", "Until", "Peers", "Reconnected in", "Recovered in"], 1, rows)
}
