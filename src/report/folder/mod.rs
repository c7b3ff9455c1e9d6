//! A folder of results. Its files appear whole or not at all, and only those that peerlab wrote are
//! ever replaced or removed.

mod ledger;
mod pending;

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ledger::{Entry, Ledger};
pub(crate) use pending::PendingFile;

const CLAIM: &str = "claimed for ";

/// A result file or folder that could not be written or read.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct OutputError {
    path: PathBuf,
    cause: String,
}

impl OutputError {
    pub(crate) fn new(path: &Path, cause: impl ToString) -> Self {
        Self { path: path.to_owned(), cause: cause.to_string() }
    }

    pub(super) fn with_remark(mut self, remark: &str) -> Self {
        self.cause = format!("{}; {remark}", self.cause);
        self
    }
}

#[derive(Clone)]
pub(crate) struct Folder {
    path: PathBuf,
    ledger: Option<Ledger>,
    /// The files that the command reads, by their canonical paths.
    inputs: Vec<PathBuf>,
    /// Shows others that a command is going to write here.
    _claim: Option<Arc<PendingFile>>,
}

impl Folder {
    /// Makes the folder if need be, whatever it already holds.
    pub fn open(path: &Path) -> Result<Self, OutputError> {
        let folder = Self::without_ledger(path)?;
        Ok(Self { ledger: Some(Ledger::open(&folder)?), ..folder })
    }

    /// Like [`open`](Self::open), for results whose page and tables are to be made again. The first release kept no
    /// ledger, so there is no telling whether its own have been edited. They are kept, as `old-NAME`.
    pub fn of_results(path: &Path) -> Result<Self, OutputError> {
        if Ledger::at(path).entries().is_none_or(|entries| entries.is_empty()) {
            for name in ["report.html", "runs.csv", "sweep.csv", "claims.csv", "claims.md"] {
                let (file, aside) = (path.join(name), path.join(format!("old-{name}")));
                if file.is_file() && aside.symlink_metadata().is_err() {
                    fs::rename(&file, aside).map_err(|error| OutputError::new(&file, error))?;
                }
            }
        }
        Self::open(path)
    }

    /// Like [`open`](Self::open), for a folder where nothing is replaced but files whose names are hashes.
    pub fn without_ledger(path: &Path) -> Result<Self, OutputError> {
        if path.exists() && !path.is_dir() {
            return Err(OutputError::new(path, "this is a file; --out takes a folder"));
        }
        fs::create_dir_all(path)
            .map_err(|error| OutputError::new(path, format!("the folder cannot be made: {error}")))?;
        pending::remove_abandoned(path);
        let folder = Self { path: path.to_owned(), ledger: None, inputs: Vec::new(), _claim: None };
        // Better to learn now than after the run that nothing can be written here.
        folder.begin("probe")?;
        Ok(folder)
    }

    /// Like [`open`](Self::open), but refuses a folder that is in use and, unless `force` is set, one that is not empty.
    pub fn claim(path: &Path, force: bool) -> Result<Self, OutputError> {
        let claim = Self::without_ledger(path)?.stake(None)?;
        let others: Vec<String> = names_in(path).filter(|name| name != Ledger::NAME).collect();
        if !force && others.len() > 1 {
            let cause = match others.iter().all(|name| pending::is_pending(name)) {
                true => "another machine may be writing here; choose another folder or, if it was killed, pass --force",
                false => "the folder is not empty; choose another, or pass --force to replace its results",
            };
            return Err(OutputError::new(path, cause));
        }
        Ok(Self { _claim: Some(Arc::new(claim)), ..Self::open(path)? })
    }

    /// The same folder, claimed for all commands that do the work with this identity, and refused if another has it.
    pub fn shared(self, identity: u64) -> Result<Self, OutputError> {
        Ok(Self { _claim: Some(Arc::new(self.stake(Some(identity))?)), ..self })
    }

    /// A claim is a pending file that says what it is for. It holds for as long as its process does.
    fn stake(&self, identity: Option<u64>) -> Result<PendingFile, OutputError> {
        let (mut claim, text) = (self.begin("claim")?, format!("{CLAIM}{identity:?}"));
        // On a full disk it stays empty, and the run may yet have room for its summary.
        let _unless_full = claim.write_all(text.as_bytes()).and_then(|()| claim.flush());
        let is_rival = |other: &String| other.starts_with(CLAIM) && (identity.is_none() || *other != text);
        match claim.other_live_files().iter().any(is_rival) {
            true => {
                Err(OutputError::new(&self.path, "another command is writing here; choose another folder, or wait"))
            }
            false => Ok(claim),
        }
    }

    /// Whether there is anything at `path` but its ledger and hidden files.
    pub fn has_files(path: &Path) -> bool {
        names_in(path).any(|name| !name.starts_with('.') && name != Ledger::NAME)
    }

    /// Which of these files was written last.
    pub fn latest_of<'a>(path: &Path, names: &[&'a str]) -> Option<&'a str> {
        let entries = Ledger::at(path).entries()?;
        entries.iter().rev().find_map(|entry| names.iter().copied().find(|name| *name == entry.name))
    }

    /// The same folder, in which these files are left alone even if peerlab wrote them.
    pub fn sparing(self, inputs: impl IntoIterator<Item = PathBuf>) -> Self {
        Self { inputs: inputs.into_iter().filter_map(|path| path.canonicalize().ok()).collect(), ..self }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn names(&self) -> impl Iterator<Item = String> {
        names_in(&self.path)
    }

    /// Whether the file is there, and is as peerlab wrote it.
    pub fn has_own(&self, name: &str) -> bool {
        self.ledger.as_ref().map_or_else(|| self.path.join(name).exists(), |ledger| ledger.lists(&self.path, name))
    }

    pub fn is_input(&self, name: &str) -> bool {
        self.path.canonicalize().is_ok_and(|folder| self.inputs.contains(&folder.join(name)))
    }

    /// Refuses if writing any of these files would lose what is there now.
    pub fn check_replaceable<'a>(&self, names: impl IntoIterator<Item = &'a str>) -> Result<(), OutputError> {
        for name in names {
            let path = self.path.join(name);
            let what = if self.is_input(name) {
                "this command reads the file"
            } else if path.symlink_metadata().is_ok() && !self.has_own(name) {
                "peerlab did not write this file, or it has been changed since"
            } else {
                continue;
            };
            let cause = format!("{what}, and the results would replace it; choose another folder, or move the file");
            return Err(OutputError::new(&path, cause));
        }
        Ok(())
    }

    pub fn begin(&self, name: &str) -> Result<PendingFile, OutputError> {
        PendingFile::new(self, name)
            .map_err(|error| OutputError::new(&self.path, format!("the folder cannot be written to: {error}")))
    }

    /// Puts a file on the disk, but does not yet give it its name.
    pub fn prepare(
        &self,
        name: &str,
        content: impl FnOnce(&mut PendingFile) -> io::Result<()>,
    ) -> Result<PendingFile, OutputError> {
        let mut file = self.begin(name)?;
        content(&mut file).and_then(|()| file.sync()).map_err(|error| file.error(error))?;
        Ok(file)
    }

    pub fn write(
        &self,
        name: &str,
        content: impl FnOnce(&mut PendingFile) -> io::Result<()>,
    ) -> Result<(), OutputError> {
        self.prepare(name, content)?.finish()
    }

    /// A file that has this text already is left as it is, but counts as written now.
    pub fn write_text(&self, name: &str, text: &str) -> Result<(), OutputError> {
        match self.has_text(name, text) && self.has_own(name) {
            true => self.record(&Entry::of_text(name, text)),
            false => self.write(name, |file| file.write_all(text.as_bytes())),
        }
    }

    pub fn has_text(&self, name: &str, text: &str) -> bool {
        let path = self.path.join(name);
        path.metadata().is_ok_and(|it| it.is_file() && it.len() == text.len() as u64)
            && fs::read(path).is_ok_and(|found| found == text.as_bytes())
    }

    /// Writes a file unless it is there, and returns whether it did. Of several processes, one does.
    pub fn write_new(&self, name: &str, text: &str) -> Result<bool, OutputError> {
        if self.path.join(name).symlink_metadata().is_ok() {
            return Ok(false);
        }
        self.prepare(name, |file| file.write_all(text.as_bytes()))?.finish_if_new()
    }

    /// Removes a file of earlier results. Any other file of that name stays.
    pub fn remove(&self, name: &str) -> Result<(), OutputError> {
        if self.is_input(name) || !self.has_own(name) {
            return Ok(());
        }
        match fs::remove_file(self.path.join(name)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                Err(OutputError::new(&self.path.join(name), error))
            }
            _ => Ok(()),
        }
    }

    fn record(&self, entry: &Entry) -> Result<(), OutputError> {
        self.ledger.iter().try_for_each(|ledger| ledger.add(entry))
    }
}

fn names_in(folder: &Path) -> impl Iterator<Item = String> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.file_name().to_string_lossy().into_owned())
}
