//! The trace of a run, as a file.

use std::io::Write;

use super::{Folder, OutputError, PendingFile};
use crate::observe::TraceEvent;
use crate::text::for_json_reader;

/// `trace.jsonl`, written as the run goes. If that fails, it gives its room back at once.
pub(crate) struct TraceFile(Result<PendingFile, OutputError>);

impl TraceFile {
    pub const NAME: &str = "trace.jsonl";

    pub fn begin(folder: &Folder) -> Result<Self, OutputError> {
        folder.check_replaceable([Self::NAME])?;
        Ok(Self(Ok(folder.begin(Self::NAME)?)))
    }

    pub fn add(&mut self, event: &TraceEvent) {
        if let Ok(file) = &mut self.0 {
            let line = serde_json::to_string(event).expect("an event is text and numbers");
            if let Err(error) = writeln!(file, "{}", for_json_reader(&line)) {
                self.0 = Err(file.error(error));
            }
        }
    }

    pub(super) fn finish(self) -> Result<(), OutputError> {
        self.0?.finish()
    }
}
