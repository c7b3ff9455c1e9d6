//! What people are shown of a sweep.

use super::manifest::number;
use super::measure::groups;
use super::{Findings, RunId, plots};
use crate::observe::RunVerdict;
use crate::report::{Axis, Chart, Series, Style, SweepView, over_seeds};
use crate::scenario::{Abscissa, Formulas, PlotSpec};

const MOST_METRICS: usize = 12;

impl Findings<'_> {
    pub fn view(&self) -> SweepView {
        let manifest = self.manifest;
        let described =
            |runs: Vec<(RunId, &str)>| runs.iter().map(|(run, it)| (manifest.describe(*run), it.to_string())).collect();
        let charts = match manifest.plots.is_empty() {
            true => {
                self.headline_metrics().into_iter().take(MOST_METRICS).filter_map(|it| self.usual_chart(it)).collect()
            }
            false => manifest.plots.iter().filter_map(|spec| plots::chart(spec, self)).collect(),
        };
        let with_caveats = self.rows().filter(|(_, row)| !row.caveats.is_empty());
        SweepView {
            name: manifest.scenario.clone(),
            about: manifest.about.clone(),
            combinations: manifest.points.len(),
            seeds: manifest.seeds as usize,
            judgements: self.judgements(),
            charts,
            keys: manifest.columns().count(),
            own_metrics: manifest.metrics.len(),
            means: self.means(MOST_METRICS),
            failures: described(self.problems(Some(RunVerdict::Failed))),
            errors: described(self.problems(None)),
            caveats: with_caveats.map(|(run, row)| (manifest.describe(run), row.caveats_in_words())).collect(),
            verdict: self.verdict(false),
            grounds: self.grounds(),
            missing: self.missing().into_iter().map(|run| manifest.describe(run)).collect(),
        }
    }

    /// Whether every run has given each of the first few metrics.
    pub fn has_every_headline_figure(&self, most_metrics: usize) -> bool {
        let metrics = self.headline_metrics();
        let has_them = |run| {
            self.get(run).is_some_and(|row| metrics.iter().take(most_metrics).all(|&it| row.figure(it).is_some()))
        };
        self.manifest.runs().all(has_them)
    }

    /// A header, then for each combination its values and the first few metrics.
    pub fn means(&self, most_metrics: usize) -> Vec<Vec<String>> {
        let mut metrics = self.headline_metrics();
        metrics.truncate(most_metrics);
        let names = metrics.iter().map(|&metric| self.metrics[metric].trim_start_matches("operations.").to_owned());
        let rows = self.manifest.points.iter().enumerate().map(|(index, point)| {
            let figure = |&metric: &usize| {
                self.estimate(index, metric).map_or("-".into(), |it| over_seeds(&it, self.manifest.seeds))
            };
            point.values.iter().cloned().chain(metrics.iter().map(figure)).collect()
        });
        [self.manifest.columns().cloned().chain(names).collect()].into_iter().chain(rows).collect()
    }

    /// A metric against the varied key with the most values, numbers before names.
    fn usual_chart(&self, metric: usize) -> Option<Chart> {
        let (manifest, name) = (self.manifest, &self.metrics[metric]);
        let (title, unit) = words_for(name);
        let all: Vec<usize> = (0..manifest.points.len()).collect();
        let values =
            |column: usize| groups(&all, |point| &manifest.points[point].values[column]).into_iter().map(|it| it.0);
        let numbers = |column: usize| values(column).map(|value| number(value)).collect::<Option<Vec<f64>>>();
        let varied = manifest.leading_columns().into_iter().filter(|&column| values(column).count() > 1);
        let Some(column) = varied.max_by_key(|&column| (numbers(column).is_some(), values(column).count())) else {
            let points = self.rows().filter_map(|(run, row)| Some((run.seed as f64, row.figure(metric)?)));
            let [x, y] = ["seed", &unit].map(|label| Axis { label: label.into(), ..Axis::default() });
            let (series, found) = (vec![Series::new("", Style::Dots, points)], self.estimate(0, metric)?.count);
            return Some(Chart {
                title,
                x,
                y,
                series,
                note: plots::note_on(found, manifest.seeds),
                ..Chart::default()
            });
        };
        let mut xs = numbers(column).unwrap_or_default();
        xs.sort_by(f64::total_cmp);
        let spec = PlotSpec {
            title,
            x: Abscissa::Formula(format!("`{}`", manifest.columns().nth(column)?)),
            y: Formulas::One(format!("`{name}`")),
            y_label: Some(unit),
            log_x: xs.len() > 2 && xs[0] > 0.0 && xs.windows(2).all(|pair| pair[1] >= 1.8 * pair[0]),
            log_y: false,
            along: None,
            x_label: None,
            at: Default::default(),
            when: Default::default(),
            paper: Vec::new(),
        };
        plots::chart(&spec, self)
    }
}

/// A heading and a unit for a metric.
fn words_for(metric: &str) -> (String, String) {
    let known = [
        (".success_rate", "Success", "share of operations"),
        (".hops.mean", "Hops", "mean hops"),
        (".latency_ms.p50", "Latency", "median latency (ms)"),
        (".messages.mean", "Cost", "messages an operation"),
        ("messages.sent", "Traffic", "messages in all"),
        ("load.max", "Load of the busiest peer", "messages received"),
        ("overlay.diameter", "Diameter of the overlay", "links"),
    ];
    let words = |(ending, title, unit): (&str, &str, &str)| match metric.strip_suffix(ending)? {
        "" => Some((title.to_owned(), unit.to_owned())),
        rest => Some((format!("{title} of {}", rest.strip_prefix("operations.")?), unit.to_owned())),
    };
    known.into_iter().find_map(words).unwrap_or_else(|| (metric.to_owned(), metric.to_owned()))
}
