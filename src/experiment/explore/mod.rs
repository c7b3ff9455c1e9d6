//! Searches for a schedule of faults that breaks a protocol, and shrinks what it finds.
//!
//! Every case is a scenario file, and is run from its text. That is why a finding replays.

mod breach;
mod case;
mod cuts;
mod findings;
mod schedule;
mod shrink;
mod story;
mod trial;

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};

use super::in_order::in_order;
use super::{Error, Lab};
use crate::actor::{SettingError, Time};
use crate::observe::InvariantVerdict;
use crate::population::{FaultSpec, Workload};
use crate::runtime::machine;
use crate::scenario::{Plan, Scenario, Trouble};
use breach::Breach;
use case::Case;
pub use findings::{CaseSize, Exploration, Finding, FindingKind};
use schedule::Bounds;
use trial::Trial;

/// How long to search. The scenario's `[explore]` table says what to search among.
///
/// ```
/// let mut options = peerlab::ExploreOptions::default();
/// options.runs = 2_000;
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ExploreOptions {
    /// How many schedules to try. The default is 200.
    pub runs: usize,
    /// The most threads to use, by default one a core. The result is the same for any number.
    pub threads: Option<usize>,
    /// Go on after a violation, and report each different one. The search always goes on after a panic.
    pub keep_going: bool,
}

impl Default for ExploreOptions {
    fn default() -> Self {
        Self { runs: 200, threads: None, keep_going: false }
    }
}

/// How far a search has come.
pub(crate) enum Stage<'a> {
    Searching { runs: usize },
    Shrinking { name: &'a str, size: CaseSize },
}

impl Lab {
    /// Runs a scenario over many seeds, each with a drawn schedule of faults and then a quiet
    /// period, and shrinks any case that breaks an invariant, misses an expectation or panics, or gives a
    /// wrong answer once the network has settled.
    ///
    /// ```
    /// use peerlab::{ExploreOptions, Lab, Scenario};
    ///
    /// // Ten tokens go round for ever, unless one is lost.
    /// let scenario = Scenario::from_toml(
    ///     r#"
    ///     duration = "10s"
    ///     population.peers = 10
    ///     protocol.kind = "relay"
    ///     explore.faults = ["loss", "delay"]
    ///     expect = [{ metric = "messages.in_flight", min = 10 }]
    ///     "#,
    /// )?;
    /// let lab = Lab::new();
    /// let exploration = lab.explore(&scenario, &ExploreOptions::default())?;
    /// let finding = &exploration.findings[0];
    /// assert_eq!(finding.faults, ["loss"]);
    /// assert!(!lab.run(&Scenario::from_toml(&finding.scenario)?)?.passed());
    /// # Ok::<(), peerlab::Error>(())
    /// ```
    pub fn explore(&self, scenario: &Scenario, options: &ExploreOptions) -> Result<Exploration, Error> {
        let plan = self.plan(scenario)?;
        Search::new(self, &plan, options, &AtomicBool::new(false))?.run(&mut |_| {})
    }
}

pub(crate) struct Search<'a> {
    lab: &'a Lab,
    plan: &'a Plan,
    options: &'a ExploreOptions,
    bounds: Bounds<'a>,
    threads: usize,
    interrupted: &'a AtomicBool,
}

/// The first run that broke something, and how many did.
struct Hit {
    run: usize,
    case: Case,
    breach: Breach,
    count: usize,
}

impl<'a> Search<'a> {
    pub fn new(
        lab: &'a Lab,
        plan: &'a Plan,
        options: &'a ExploreOptions,
        interrupted: &'a AtomicBool,
    ) -> Result<Self, Error> {
        let bounds = Bounds::new(plan).map_err(|error| plan.source.blame(error))?;
        let facts = &plan.world.facts;
        let can_be_found_wrong = |it: &Workload| it.never_wrong.unwrap_or(it.until > Time::ZERO + facts.settle);
        if facts.invariants.is_empty()
            && bounds.base.file.expect.is_empty()
            && !facts.workloads.iter().any(can_be_found_wrong)
        {
            let (key, fix) = match plan.file.expect.is_empty() {
                true => ("protocol", "add an [[expect]] table, or give the protocol invariants"),
                false => ("explore.expectations", "set it to true, or give the protocol invariants"),
            };
            let cause = format!("there is no invariant or expectation for a fault to break; {fix}");
            return Err(plan.source.blame(SettingError::new(key, cause)).into());
        }
        let threads = options.threads.unwrap_or(usize::MAX).clamp(1, machine::cores());
        Ok(Self { lab, plan, options, bounds, threads, interrupted })
    }

    pub fn run(&self, progress: &mut dyn FnMut(Stage<'_>)) -> Result<Exploration, Error> {
        let (mut exploration, mut hits) = (self.blank(), Vec::<Hit>::new());
        let work = |run, is_over: &AtomicBool| self.draw_and_try(run, is_over);
        let stopped = in_order(self.options.runs, self.threads, work, |run, result: Result<(Case, Trial), Error>| {
            let (case, trial) = match result {
                Err(error) => return ControlFlow::Break(Some(error)),
                Ok(_) if self.is_interrupted() => return ControlFlow::Break(None),
                Ok(tried) => tried,
            };
            count(&mut exploration, &case, &trial);
            progress(Stage::Searching { runs: exploration.runs });
            let Some(breach) = trial.breach else { return ControlFlow::Continue(()) };
            let goes_on = self.options.keep_going || breach.kind == FindingKind::Panic;
            match hits.iter_mut().find(|hit| hit.breach.is_like(&breach)) {
                Some(hit) => hit.count += 1,
                None => hits.push(Hit { run, case, breach, count: 1 }),
            }
            if goes_on { ControlFlow::Continue(()) } else { ControlFlow::Break(None) }
        });
        if let Some(error) = stopped.flatten() {
            return Err(error);
        }
        for hit in hits {
            exploration.findings.push(self.finding(hit, progress)?);
        }
        exploration.partial = self.is_interrupted();
        Ok(exploration)
    }

    fn blank(&self) -> Exploration {
        let facts = &self.plan.world.facts;
        let zeros = |names: Vec<&str>| names.into_iter().map(|name| (name.to_owned(), 0)).collect::<BTreeMap<_, _>>();
        let workloads = || facts.workloads.iter().map(|workload| workload.name.as_str()).collect();
        Exploration {
            format: Exploration::FORMAT,
            scenario: facts.scenario.clone(),
            seed: facts.seed,
            runs: 0,
            partial: false,
            findings: Vec::new(),
            messages: zeros(facts.kinds.iter().map(String::as_str).filter(|kind| !story::is_heartbeat(kind)).collect()),
            faults: zeros(Trouble::ALL.map(Trouble::name).into()),
            invariants: zeros(facts.invariants.iter().map(|&(name, _)| name).collect()),
            settled_answers: zeros(workloads()),
            allowed_wrong_answers: zeros(workloads()),
        }
    }

    /// Not every number of peers suits every topology or fault; the scenario's own number does.
    fn draw(&self, run: usize) -> Result<(Case, Plan), Error> {
        let planned = |case: Case| case.plan(self.lab).map(|plan| (case, plan));
        let blame =
            |error| SettingError::new("explore", format!("the schedule of run {} is refused: {error}", run + 1));
        planned(self.bounds.draw(run, true))
            .or_else(|_| planned(self.bounds.draw(run, false)))
            .map_err(|error| self.plan.source.blame(blame(error)).into())
    }

    /// A run that leaves an invariant open, as when the protocol disturbs itself late, is made longer.
    fn draw_and_try(&self, run: usize, is_over: &AtomicBool) -> Result<(Case, Trial), Error> {
        const EXTENSIONS: usize = 2;
        let (mut case, plan) = self.draw(run)?;
        let mut trial = self.try_out(&plan, is_over)?;
        for _ in 0..EXTENSIONS {
            let is_whole = trial.breach.is_none() && trial.summary.as_ref().is_some_and(|summary| !summary.partial);
            let Some(end) = trial.decided_by.filter(|_| is_whole) else { break };
            let longer = case.edited(|case| case.file.duration = end.since_start());
            let Ok(plan) = longer.plan(self.lab) else { break };
            (case, trial) = (longer, self.try_out(&plan, is_over)?);
        }
        Ok((case, trial))
    }

    fn try_out(&self, plan: &Plan, is_over: &AtomicBool) -> Result<Trial, Error> {
        trial::run(plan, &|| is_over.load(Ordering::Relaxed) || self.is_interrupted(), None)
    }

    fn is_interrupted(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }

    fn finding(&self, hit: Hit, progress: &mut dyn FnMut(Stage<'_>)) -> Result<Finding, Error> {
        let (original, original_scenario) = (hit.case.size(), hit.case.text_about(&hit.breach, "Found"));
        let (case, breach) = shrink::shrink(self, hit.case, hit.breach, progress);
        let last_events = story::last_events(&case.plan(self.lab)?, &breach, &|| self.is_interrupted())?;
        Ok(Finding {
            scenario: case.text_about(&breach, "Found and shrunk"),
            original_scenario,
            faults: case.file.fault.iter().map(|fault| Trouble::of(fault).name().to_owned()).collect(),
            kind: breach.kind,
            name: breach.name,
            words: breach.words,
            peers: breach.peers,
            time_ms: breach.at.as_millis_f64(),
            first_run: hit.run + 1,
            runs: hit.count,
            original,
            shrunk: case.size(),
            replays: last_events.is_some(),
            last_events: last_events.unwrap_or_default(),
        })
    }
}

/// Adds what one run exercised.
fn count(exploration: &mut Exploration, case: &Case, trial: &Trial) {
    exploration.runs += 1;
    let Some(summary) = &trial.summary else { return };
    for (kind, total) in &mut exploration.messages {
        *total += summary.messages.by_kind.get(kind).map_or(0, |count| count.delivered);
    }
    let has_struck = |fault: &&FaultSpec| {
        summary.faults.iter().any(|it| (it.kind, it.at_ms) == (fault.kind, fault.at.as_millis_f64()) && it.peers > 0)
    };
    for fault in case.file.fault.iter().filter(has_struck) {
        *exploration.faults.entry(Trouble::of(fault).name().to_owned()).or_default() += 1;
    }
    for invariant in summary.invariants.iter().filter(|invariant| invariant.judgement() != InvariantVerdict::NotJudged)
    {
        *exploration.invariants.entry(invariant.name.clone()).or_default() += 1;
    }
    for (name, answers) in case.file.workload.iter().flat_map(|workload| &workload.name).zip(&trial.when_settled) {
        *exploration.settled_answers.entry(name.clone()).or_default() += answers;
        let wrong = summary.operations.get(name).filter(|_| trial.breach.is_none()).map_or(0, |it| it.wrong);
        *exploration.allowed_wrong_answers.entry(name.clone()).or_default() += wrong;
    }
}
