//! The trace of a run, as a file.

use std::io::{self, Write};

use super::{Folder, OutputError, PendingFile};
use crate::observe::TraceEvent;

/// `trace.jsonl`, written as the run goes.
pub(crate) struct TraceFile {
    file: PendingFile,
    failure: Option<io::Error>,
}

impl TraceFile {
    pub const NAME: &str = "trace.jsonl";

    pub fn begin(folder: &Folder) -> Result<Self, OutputError> {
        Ok(Self { file: folder.begin(Self::NAME)?, failure: None })
    }

    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    pub fn add(&mut self, event: &TraceEvent) {
        if self.failure.is_none() {
            let written = serde_json::to_writer(&mut self.file, event).map_err(io::Error::from);
            self.failure = written.and_then(|()| self.file.write_all(b"\n")).err();
        }
    }

    pub fn finish(self) -> Result<(), OutputError> {
        match self.failure {
            Some(error) => Err(self.file.error(error)),
            None => self.file.finish(),
        }
    }
}
