//! Sweeps, claims, reports and reproductions, through the command line.

mod claims;
mod clusters;
#[cfg(unix)]
mod mishaps;
mod old_folders;
mod own_files;
mod pages;
mod reproduce;
mod sweeps;
mod text;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use crate::support::Call;

/// Every peer's token goes on until it is lost.
const TOKENS: &str = r#"
duration = "2s"
population.peers = 20
protocol.kind = "relay"
network.latency = { kind = "constant", delay = "10ms" }
"#;

const RING: &str = r#"
duration = "2m"
population = { peers = 24, join_over = "10s" }
protocol.kind = "chord"
workload = [{ op = "lookup", from = "40s", until = "80s", count = 40 }]
"#;

type Row = BTreeMap<String, String>;

/// A folder to work in, with a scenario in `s.toml`.
struct Desk(tempfile::TempDir);

impl Desk {
    fn with(scenario: &str) -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write("s.toml", scenario);
        desk
    }

    fn root(&self) -> &Path {
        self.0.path()
    }

    fn path(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    #[track_caller]
    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// The files of a folder, hidden ones too, with their contents.
    fn contents(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        let files = fs::read_dir(self.path(folder)).unwrap().map(Result::unwrap).filter(|it| it.path().is_file());
        files.map(|it| (it.file_name().into_string().unwrap(), fs::read(it.path()).unwrap())).collect()
    }

    fn rows(&self, name: &str) -> Vec<Row> {
        csv::Reader::from_path(self.path(name)).unwrap().deserialize().map(Result::unwrap).collect()
    }

    /// Calls the program with the words of `line`, and checks its exit status.
    #[track_caller]
    fn call(&self, line: &str, status: i32) -> Call {
        let call = crate::support::peerlab(self.root(), &line.split_whitespace().collect::<Vec<_>>());
        assert_eq!(call.status, Some(status), "{line}\n{}{}", call.out, call.err);
        call
    }
}

#[track_caller]
fn figure(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap_or_else(|_| panic!("no number under {column} in {row:?}"))
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}
