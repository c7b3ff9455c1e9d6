//! A sweep's folder: its manifest, and a record for each run that has ended.
//!
//! Every file appears whole under a name that only its content decides, so processes can share the
//! folder without locks, and can be killed at any moment.

use std::collections::BTreeSet;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::manifest::{Manifest, RunId};
use crate::observe::{RunVerdict, Summary};
use crate::report::{Folder, OutputError, pretty_json, read_json};
use crate::text::for_json_reader;

const RECORDS: &str = "runs";

/// A file of `runs/`.
#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    pub wall_seconds: f64,
    /// Why the run has no summary.
    pub error: Option<String>,
    pub summary: Option<Value>,
}

/// What to do with a folder that holds some other sweep.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Admission {
    /// Refuse it, unless all its runs belong to the new sweep too.
    Resume,
    Replace,
}

pub(crate) struct Store {
    pub folder: Folder,
    records: Folder,
    pub manifest: Manifest,
}

impl Store {
    pub const MANIFEST: &str = "sweep.json";

    pub fn begin(
        path: &Path,
        manifest: &Manifest,
        inputs: BTreeSet<PathBuf>,
        admission: Admission,
    ) -> Result<Self, OutputError> {
        // In this order, since another shard may be filling the folder, and starts with the manifest.
        let is_foreign = Folder::has_files(path) && !path.join(Self::MANIFEST).exists();
        if is_foreign && admission == Admission::Resume {
            let cause = "the folder is not empty, and holds no sweep; choose another, or pass --force to use it";
            return Err(OutputError::new(path, cause));
        }
        let (folder, manifest) = (Folder::open(path)?.sparing(inputs), manifest.clone());
        let folder = folder.shared(manifest.identity())?;
        let claims = (!manifest.claims.is_empty()).then_some("claims.csv");
        folder.check_replaceable(["runs.csv", "sweep.csv", "report.html"].into_iter().chain(claims))?;
        let text = pretty_json(&manifest);
        if !folder.write_new(Self::MANIFEST, &text)? {
            if admission == Admission::Resume {
                check_resumption(&read_manifest(path)?, &manifest).map_err(|cause| OutputError::new(path, cause))?;
            }
            folder.check_replaceable([Self::MANIFEST])?;
            folder.write_text(Self::MANIFEST, &text)?;
        }
        Ok(Self { folder, records: Folder::without_ledger(&path.join(RECORDS))?, manifest })
    }

    pub fn open(path: &Path) -> Result<Self, OutputError> {
        let manifest = read_manifest(path)?;
        Ok(Self { folder: Folder::of_results(path)?, records: Folder::without_ledger(&path.join(RECORDS))?, manifest })
    }

    fn name(&self, run: RunId) -> String {
        format!("{:016x}-{}.json", self.manifest.points[run.point].fingerprint, run.seed)
    }

    fn path(&self, run: RunId) -> PathBuf {
        self.records.path().join(self.name(run))
    }

    /// A record that cannot be read, as after a power cut, is as good as none. So is one that
    /// another revision of the engine made.
    pub(super) fn read(&self, run: RunId) -> Option<Record> {
        let record: Record = serde_json::from_slice(&fs::read(self.path(run)).ok()?).ok()?;
        let engine = |summary: &Value| summary["engine"].as_u64().unwrap_or(Summary::first_engine().into());
        record.summary.as_ref().is_none_or(|it| engine(it) == u64::from(self.manifest.engine)).then_some(record)
    }

    pub(super) fn write(&self, run: RunId, record: &Record) -> Result<(), OutputError> {
        self.records
            .write(&self.name(run), |file| file.write_all(for_json_reader(&serde_json::to_string(record)?).as_bytes()))
    }

    pub fn forget(&self, run: RunId) -> Result<(), OutputError> {
        self.records.remove(&self.name(run))
    }

    /// A run that has no summary has failed.
    pub fn verdict(&self, run: RunId, is_strict: bool) -> RunVerdict {
        let summary = self.read(run).and_then(|record| Summary::deserialize(&record.summary?).ok());
        summary.map_or(RunVerdict::Failed, |summary| summary.verdict_if(is_strict))
    }

    pub fn has_every_run(&self) -> bool {
        self.manifest.runs().all(|run| self.path(run).exists())
    }
}

fn read_manifest(folder: &Path) -> Result<Manifest, OutputError> {
    let path = folder.join(Store::MANIFEST);
    let manifest = Some(read_json(&path, Manifest::FORMAT)?).filter(Manifest::is_sound);
    manifest.ok_or_else(|| OutputError::new(&path, "it is damaged; run the sweep again into another folder"))
}

fn check_resumption(old: &Manifest, new: &Manifest) -> Result<(), String> {
    let kept: FxHashSet<u64> = new.points.iter().map(|point| point.fingerprint).collect();
    let shared = old.points.iter().filter(|point| kept.contains(&point.fingerprint)).count();
    let held = if old.peerlab != new.peerlab {
        format!("runs of another release ({})", old.peerlab)
    } else if old.engine != new.engine {
        format!(
            "runs of revision {} of the engine, which do not compare with those of revision {}",
            old.engine, new.engine
        )
    } else if shared == 0 {
        format!("a sweep of another scenario ({:?}), or of other settings or input files", old.scenario)
    } else if shared < old.points.len() {
        "a sweep with values that this one lacks".into()
    } else if old.seeds > new.seeds {
        format!("a sweep with more seeds ({})", old.seeds)
    } else {
        return Ok(());
    };
    Err(format!("the folder holds {held}; choose another folder, or pass --force to replace its results"))
}
