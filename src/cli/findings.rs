//! What a sweep prints for a person.

use super::exit::Status;
use super::summary;
use super::terminal::{self, Stream};
use crate::experiment::Error;
use crate::experiment::sweep::{Findings, RunId, Store};
use crate::observe::RunVerdict;
use crate::report::{Folder, Judgement, Ruling};
use crate::text::{counted, for_terminal, grouped};

const MOST_ROWS: usize = 40;
const MOST_METRICS: usize = 5;

/// Merges a sweep's runs into its tables and its page, and prints what they show.
pub(super) fn publish(store: &Store, name_missing: bool, is_strict: bool) -> Result<Status, Error> {
    let findings = Findings::read(store);
    findings.write(&store.folder)?;
    let (manifest, judgements) = (findings.manifest, findings.judgements());
    terminal::print(&format!(
        "{}  {} of {} runs; means over {}{} seeds, with 95% intervals\n\n{}",
        Stream::Out.bold(&for_terminal(&manifest.scenario)),
        grouped(findings.rows().count() as u64),
        grouped(manifest.run_count() as u64),
        if findings.has_every_headline_figure(MOST_METRICS) { "" } else { "up to " },
        grouped(manifest.seeds),
        means(&findings),
    ));
    if !judgements.is_empty() {
        terminal::print(&format!("\n{}\n{}\n", claims(&judgements), Judgement::tally(judgements.iter())));
    }
    tell_runs(&findings, "FAILED", &findings.problems(Some(RunVerdict::Failed)));
    tell_caveats(&findings);
    tell_gaps(&findings, name_missing);
    let verdict = findings.verdict(is_strict);
    let why = if verdict == findings.verdict(false) { "" } else { "--strict allows no caveat; " };
    let label = summary::label(verdict, findings.has_caveats(), Stream::Out);
    terminal::print(&format!("\n{label} {why}{}\n", for_terminal(&findings.grounds())));
    tell_folder(&store.folder);
    Ok(verdict.into())
}

/// Gives each kind of caveat once, with its first run.
pub(super) fn tell_caveats(findings: &Findings<'_>) {
    for (first, caveat, runs) in findings.caveats_by_kind() {
        let (kind, run) = (&caveat.kind, findings.manifest.describe(first));
        let line = format!("{kind} in {}; the first is {run}: {}", counted(runs, "run"), caveat.words);
        terminal::tell(&format!("{} {}", Stream::Err.yellow("CAVEAT"), for_terminal(&line)));
    }
}

pub(super) fn tell_folder(folder: &Folder) {
    terminal::tell(&format!("Results are in {}; open report.html", for_terminal(&folder.path().display().to_string())));
}

/// Names the runs that gave no figures, and returns whether there are none.
pub(super) fn tell_gaps(findings: &Findings<'_>, name_missing: bool) -> bool {
    let (errors, missing) = (findings.problems(None), findings.missing());
    tell_runs(findings, "ERROR", &errors);
    if name_missing && !missing.is_empty() {
        for &run in &missing {
            terminal::tell(&format!(
                "{} {}",
                Stream::Err.yellow("MISSING"),
                for_terminal(&findings.manifest.describe(run))
            ));
        }
        terminal::tell(
            "To make the missing runs, give the command that began them again, without --force; --shard may stay or go.",
        );
    }
    errors.is_empty() && missing.is_empty()
}

fn tell_runs(findings: &Findings<'_>, label: &str, runs: &[(RunId, &str)]) {
    const MOST_RUNS: usize = 10;
    for (run, words) in runs.iter().take(MOST_RUNS) {
        let line = format!("{}: {words}", findings.manifest.describe(*run));
        terminal::tell(&format!("{} {}", Stream::Err.red(label), for_terminal(&line)));
    }
    if runs.len() > MOST_RUNS {
        terminal::tell(&format!("and {} more, which runs.csv names", runs.len() - MOST_RUNS));
    }
    if let Some(&(first, _)) = runs.first() {
        terminal::tell(&format!("To replay the first: {}", terminal::command_line(findings.manifest.replay(first))));
    }
}

pub(super) fn means(findings: &Findings<'_>) -> String {
    let (manifest, mut rows) = (findings.manifest, findings.means(MOST_METRICS));
    rows.truncate(1 + MOST_ROWS);
    let rest = manifest.points.len().saturating_sub(MOST_ROWS);
    let rest = if rest > 0 { format!("and {rest} more combinations, in sweep.csv\n") } else { String::new() };
    terminal::table(&rows, manifest.columns().count()) + &rest
}

/// Each claim after its verdict, with its figures on a line below.
pub(super) fn claims(judgements: &[Judgement]) -> String {
    let entry = |claim: &Judgement| {
        let paint = match claim.ruling {
            Ruling::Holds => Stream::green,
            Ruling::DoesNotHold => Stream::red,
            Ruling::Unclear | Ruling::Unmeasured => Stream::yellow,
        };
        let source = if claim.source.is_empty() { String::new() } else { format!(" ({})", claim.source) };
        let paper = if claim.paper.is_empty() { String::new() } else { format!("paper {}; ", claim.paper) };
        format!(
            "{}  {}\n{:15}{}\n",
            paint(Stream::Out, &format!("{:<13}", claim.ruling.words())),
            for_terminal(&format!("{}{source}", claim.says)),
            "",
            for_terminal(&format!("{paper}measured {}; needs {}", claim.figure(), claim.rule())),
        )
    };
    judgements.iter().map(entry).collect()
}
