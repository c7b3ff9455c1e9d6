//! Checks every combination of a sweep before any of them runs.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::path::PathBuf;

use rustc_hash::FxHashSet;
use toml::Value;

use super::axes::{Axis, Level, Variation, axes, leaves};
use super::formula::Formula;
use super::inputs::Inputs;
use super::manifest::{Manifest, Point};
use super::{claims, plots};
use crate::actor::SettingError;
use crate::experiment::Lab;
use crate::experiment::in_order::in_order;
use crate::observe::Summary;
use crate::runtime::memory::Estimate;
use crate::scenario::{Purpose, Scenario, ScenarioError, SweepSpec, metric};

const USUAL_SEEDS: u64 = 5;

/// A sweep that is ready to run.
pub(crate) struct Design {
    pub manifest: Manifest,
    base: Scenario,
    axes: Vec<Axis>,
    /// For each of the manifest's points, the memory that a run needs.
    pub(super) memory: Vec<Estimate>,
    pub(super) inputs: Inputs,
    /// Every file that the runs read, the scenario's own included.
    pub files: BTreeSet<PathBuf>,
    pub warnings: Vec<String>,
}

/// What a combination's plan shows. Little of it is kept, since there can be a million; a run makes its plan again.
struct Checked {
    scenario: Scenario,
    name: String,
    seed: u64,
    memory: Estimate,
    filled: String,
    outline: serde_json::Value,
    warnings: Vec<String>,
}

impl Design {
    /// The scenario of one combination.
    pub fn scenario(&self, lab: &Lab, point: usize) -> Result<Scenario, ScenarioError> {
        let overrides = levels(&self.axes, point).flat_map(|level| level.overrides.clone());
        Ok(apply(lab, &self.base, overrides.collect())?.0)
    }

    pub fn new(lab: &Lab, source: &Scenario, flags: &Variation, threads: usize) -> Result<Self, ScenarioError> {
        let spec = SweepSpec::of(source)?;
        let axes = axes(source, &spec, flags)?;
        let seeds = flags.seeds.or(spec.seeds).unwrap_or(USUAL_SEEDS);
        let runs = axes.iter().fold(seeds, |runs, axis| runs.saturating_mul(axis.levels.len() as u64));
        if seeds == 0 {
            return Err(source.blame(SettingError::new("sweep.seeds", "nothing would run; use 1 or more")));
        } else if runs > Manifest::MOST_RUNS {
            let cause = format!("{runs} runs are past the limit of {}; use fewer values or seeds", Manifest::MOST_RUNS);
            return Err(ScenarioError::new("sweep", cause));
        }
        let base = source.clone().without("sweep");
        let (mut points, mut memory, mut outlines, mut first) = (Vec::new(), Vec::new(), Vec::new(), None);
        let (mut inputs, mut files, mut warnings, mut known) =
            (Inputs::default(), BTreeSet::new(), BTreeSet::new(), FxHashSet::default());
        let take = |point: usize, checked: Result<Checked, ScenarioError>| {
            let checked = checked.map_or_else(ControlFlow::Break, ControlFlow::Continue)?;
            points.push(Point {
                fingerprint: inputs.fingerprint(&checked.filled),
                values: levels(&axes, point).flat_map(|level| level.labels.clone()).collect(),
                arguments: checked.scenario.arguments(),
            });
            memory.push(checked.memory);
            files.extend(checked.scenario.files());
            warnings.extend(checked.warnings);
            outlines.extend(known.insert(checked.outline.to_string()).then_some(checked.outline));
            first.get_or_insert((checked.name, checked.seed));
            ControlFlow::Continue(())
        };
        in_order((runs / seeds) as usize, threads, |point, _| check(lab, &base, &axes, point), take)
            .map_or(Ok(()), Err)?;
        let (name, first_seed) = first.expect("a sweep has a combination");
        if i64::try_from(first_seed + (seeds - 1)).is_err() {
            return Err(source.blame(SettingError::new("seed", "the last seed would be too large; start lower")));
        }

        let formula = |(name, value): (String, &Value)| match value.as_str() {
            Some(formula) => Ok((name, formula.to_owned())),
            None => Err(source.blame(SettingError::new(format!("sweep.metrics.{name}"), "put the formula in quotes"))),
        };
        let manifest = Manifest {
            format: Manifest::FORMAT,
            peerlab: Manifest::RELEASE.into(),
            engine: Summary::ENGINE,
            scenario: name,
            about: source.opening_comment(),
            axes: axes.iter().map(|axis| axis.columns.clone()).collect(),
            first_seed,
            seeds,
            points,
            metrics: leaves(&spec.metrics).into_iter().map(formula).collect::<Result<_, _>>()?,
            claims: spec.claim,
            plots: spec.plot,
        };
        check_analysis(&manifest, &outlines).map_err(|error| source.blame(error.within("sweep")))?;
        Ok(Self { manifest, base, axes, memory, inputs, files, warnings: warnings.into_iter().collect() })
    }
}

/// The level of each axis at a point. The last axis changes fastest.
fn levels(axes: &[Axis], point: usize) -> impl Iterator<Item = &Level> {
    let stride = |place: usize| axes[place + 1..].iter().map(|axis| axis.levels.len()).product::<usize>();
    axes.iter().enumerate().map(move |(place, axis)| &axis.levels[point / stride(place) % axis.levels.len()])
}

fn check(lab: &Lab, base: &Scenario, axes: &[Axis], point: usize) -> Result<Checked, ScenarioError> {
    let overrides = || levels(axes, point).flat_map(|level| &level.overrides);
    let blame = |mut error: ScenarioError| {
        let culprit = overrides().find(|(key, value)| error.0.origin == format!("--set {key}={value}"));
        let axis = culprit.and_then(|(key, _)| axes.iter().find(|axis| axis.sets(key)));
        if let Some(((key, value), axis)) = culprit.zip(axis) {
            return axis.origin.blame(base, &format!("{key}={value}"), &error.0.cause);
        }
        let all: Vec<String> = overrides().map(|(key, value)| format!("{key}={value}")).collect();
        if !all.is_empty() {
            error.0.cause += &format!(" (with {})", all.join(", "));
        }
        error
    };
    let (scenario, mut warnings) = apply(lab, base, overrides().cloned().collect()).map_err(blame)?;
    let mut plan = lab.plan_for(&scenario, Purpose::Outline).map_err(blame)?;
    warnings.append(&mut plan.warnings);
    Ok(Checked {
        name: plan.world.facts.scenario.clone(),
        seed: plan.file.seed,
        memory: plan.memory.clone(),
        filled: plan.file.to_toml(),
        outline: plan.outline(),
        scenario,
        warnings,
    })
}

/// Makes the overrides from the outside in, so that none undoes another. Another protocol keeps
/// the settings that it also has, and the warnings name the rest.
fn apply(
    lab: &Lab,
    base: &Scenario,
    mut overrides: Vec<(String, String)>,
) -> Result<(Scenario, Vec<String>), ScenarioError> {
    overrides.sort_by_key(|(key, _)| 2 * key.split('.').count() - usize::from(key.ends_with(".kind")));
    let (mut scenario, mut warnings) = (base.clone(), Vec::new());
    for (key, value) in overrides {
        let table = key.strip_suffix(".kind").filter(|table| matches!(*table, "protocol" | "overlay"));
        let settings = |scenario: &Scenario| table.and_then(|it| scenario.table().get(it)?.as_table().cloned());
        let before = settings(&scenario).unwrap_or_default();
        scenario = scenario.with(&key, &value)?;
        let Some((table, after)) = table.zip(settings(&scenario)) else { continue };
        let kind = after.get("kind").and_then(Value::as_str).unwrap_or_default();
        let schema = lab.registry.entries.iter().find(|entry| entry.kind == kind).and_then(|entry| (entry.schema)());
        for (name, setting) in before.iter().filter(|(name, _)| !after.contains_key(*name)) {
            scenario.forget_overrides_in(&format!("{table}.{name}"));
            if schema.as_ref().is_some_and(|schema| schema["properties"].get(name).is_some()) {
                scenario = scenario.with(&format!("{table}.{name}"), setting)?;
            } else {
                warnings.push(format!("{kind} has no setting `{name}`, so it runs without {table}.{name} = {setting}"));
            }
        }
    }
    Ok((scenario, warnings))
}

/// Checks that formulas, claims and plots ask only for what some run will have.
fn check_analysis(manifest: &Manifest, outlines: &[serde_json::Value]) -> Result<(), SettingError> {
    let check_formula = |text: &str, defined: &[(String, String)]| {
        let is_known = |name: &str| manifest.column(name).is_some() || defined.iter().any(|(known, _)| known == name);
        for name in Formula::parse(text)?.names().into_iter().filter(|name| !is_known(name)) {
            if outlines.iter().all(|outline| metric(outline, name).is_err()) {
                metric(&outlines[0], name)?;
            }
        }
        Ok(())
    };
    for (index, (name, formula)) in manifest.metrics.iter().enumerate() {
        let is_taken = manifest.column(name).is_some() || metric(&outlines[0], name).is_ok();
        let verdict = match is_taken {
            true => Err("a varied key or a metric already has this name; choose another".into()),
            false => check_formula(formula, &manifest.metrics[..index]),
        };
        verdict.map_err(|cause: String| SettingError::new(format!("metrics.{name}"), cause))?;
    }
    let check_formula = |text: &str| check_formula(text, &manifest.metrics);
    for (index, claim) in manifest.claims.iter().enumerate() {
        claims::check(claim, manifest, &check_formula).map_err(|error| error.within(&format!("claim.{index}")))?;
    }
    for (index, plot) in manifest.plots.iter().enumerate() {
        plots::check(plot, manifest, &check_formula).map_err(|error| error.within(&format!("plot.{index}")))?;
    }
    Ok(())
}
