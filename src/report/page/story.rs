//! Finds what happened to one operation in `trace.jsonl`.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use rustc_hash::FxHashMap;

use crate::observe::{EventKind, TraceEvent};
use crate::report::OutputError;

const MOST_DROPS: usize = 8;
const MOST_EVENTS: usize = 1_000_000;

/// Something that a peer did, with the delivery or drop that ended it if it was a send.
pub(super) struct Step {
    pub event: TraceEvent,
    pub end: Option<TraceEvent>,
    /// The step whose message this peer had last received.
    cause: Option<usize>,
}

/// The steps of one operation, in order of time.
#[derive(Default)]
pub(super) struct Story {
    pub steps: Vec<Step>,
    in_flight: FxHashMap<(Option<String>, Option<u32>), usize>,
    last_received: FxHashMap<String, usize>,
}

impl Story {
    /// The story of each of these operations.
    pub fn read(path: &Path, operations: &[usize]) -> Result<Vec<Self>, OutputError> {
        let unreadable = |error| OutputError::new(path, format!("it cannot be read: {error}"));
        let mut stories: Vec<Self> = operations.iter().map(|_| Self::default()).collect();
        // Most lines are of other operations, and searching is much faster than parsing.
        let signs: Vec<String> = operations.iter().map(|op| format!("\"op\":{op}")).collect();
        for (index, line) in BufReader::new(File::open(path).map_err(unreadable)?).lines().enumerate() {
            let line = line.map_err(unreadable)?;
            if signs.iter().any(|sign| line.contains(sign)) {
                let damaged = |error| OutputError::new(path, format!("line {} is damaged: {error}", index + 1));
                let event: TraceEvent = serde_json::from_str(&line).map_err(damaged)?;
                if let Some(place) = operations.iter().position(|&op| event.op == Some(op)) {
                    stories[place].add(event);
                }
            }
        }
        Ok(stories)
    }

    fn add(&mut self, event: TraceEvent) {
        let message = (event.from.clone(), event.seq);
        match event.event {
            EventKind::Deliver | EventKind::Drop => {
                let Some(&sent) = self.in_flight.get(&message) else { return };
                if event.event == EventKind::Deliver {
                    self.last_received.insert(event.peer.clone(), sent);
                }
                // Of a doubled message, the first copy to arrive counts.
                let end = &mut self.steps[sent].end;
                if end.as_ref().is_none_or(|end| end.event == EventKind::Drop) {
                    *end = Some(event);
                }
            }
            EventKind::Duplicate | EventKind::Corrupt => {}
            _ if self.steps.len() >= MOST_EVENTS => {}
            happening => {
                if happening == EventKind::Send {
                    self.in_flight.insert(message, self.steps.len());
                }
                let cause = self.last_received.get(&event.peer).copied();
                self.steps.push(Step { event, end: None, cause });
            }
        }
    }

    /// The request, and the chain of messages that led to the answer at `answered_ms` or, without
    /// an answer, to the last message; and the first few drops, which often explain the rest.
    pub fn main_line(&self, answered_ms: Option<f64>) -> Vec<&Step> {
        let is = |happening: EventKind| move |step: &Step| step.event.event == happening;
        let is_answer =
            |step: &Step| is(EventKind::Finish)(step) && answered_ms.is_some_and(|at| step.event.time_ms >= at - 1e-6);
        let last = self.steps.iter().position(is_answer).or_else(|| self.steps.iter().rposition(is(EventKind::Send)));
        let mut chain: Vec<usize> = std::iter::successors(last, |&step| self.steps[step].cause).collect();
        chain.extend(self.steps.iter().position(is(EventKind::Request)));
        chain.extend(self.steps.iter().position(is(EventKind::Fail)).filter(|_| answered_ms.is_none()));
        let is_dropped = |step: &usize| self.steps[*step].end.as_ref().is_some_and(|end| end.event == EventKind::Drop);
        chain.extend((0..last.unwrap_or(0)).filter(is_dropped).take(MOST_DROPS));
        chain.sort();
        chain.dedup();
        chain.into_iter().map(|step| &self.steps[step]).collect()
    }
}
