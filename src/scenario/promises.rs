//! How a scenario's expectations replace the promises that operations make by default.

use super::expect::{Expectation, Replaced};
use super::file::ScenarioFile;
use crate::actor::SettingError;
use crate::observe::Losses;
use crate::population::Workload;

/// Takes from `workloads` the default promises that the scenario's expectations replace, and says which losses
/// of keys are still to fail a run.
pub(super) fn replace_promises(file: &ScenarioFile, workloads: &mut [Workload]) -> Result<Losses, SettingError> {
    let of_final_check = file.expect.iter().position(|it| it.metric.starts_with("final_check."));
    if let Some(index) = of_final_check.filter(|_| !file.observe.final_check) {
        let cause = "observe.final_check is false, so there is no such figure; remove one of the two";
        return Err(SettingError::new(format!("expect.{index}.metric"), cause));
    }
    for (spec, workload) in file.workload.iter().zip(workloads) {
        let name = workload.name.clone();
        let replacing = |what| file.expect.iter().filter(|it| it.replaces(&name) == Some(what)).collect::<Vec<_>>();
        workload.must_be_right &= replacing(Replaced::Answers).is_empty();
        if spec.min_success.is_none() {
            // These figures end at `duration`, so the final check is held to the rate that they ask for.
            let rates = replacing(Replaced::Success).into_iter().map(|it| it.least_rate(workload.count));
            if let Some(rate) = rates.reduce(f64::max) {
                workload.min_success = [0.0, rate.min(workload.min_success[1])];
            }
            if !replacing(Replaced::FinalSuccess).is_empty() {
                workload.min_success[1] = 0.0;
            }
        }
    }
    Ok(if file.expect.iter().any(Expectation::allows_losses) { Losses::Allowed } else { Losses::Forbidden })
}

impl ScenarioFile {
    /// Drops the expectations that `is_kept` does not pick. What they have allowed stays allowed.
    pub fn keep_expectations(&mut self, is_kept: &dyn Fn(&Expectation) -> bool) {
        const USUAL_RATE: f64 = 0.99;
        for dropped in self.expect.extract_if(.., |it| !is_kept(it)).collect::<Vec<_>>() {
            for workload in &mut self.workload {
                match dropped.replaces(workload.name.as_ref().unwrap_or(&workload.op)) {
                    // A stricter rate makes room for the operation's own.
                    Some(_) if dropped.metric.ends_with("_rate") && dropped.min >= Some(USUAL_RATE) => {}
                    Some(Replaced::Answers) => _ = workload.never_wrong.get_or_insert(false),
                    Some(_) => _ = workload.min_success.get_or_insert_default(),
                    None => {}
                }
            }
            if dropped.allows_losses() && dropped.max != Some(0.0) {
                self.expect.push(Expectation { min: Some(0.0), max: None, ..dropped });
            }
        }
    }
}
