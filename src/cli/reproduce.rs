//! `peerlab reproduce`

use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;

use super::exit::Status;
use super::signals::catch_interrupt;
use super::terminal::{self, Stream};
use super::{findings, sweep};
use crate::experiment::reproduce::{Crawl, Experiment, Reproduction};
use crate::experiment::sweep::{Admission, Design, Findings, Job, Shard, Store, ThreadPool, Variation};
use crate::experiment::{Error, Lab};
use crate::report::Judgement;
use crate::scenario::Scenario;
use crate::text::for_terminal;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// percolation, host-cache, shortcut-ring, small-world, soft-hierarchy, side-by-side,
    /// kademlia, gossipsub or under-attack, or one experiment as PAPER/NAME [default: all]
    paper: Option<String>,
    /// Write the experiments and their results into this folder. Experiments that are already
    /// there run as you have edited them, and finished runs are kept
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// How many seeds each combination gets, in place of the experiments' own numbers
    #[arg(long, value_name = "N")]
    seeds: Option<NonZeroU64>,
    /// The first seed, in place of the experiments' own. Use another folder for another set of seeds
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// A graph file with a crawl of a real network, for percolation's Table IV and Figures 10 and 11
    #[arg(long, value_name = "FILE")]
    crawl: Option<PathBuf>,
    /// Write and check the experiments' scenario files, but run nothing
    #[arg(long, conflicts_with_all = ["force", "seeds", "seed"])]
    prepare: bool,
    /// Make every run again
    #[arg(long)]
    force: bool,
    /// Make so many runs at once [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
}

pub(super) fn execute(lab: &Lab, arguments: &Arguments) -> Result<Status, Error> {
    let (wanted, crawl) = (arguments.paper.as_deref(), arguments.crawl.as_deref().map(Crawl::new).transpose()?);
    let (reproduction, experiments) = Reproduction::begin(&arguments.out, wanted, crawl.as_ref())?;
    for name in reproduction.lacking_a_crawl(wanted) {
        terminal::tell(&format!("{name} is left out; to run it, name a crawl of a real network with --crawl"));
    }
    let pool = ThreadPool::new(arguments.threads.map(usize::from));
    let variation = Variation { seeds: arguments.seeds.map(u64::from), ..Variation::default() };
    let mut designs = Vec::new();
    for experiment in &experiments {
        let scenario = Scenario::load(&experiment.file)?;
        let scenario = arguments.seed.into_iter().try_fold(scenario, |scenario, seed| scenario.with("seed", seed))?;
        designs.push(Design::new(lab, &scenario, &variation, pool.threads)?);
        if experiment.is_edited() {
            let file = for_terminal(&experiment.file.display().to_string());
            terminal::tell(&format!("{file} is not as it ships, and runs as it is; delete it to undo that"));
        }
    }
    designs.iter().for_each(|design| terminal::warn(&design.warnings));
    if arguments.prepare {
        let row = |(Experiment { file, .. }, design): (&Experiment, &Design)| {
            vec![file.display().to_string(), design.manifest.scenario.clone(), design.manifest.run_count().to_string()]
        };
        let header = ["file", "experiment", "runs"].map(str::to_owned).to_vec();
        let rows: Vec<_> = [header].into_iter().chain(experiments.iter().zip(&designs).map(row)).collect();
        terminal::print(&terminal::table(&rows, 2));
        return Ok(Status::Fine);
    }

    let interrupted = catch_interrupt();
    let mut stores = Vec::new();
    for (experiment, design) in experiments.iter().zip(&designs) {
        // An edit makes another sweep. The old runs stay, and count again if the edit is undone.
        let store = Store::begin(&experiment.results, &design.manifest, design.files.clone(), Admission::Replace)?;
        if arguments.force {
            store.manifest.runs().try_for_each(|run| store.forget(run))?;
        }
        stores.push(store);
    }
    let jobs = designs.iter().zip(&stores).flat_map(|(design, store)| Job::pending(design, store, Shard::WHOLE));
    let total = designs.iter().map(|design| design.manifest.run_count()).sum();
    let finished = sweep::work(lab, pool, jobs.collect(), total, arguments.force, interrupted)?;
    let status = publish(&reproduction, finished)?;
    Ok(if finished { status } else { Status::Interrupted })
}

/// Writes and prints the verdicts of all that the folder holds. A claim that does not hold is a
/// finding, and so is an invariant that a paper's rule breaks; only a run without figures is a failure.
pub(super) fn publish(reproduction: &Reproduction, name_missing: bool) -> Result<Status, Error> {
    let stores = reproduction.stores()?;
    let (mut all, mut judgements, mut is_whole, mut last_paper) = (Vec::new(), Vec::new(), true, "");
    for (experiment, store) in &stores {
        let findings = Findings::read(store);
        findings.write(&store.folder)?;
        let paper = experiment.paper;
        if std::mem::replace(&mut last_paper, paper.name) != paper.name {
            terminal::print(&format!("\n{}\n{}\n", Stream::Out.bold(paper.title), paper.authors));
        }
        let heading = for_terminal(&format!("{}: {}", experiment.full_name(), store.manifest.scenario));
        let judged = findings.judgements();
        let table = if judged.is_empty() { findings::means(&findings) } else { findings::claims(&judged) };
        terminal::print(&format!("\n{heading}\n{table}"));
        findings::tell_caveats(&findings);
        is_whole &= findings::tell_gaps(&findings, name_missing);
        judgements.extend(judged);
        all.push((experiment, findings));
    }
    reproduction.write(&all)?;
    terminal::print(&format!("\n{}\n", Stream::Out.bold(&Judgement::tally(judgements.iter()))));
    findings::tell_folder(&reproduction.folder);
    Ok(if is_whole { Status::Fine } else { Status::Failed })
}
