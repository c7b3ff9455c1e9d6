//! `peers.csv`, which is written as peers depart, so that a run's memory follows only those who are live.

use super::{Folder, OutputError, PendingFile};
use crate::observe::{Life, RunFacts};
use crate::population::Exit;
use crate::text::for_csv;

const COLUMNS: [&str; 10] =
    ["peer", "hosts", "sent", "received", "bytes_sent", "bytes_received", "start_ms", "end_ms", "exit", "site"];

pub(crate) struct LivesFile {
    table: Result<csv::Writer<PendingFile>, OutputError>,
    facts: RunFacts,
}

impl LivesFile {
    pub const NAME: &str = "peers.csv";

    pub fn begin(folder: &Folder, facts: &RunFacts) -> Result<Self, OutputError> {
        let mut file = Self { table: Ok(csv::Writer::from_writer(folder.begin(Self::NAME)?)), facts: facts.clone() };
        attempt(&mut file.table, |table| table.write_record(COLUMNS));
        Ok(file)
    }

    pub fn add(&mut self, &Life { peer, start, end, exit, account }: &Life) {
        let (name, class) = (self.facts.names.of(peer), &self.facts.hosts.class_of(peer).name);
        let counts = [account.sent, account.received, account.bytes_sent, account.bytes_received];
        let exit = exit.map(|exit| if exit == Exit::Leave { "leave" } else { "crash" });
        let site = self.facts.sites.as_ref().map_or(String::new(), |sites| sites.name(sites.of(peer)));
        let times = (start.millis(), exit.map(|_| end.millis()));
        let row = (for_csv(&name), for_csv(class), counts, times, exit, for_csv(&site));
        attempt(&mut self.table, |table| table.serialize(row));
    }

    pub(super) fn finish(mut self) -> Result<(), OutputError> {
        attempt(&mut self.table, |table| Ok(table.flush()?));
        self.table?.into_inner().unwrap_or_else(|_| unreachable!("it has been flushed")).finish()
    }
}

/// A table that cannot be written gives its room back at once.
fn attempt(
    table: &mut Result<csv::Writer<PendingFile>, OutputError>,
    write: impl FnOnce(&mut csv::Writer<PendingFile>) -> csv::Result<()>,
) {
    if let Ok(writer) = table
        && let Err(error) = write(writer)
    {
        *table = Err(writer.get_ref().error(error.into()));
    }
}
