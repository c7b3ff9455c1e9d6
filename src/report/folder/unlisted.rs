//! Recognises the results in a folder without a ledger, such as the first release wrote. A file counts
//! only if it looks as peerlab writes it, stands beside the file that marks its kind of result, and is
//! hardly newer than the files that were written with it.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::time::{Duration, SystemTime};

use serde_json::Value;

use super::ledger::Entry;
use super::names_in;
use crate::sorting::SortCold;

/// A marking file with a key of its JSON, and the files that go with it, each with words from its start.
type Kind = (&'static str, &'static str, &'static [(&'static str, &'static str)]);

/// The files of one result are written, or copied, within this time. One that is newer has been edited.
const LONGEST_WRITING: Duration = Duration::from_mins(2);

const PAGE: (&str, &str) = ("report.html", " · peerlab</title>");
const CLAIMS: (&str, &str) = ("claims.csv", ",ci_low,ci_high,min,max,verdict,note\n");
const OF_A_RUN: &[(&str, &str)] = &[
    ("operations.csv", "id,workload,origin,start_ms,outcome,hops,latency_ms,messages,result\n"),
    ("timeseries.csv", ",success_rate,false_suspicions\n"),
    ("sketch.json", "{\"format\":1,\"load\":"),
    ("trace.jsonl", ",\"event\":\"start\",\"peer\":"),
    PAGE,
];
const KINDS: [Kind; 5] = [
    ("timing.json", "wall_seconds", OF_A_RUN),
    ("summary.json", "digest", OF_A_RUN),
    (
        "sweep.json",
        "points",
        &[("runs.csv", ",digest,problem\n"), ("sweep.csv", "metric,runs,mean,sd,ci_low,ci_high\n"), CLAIMS, PAGE],
    ),
    ("reproduction.json", "format", &[("claims.md", "| Claim | Paper | Measured |"), CLAIMS, PAGE]),
    ("exploration.json", "findings", &[]),
];

/// The results in the folder, oldest first.
pub(super) fn entries(folder: &Path) -> Vec<Entry> {
    let mut names: Vec<String> = Vec::new();
    for (marker, key, companions) in KINDS {
        let marking = json(folder, marker);
        if marking.get(key).is_some() {
            let found = companions.iter().filter(|(name, words)| start_of(folder, name).contains(words));
            let mut found: Vec<String> = found.map(|(name, _)| (*name).to_owned()).collect();
            match marker {
                "timing.json" | "summary.json" => found.extend(of_a_run(folder).into_iter().chain([marker.into()])),
                "exploration.json" => found.extend(of_a_search(folder, &marking).into_iter().chain([marker.into()])),
                // These are written before the runs, and the others after them.
                _ => names.push(marker.into()),
            }
            // `report` may have made a run's page again.
            let first = found.iter().filter_map(|name| modified(folder, name)).min();
            let is_as_old = |name: &String| modified(folder, name) <= first.map(|first| first + LONGEST_WRITING);
            names.extend(found.into_iter().filter(|name| name == PAGE.0 || is_as_old(name)));
        }
    }
    names.sort_cold();
    names.dedup();
    names.sort_cold_by_key(|name| modified(folder, name));
    names.iter().filter_map(|name| Entry::of_file(folder, name)).collect()
}

fn modified(folder: &Path, name: &str) -> Option<SystemTime> {
    folder.join(name).metadata().and_then(|it| it.modified()).ok()
}

fn start_of(folder: &Path, name: &str) -> String {
    let (path, mut bytes) = (folder.join(name), Vec::new());
    if path.is_file() {
        let _as_far_as_it_goes = File::open(path).and_then(|file| file.take(1 << 16).read_to_end(&mut bytes));
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

fn json(folder: &Path, name: &str) -> Value {
    let bytes = start_of(folder, name).starts_with('{').then(|| fs::read(folder.join(name)).ok()).flatten();
    bytes.and_then(|bytes| serde_json::from_slice(&bytes).ok()).unwrap_or_default()
}

/// The scenario, if it is the summary's and has no comments, and the overlay, if it has the summary's size.
fn of_a_run(folder: &Path) -> Vec<String> {
    let (summary, scenario) = (json(folder, "summary.json"), start_of(folder, "scenario.toml"));
    let is_scenario = scenario.starts_with("format = 1\nname = ")
        && !scenario.lines().any(|line| line.starts_with('#'))
        && (summary.is_null() || scenario.contains(&format!("\nseed = {}\n", summary["seed"])));
    let edges = Some(folder.join("overlay.edges")).filter(|path| path.is_file()).and_then(|it| File::open(it).ok());
    let lines = edges.map(|file| BufReader::new(file).split(b'\n').map_while(Result::ok).count() as u64);
    let is_overlay = lines.is_some() && lines == summary["overlay"]["edges"].as_u64();
    [("scenario.toml", is_scenario), ("overlay.edges", is_overlay)]
        .iter()
        .filter(|it| it.1)
        .map(|it| it.0.into())
        .collect()
}

/// The failing cases that `exploration.json` has word for word, each with its original.
fn of_a_search(folder: &Path, exploration: &Value) -> Vec<String> {
    let findings = exploration["findings"].as_array().map_or(&[][..], Vec::as_slice);
    let is_found = |name: &String| findings.iter().any(|it| it["scenario"] == start_of(folder, name));
    let shrunk =
        names_in(folder).filter(|name| name.starts_with("failure") && name.ends_with(".toml")).filter(is_found);
    shrunk.flat_map(|name| [name.replace(".toml", "-original.toml"), name]).collect()
}
