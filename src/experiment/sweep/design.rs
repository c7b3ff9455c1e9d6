//! Checks every combination of a sweep before any of them runs.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use toml::Value;

use super::axes::{Axis, Variation, axes, leaves};
use super::formula::Formula;
use super::manifest::{Manifest, Point};
use super::{claims, plots};
use crate::actor::{SettingError, mix};
use crate::experiment::Lab;
use crate::experiment::in_order::map_in_order;
use crate::observe::Summary;
use crate::runtime::memory::Estimate;
use crate::scenario::{Purpose, Scenario, ScenarioError, SweepSpec, for_each_path, metric};
use crate::sorting::SortCold;

const RELEASE: &str = env!("CARGO_PKG_VERSION");
const USUAL_SEEDS: u64 = 5;

/// A sweep that is ready to run.
pub(crate) struct Design {
    pub manifest: Manifest,
    /// For each of the manifest's points, its scenario and the memory that a run needs.
    pub(super) scenarios: Vec<(Scenario, Estimate)>,
    pub warnings: Vec<String>,
}

/// What is kept of a combination's plan. Plans hold whole graphs, so they are made again to run.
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
    /// The scenario of the first combination.
    pub fn first(&self) -> &Scenario {
        &self.scenarios[0].0
    }

    /// Every file that the runs read.
    pub fn files(&self) -> BTreeSet<PathBuf> {
        self.scenarios.iter().flat_map(|(scenario, _)| scenario.files()).collect()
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
        let combinations = axes.iter().fold(vec![Vec::new()], |so_far: Vec<Vec<usize>>, axis| {
            so_far.iter().flat_map(|head| (0..axis.levels.len()).map(|level| [head, &[level][..]].concat())).collect()
        });
        let base = source.clone().without("sweep");
        let checked = map_in_order(threads, &combinations, |levels| check(lab, &base, &axes, levels));
        let checked = checked.into_iter().collect::<Result<Vec<_>, _>>()?;
        if i64::try_from(checked[0].seed + (seeds - 1)).is_err() {
            return Err(source.blame(SettingError::new("seed", "the last seed would be too large; start lower")));
        }

        let mut file_hashes = BTreeMap::new();
        let point = |(levels, checked): (&Vec<usize>, &Checked)| Point {
            fingerprint: fingerprint(&checked.filled, &mut file_hashes),
            values: axes.iter().zip(levels).flat_map(|(axis, &level)| axis.levels[level].labels.clone()).collect(),
            arguments: checked.scenario.arguments(),
        };
        let formula = |(name, value): (String, &Value)| match value.as_str() {
            Some(formula) => Ok((name, formula.to_owned())),
            None => Err(source.blame(SettingError::new(format!("sweep.metrics.{name}"), "put the formula in quotes"))),
        };
        let manifest = Manifest {
            format: Manifest::FORMAT,
            peerlab: RELEASE.into(),
            engine: Summary::ENGINE,
            scenario: checked[0].name.clone(),
            about: source.opening_comment(),
            axes: axes.iter().map(|axis| axis.columns.clone()).collect(),
            first_seed: checked[0].seed,
            seeds,
            points: combinations.iter().zip(&checked).map(point).collect(),
            metrics: leaves(&spec.metrics).into_iter().map(formula).collect::<Result<_, _>>()?,
            claims: spec.claim,
            plots: spec.plot,
        };
        check_analysis(&manifest, &checked).map_err(|error| source.blame(error.within("sweep")))?;
        let mut warnings: Vec<String> = checked.iter().flat_map(|it| it.warnings.clone()).collect();
        warnings.sort_cold();
        warnings.dedup();
        Ok(Self { manifest, scenarios: checked.into_iter().map(|it| (it.scenario, it.memory)).collect(), warnings })
    }
}

fn check(lab: &Lab, base: &Scenario, axes: &[Axis], levels: &[usize]) -> Result<Checked, ScenarioError> {
    let overrides = || axes.iter().zip(levels).flat_map(|(axis, &level)| &axis.levels[level].overrides);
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
    overrides.sort_cold_by_key(|(key, _)| 2 * key.split('.').count() - usize::from(key.ends_with(".kind")));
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
fn check_analysis(manifest: &Manifest, checked: &[Checked]) -> Result<(), SettingError> {
    let check_formula = |text: &str, defined: &[(String, String)]| {
        let is_known = |name: &str| manifest.column(name).is_some() || defined.iter().any(|(known, _)| known == name);
        for name in Formula::parse(text)?.names().into_iter().filter(|name| !is_known(name)) {
            if checked.iter().all(|it| metric(&it.outline, name).is_err()) {
                metric(&checked[0].outline, name)?;
            }
        }
        Ok(())
    };
    for (index, (name, formula)) in manifest.metrics.iter().enumerate() {
        let is_taken = manifest.column(name).is_some() || metric(&checked[0].outline, name).is_ok();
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

fn hash(content: impl Read) -> u64 {
    BufReader::new(content).bytes().map_while(Result::ok).fold(0, |state, byte| mix(state, byte.into()))
}

/// Files count by their names and contents, not by their folders, so that a sweep can move with them.
fn fingerprint(scenario: &str, file_hashes: &mut BTreeMap<String, u64>) -> u64 {
    let mut settings = Value::Table(scenario.parse().expect("a filled scenario is TOML"));
    for_each_path("", &mut settings, &mut |path| {
        let content = *file_hashes.entry(path.clone()).or_insert_with(|| File::open(&path).map_or(0, hash));
        *path = format!("{} {content}", Path::new(path).file_name().unwrap_or_default().display());
    });
    hash(format!("{RELEASE} {} {settings}", Summary::ENGINE).as_bytes())
}
