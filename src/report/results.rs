//! The files of one run.

use std::io::{self, Write};

use super::operation_line::{OPERATION_COLUMNS, OperationLine};
use super::sketch::Sketch;
use super::{Folder, OutputError, pretty_json, write_run_page};
use crate::observe::Results;
use crate::text::{for_csv, for_edge_list};

/// `summary.json` goes first and comes back last, so a folder that has one is complete.
pub(crate) fn write_results(results: &Results, folder: &Folder) -> Result<(), OutputError> {
    folder.remove("summary.json")?;
    folder.write_text("scenario.toml", &results.scenario)?;
    folder.write("operations.csv", |file| write_operations(results, file))?;
    folder.write("timeseries.csv", |file| write_series(results, file))?;
    folder.write("overlay.edges", |file| write_edges(results, file))?;
    folder.write_text("timing.json", &pretty_json(&results.timing))?;
    folder.write(Sketch::NAME, |file| Ok(serde_json::to_writer(file, &Sketch::of(&results.observations))?))?;
    write_run_page(folder, &results.observations.summary)?;
    folder.write_text("summary.json", &pretty_json(&results.observations.summary))
}

fn write_operations(results: &Results, out: &mut dyn Write) -> io::Result<()> {
    let mut table = csv::WriterBuilder::new().has_headers(false).from_writer(out);
    table.write_record(OPERATION_COLUMNS)?;
    let name = |peer| for_csv(&results.facts.names.of(peer)).into_owned();
    for (id, row) in results.observations.operations.iter().enumerate() {
        table.serialize(OperationLine {
            id,
            workload: for_csv(&results.facts.workloads[usize::from(row.workload)].name),
            origin: row.origin.map(name),
            start_ms: row.start.millis(),
            outcome: row.ending,
            hops: row.hops,
            latency_ms: row.hops.map(|_| row.took.as_millis_f64()),
            messages: row.messages,
            result: row.result.map(name),
            reason: row.reason,
        })?;
    }
    table.flush()
}

fn write_series(results: &Results, out: &mut dyn Write) -> io::Result<()> {
    let mut table = csv::Writer::from_writer(out);
    results.observations.series.iter().try_for_each(|row| table.serialize(row))?;
    table.flush()
}

fn write_edges(results: &Results, out: &mut dyn Write) -> io::Result<()> {
    let overlay = &results.observations.overlay;
    let name = |node: u32| results.facts.names.of(overlay.peers[node as usize]);
    overlay
        .graph
        .edges()
        .try_for_each(|(a, b)| writeln!(out, "{} {}", for_edge_list(&name(a)), for_edge_list(&name(b))))
}
