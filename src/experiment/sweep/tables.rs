//! A sweep's CSV files. Nothing in them depends on the machine, or on how the work was shared.

use std::io::{self, Write};

use super::Findings;
use super::manifest::{MEAN_COLUMNS, RUN_COLUMNS};
use crate::report::{Folder, Judgement, OutputError, write_sweep_page};
use crate::text::for_csv;

fn write_table(out: &mut dyn Write, rows: impl Iterator<Item = Vec<String>>) -> io::Result<()> {
    let mut table = csv::Writer::from_writer(out);
    for row in rows {
        table.write_record(row.iter().map(|cell| for_csv(cell).into_owned()))?;
    }
    table.flush()
}

fn cell(number: Option<f64>) -> String {
    number.filter(|number| number.is_finite()).map_or(String::new(), |number| number.to_string())
}

fn words<const N: usize>(words: [&str; N]) -> [String; N] {
    words.map(str::to_owned)
}

impl Findings<'_> {
    pub fn write(&self, folder: &Folder) -> Result<(), OutputError> {
        folder.write("runs.csv", |file| self.write_runs(file))?;
        folder.write("sweep.csv", |file| self.write_means(file))?;
        let view = self.view();
        write_sweep_page(folder, &view)?;
        let judgements = view.judgements;
        match judgements.is_empty() {
            true => folder.remove("claims.csv"),
            false => write_claims(folder, judgements.iter().map(|it| (self.manifest.scenario.clone(), it))),
        }
    }

    /// A protocol may report a figure under the name of a setting that is varied.
    fn heading(&self, metric: &String) -> String {
        if self.manifest.column(metric).is_some() || RUN_COLUMNS.as_flattened().contains(&metric.as_str()) {
            format!("result.{metric}")
        } else {
            metric.clone()
        }
    }

    fn write_runs(&self, out: &mut dyn Write) -> io::Result<()> {
        let header = self.manifest.columns().cloned().chain(words(RUN_COLUMNS[0]));
        let header = header.chain(self.metrics.iter().map(|it| self.heading(it))).chain(words(RUN_COLUMNS[1]));
        // A sweep's own formula may have this name too.
        let caveats = if self.metrics.iter().any(|it| it == "caveats") { "run.caveats" } else { "caveats" };
        let header = header.chain(words([caveats]));
        let rows = self.rows().map(|(run, row)| {
            let status = row.verdict.map_or("error".into(), |verdict| verdict.to_string());
            let values = self.manifest.points[run.point].values.iter().cloned();
            let figures = (0..self.metrics.len()).map(|metric| cell(row.figure(metric)));
            values
                .chain(words([&run.seed.to_string(), &status]))
                .chain(figures)
                .chain(words([&row.digest, &row.problem, &row.caveats_in_words()]))
                .collect()
        });
        write_table(out, [header.collect()].into_iter().chain(rows))
    }

    fn write_means(&self, out: &mut dyn Write) -> io::Result<()> {
        let header = self.manifest.columns().cloned().chain(words(MEAN_COLUMNS));
        let rows = self.manifest.points.iter().enumerate().flat_map(|(index, point)| {
            self.metrics.iter().enumerate().filter_map(move |(metric, name)| {
                let estimate = self.estimate(index, metric)?;
                let (low, high) = estimate.interval.unzip();
                let figures = [Some(estimate.count as f64), Some(estimate.mean), estimate.deviation, low, high];
                Some(point.values.iter().cloned().chain([self.heading(name)]).chain(figures.map(cell)).collect())
            })
        });
        write_table(out, [header.collect()].into_iter().chain(rows))
    }
}

/// Writes `claims.csv`, from each claim and the name of its experiment.
pub(crate) fn write_claims<'a>(
    folder: &Folder,
    claims: impl Iterator<Item = (String, &'a Judgement)>,
) -> Result<(), OutputError> {
    let header = "experiment,source,claim,paper,seeds,mean,ci_low,ci_high,min,max,verdict,note";
    let rows = claims.map(|(experiment, claim)| {
        let Judgement { source, says, paper, measured, range: (min, max), ruling, note, .. } = claim;
        let (low, high) = measured.and_then(|it| it.interval).unzip();
        let seeds = measured.map_or(0, |it| it.count) as f64;
        let figures = [Some(seeds), measured.map(|it| it.mean), low, high, Some(*min), Some(*max)].map(cell);
        words([&experiment, source, says, paper])
            .into_iter()
            .chain(figures)
            .chain(words([ruling.words(), note]))
            .collect()
    });
    folder.write("claims.csv", |file| {
        write_table(file, [header.split(',').map(str::to_owned).collect()].into_iter().chain(rows))
    })
}
