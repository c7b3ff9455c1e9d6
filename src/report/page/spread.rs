//! How broadcasts spread, and how each class of hosts fared.

use super::chart::{Chart, Series, Style};
use super::markup::{Markup, html, join};
use super::parts::{cells, grid, percent, section, table};
use super::scale::Axis;
use crate::observe::{ArrivalRow, Summary};
use crate::report::{asked_by_class, spreads};
use crate::text::{bit_rate, grouped, rounded};

pub(super) fn broadcasts(summary: &Summary, arrivals: &[ArrivalRow]) -> Markup {
    let rows = spreads(summary).into_iter().map(|(name, coverage, figures)| {
        let figures = figures.map(|number| number.map_or("–".into(), rounded));
        cells([name, coverage.map_or("–".into(), percent)].into_iter().chain(figures))
    });
    let header = ["Workload", "Coverage", "Mean ms", "Median ms", "p95 ms", "Last ms", "Duplicates a peer"];
    let curves = arrivals.chunk_by(|a, b| (&a.workload, &a.hosts) == (&b.workload, &b.hosts));
    let chart = |title: &str, is_by_class: bool| {
        let curve = |rows: &[ArrivalRow]| {
            let ArrivalRow { workload, hosts, .. } = &rows[0];
            let label = hosts.as_ref().map_or(workload.clone(), |class| format!("{workload}, at {class}"));
            Series::new(&label, Style::Line, rows.iter().map(|row| (row.arrival_ms, 100.0 * row.reached)))
        };
        let series = curves.clone().filter(|rows| rows[0].hosts.is_some() == is_by_class).map(curve).collect();
        let (x, y) = (Axis::linear("time since the issue (ms)"), Axis::linear("% of peers reached"));
        Chart { title: title.into(), x, y, series, ..Chart::default() }.card()
    };
    section("Broadcasts", [table(&header, 1, rows), grid([chart("Arrival", false), chart("Arrival by class", true)])])
}

pub(super) fn operations_by_class(summary: &Summary) -> Markup {
    let rows = asked_by_class(summary).into_iter().map(|(name, issued, success, figures)| {
        let figures = figures.map(|number| number.map_or("–".into(), rounded));
        cells([name, grouped(issued), success.map_or("–".into(), percent)].into_iter().chain(figures))
    });
    let header = ["Workload", "Issued", "Success", "Hops", "Median ms", "p99 ms"];
    section("Operations by class of hosts", [table(&header, 1, rows)])
}

pub(super) fn hosts(summary: &Summary) -> Markup {
    let classes = || summary.hosts.iter().filter(|(_, it)| it.joined > 0);
    let rows = classes().map(|(name, it)| {
        let counts = [it.live, it.joined, it.sent, it.received, it.bytes_sent, it.bytes_received];
        cells([name.clone()].into_iter().chain(counts.map(grouped)))
    });
    let header = ["Class", "Live", "Lives", "Sent", "Received", "Bytes sent", "Bytes received"];
    let rates: Vec<_> =
        classes().map(|(name, it)| (name, [it.offered_bits_per_second, it.download_bits_per_second])).collect();
    let most = rates.iter().flat_map(|(_, both)| both).flatten().fold(1.0, |most, &rate| rate.max(most));
    let card = |(way, title): (usize, &str)| {
        let bars = rates.iter().filter_map(|(name, both)| Some((name, both[way]?))).map(|(name, rate)| {
            html!("<span>{}</span><i style=\"width:{}%\"></i><b>{}</b>", *name, 100.0 * rate / most, bit_rate(rate))
        });
        html!(
            "<figure class=\"card\"><figcaption>{}</figcaption><p class=\"unit\">mean rate of one peer while it is live</p><div class=\"bars\">{}</div></figure>",
            title,
            join(bars)
        )
    };
    let cards = ["Offered for upload", "Download"].into_iter().enumerate().filter(|_| !rates.is_empty()).map(card);
    section("Bandwidth by class of hosts", [table(&header, 1, rows), grid(cards)])
}
