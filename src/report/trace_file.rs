//! The trace of a run, as a file.

use std::io::Write;

use super::{Folder, OutputError, PendingFile};
use crate::actor::Time;
use crate::observe::TraceEvent;
use crate::text::for_json_reader;

/// The trace, written as the run goes. A file that fails gives its room back at once.
pub(crate) struct TraceFile {
    /// The run's own events, which its figures count, and those of the final check.
    files: [Result<PendingFile, OutputError>; 2],
    end_ms: f64,
}

impl TraceFile {
    pub const NAMES: [&str; 2] = ["trace.jsonl", "trace-final-check.jsonl"];

    pub fn begin(folder: &Folder, end: Time) -> Result<Self, OutputError> {
        folder.check_replaceable(Self::NAMES)?;
        let [run, final_check] = Self::NAMES.map(|name| folder.begin(name));
        Ok(Self { files: [Ok(run?), Ok(final_check?)], end_ms: end.millis() })
    }

    pub fn add(&mut self, event: &TraceEvent) {
        let slot = &mut self.files[usize::from(event.time_ms >= self.end_ms)];
        if let Ok(file) = slot {
            let line = serde_json::to_string(event).expect("an event is text and numbers");
            if let Err(error) = writeln!(file, "{}", for_json_reader(&line)) {
                *slot = Err(file.error(error));
            }
        }
    }

    pub(super) fn finish(self) -> Result<(), OutputError> {
        let [run, final_check] = self.files.map(|file| file?.finish());
        run.and(final_check)
    }
}
