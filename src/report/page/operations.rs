//! What became of a run's operations.

use std::collections::BTreeMap;

use super::chart::{Chart, Series, Style};
use super::markup::Markup;
use super::parts::{cells, grid, percent, section, table};
use super::scale::Axis;
use crate::observe::{Ending, Summary};
use crate::report::operation_line::OperationLine;
use crate::text::{for_csv, grouped, rounded};

#[derive(Default)]
struct Samples {
    latencies: Vec<f64>,
    hops: BTreeMap<u32, u64>,
}

/// What the page keeps of `operations.csv`.
#[derive(Default)]
pub(super) struct Operations {
    /// Of those that succeeded, by the workload's cell in the file.
    samples: BTreeMap<String, Samples>,
    pub slowest: Option<OperationLine<'static>>,
    pub first_failed: Option<OperationLine<'static>>,
}

impl Operations {
    pub fn add(&mut self, line: OperationLine<'static>) {
        match (line.outcome, line.hops, line.latency_ms) {
            (Ending::Succeeded, Some(hops), Some(latency)) => {
                let samples = self.samples.entry(line.workload.to_string()).or_default();
                samples.latencies.push(latency);
                *samples.hops.entry(hops).or_default() += 1;
                if self.slowest.as_ref().is_none_or(|slowest| slowest.latency_ms < line.latency_ms) {
                    self.slowest = Some(line);
                }
            }
            (Ending::Failed | Ending::TimedOut, ..) => drop(self.first_failed.get_or_insert(line)),
            _ => {}
        }
    }

    pub fn section(&self, summary: &Summary) -> Markup {
        let figure = |number: Option<f64>| number.map_or("–".into(), rounded);
        let rows = summary.operations.iter().map(|(name, it)| {
            let [wrong, gave_up] =
                it.kinds_of_failure().map_or(["–".into(), "–".into()], |counts| counts.map(grouped));
            let counts =
                [grouped(it.issued), grouped(it.failed), wrong, gave_up, grouped(it.timed_out), grouped(it.abandoned)];
            let figures = [it.hops.mean, it.latency_ms.p50, it.latency_ms.p99, it.messages.mean].map(figure);
            cells([name.clone(), it.success_rate.map_or("–".into(), percent)].into_iter().chain(counts).chain(figures))
        });
        let header = [
            "Workload",
            "Success",
            "Issued",
            "Failed",
            "Of them wrong",
            "Of them given up",
            "Timed out",
            "Abandoned",
            "Mean hops",
            "Median ms",
            "p99 ms",
            "Messages each",
        ];
        let of = |name: &String| self.samples.get(&*for_csv(name)).or_else(|| self.samples.get(name));
        let workloads: Vec<_> = summary.operations.keys().filter_map(|name| Some((name, of(name)?))).collect();
        section("Operations", [table(&header, 1, rows), grid([latencies(&workloads), hops(&workloads)])])
    }
}

fn latencies(workloads: &[(&String, &Samples)]) -> Markup {
    const STEPS: usize = 200;
    let curve = |(name, samples): &(&String, &Samples)| {
        let mut sorted = samples.latencies.clone();
        sorted.sort_by(f64::total_cmp);
        let point = |step: usize| {
            (sorted[(step * sorted.len()).div_ceil(STEPS).max(1) - 1], 100.0 * step as f64 / STEPS as f64)
        };
        Series::new(name, Style::Line, (0..=STEPS).map(point))
    };
    let series: Vec<Series> = workloads.iter().map(curve).collect();
    let has_long_tail = |it: &Series| it.marks[STEPS / 10].x > 0.0 && it.marks[STEPS].x > 12.0 * it.marks[STEPS / 2].x;
    let x =
        if series.iter().any(has_long_tail) { Axis::logarithmic("latency (ms)") } else { Axis::linear("latency (ms)") };
    Chart { title: "Latency".into(), x, y: Axis::linear("% of successes within that time"), series, ..Chart::default() }
        .card()
}

fn hops(workloads: &[(&String, &Samples)]) -> Markup {
    const MOST_HOPS: u32 = 100_000;
    let curve = |(name, samples): &(&String, &Samples)| {
        let counts = &samples.hops;
        let (least, most) = (counts.keys().next().copied().unwrap_or(0), counts.keys().last().copied().unwrap_or(0));
        let share = |hops: u32| 100.0 * counts.get(&hops).copied().unwrap_or(0) as f64 / samples.latencies.len() as f64;
        let style = if workloads.len() == 1 && most - least < 150 { Style::Bars } else { Style::Line };
        let range = if style == Style::Bars { least..=most } else { least.saturating_sub(1)..=most.min(MOST_HOPS) + 1 };
        Series::new(name, style, range.map(|hops| (hops.into(), share(hops))))
    };
    let (x, y) = (Axis::linear("hops"), Axis::linear("% of successes"));
    Chart { title: "Hops".into(), x, y, series: workloads.iter().map(curve).collect(), ..Chart::default() }.card()
}
