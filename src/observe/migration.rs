//! Reads the summaries of this release and of earlier ones.

use serde::Deserialize;
use serde_json::Value;

use super::summary::{CheckVerdict, PromiseKind, PromiseReport, Summary};

/// The first revision of the engine that held operations to promises.
const WITH_PROMISES: u32 = 3;

impl Summary {
    /// Whether its revision of the engine held operations to promises, and counted them by their start.
    pub fn has_promises(&self) -> bool {
        self.engine >= WITH_PROMISES
    }

    /// Gives the figures in `json` the meanings that they have today, and reads them. A run keeps the verdict that it had.
    pub fn read(json: &mut Value) -> Result<Self, serde_json::Error> {
        let mut summary = Self::deserialize(&*json)?;
        if !summary.has_promises() {
            summary.migrate();
            json["messages"]["dropped"]["partition"] = summary.messages.dropped.partition.into();
            for (index, invariant) in summary.invariants.iter().enumerate() {
                json["invariants"][index]["held"] = invariant.held.into();
            }
        }
        Ok(summary)
    }

    fn migrate(&mut self) {
        // What NAT stopped was counted as a partition's too, and what was not judged as held.
        let dropped = &mut self.messages.dropped;
        dropped.partition = dropped.partition.saturating_sub(self.messages.stopped_by_nat.unwrap_or(0));
        for it in &mut self.invariants {
            it.verdict = CheckVerdict::of(it.held == Some(false), it.checked && it.holds_at_end);
            it.held = it.verdict.held();
        }
        for (name, report) in self.operations.iter().filter(|(_, it)| it.never_wrong && it.succeeded + it.wrong > 0) {
            self.promises.push(PromiseReport {
                workload: Some(name.clone()),
                verdict: CheckVerdict::of(report.wrong > 0, true),
                words: report.first_wrong.as_ref().map(|first| format!("{name} must never be wrong, but {first}")),
                ..PromiseReport::held(PromiseKind::Answers, format!("{name}.answers"))
            });
        }
        if self.engine == Self::first_engine() {
            self.add_caveats();
            self.caveats.iter_mut().for_each(|caveat| caveat.inconclusive = false);
        }
        self.decide();
    }
}
