//! A folder of results, whose files appear whole or not at all.

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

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
}

pub(crate) struct Folder {
    path: PathBuf,
}

/// A file being written under a hidden name. Dropped unfinished, it leaves nothing behind.
pub(crate) struct PendingFile {
    writer: BufWriter<NamedTempFile>,
    path: PathBuf,
}

impl Folder {
    /// Makes the folder if need be, whatever it already holds.
    pub fn open(path: &Path) -> Result<Self, OutputError> {
        if path.exists() && !path.is_dir() {
            return Err(OutputError::new(path, "this is a file; --out takes a folder"));
        }
        fs::create_dir_all(path)
            .map_err(|error| OutputError::new(path, format!("the folder cannot be made: {error}")))?;
        let folder = Self { path: path.to_owned() };
        // Better to learn now than after the run that nothing can be written here.
        folder.begin("probe")?;
        Ok(folder)
    }

    /// Like [`open`](Self::open), but refuses a folder that is not empty, unless `force` is set.
    pub fn claim(path: &Path, force: bool) -> Result<Self, OutputError> {
        if !force && fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_some()) {
            return Err(OutputError::new(
                path,
                "the folder is not empty; choose another, or pass --force to replace its results",
            ));
        }
        Self::open(path)
    }

    /// Whether there is anything at `path` but hidden files, such as those still being written.
    pub fn has_files(path: &Path) -> bool {
        let mut entries = fs::read_dir(path).into_iter().flatten().flatten();
        entries.any(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn begin(&self, name: &str) -> Result<PendingFile, OutputError> {
        // Unlike a plain temporary file, this one gets the permissions of any new file.
        let made = tempfile::Builder::new().prefix(".partial-").make_in(&self.path, |path| fs::File::create_new(path));
        let file =
            made.map_err(|error| OutputError::new(&self.path, format!("the folder cannot be written to: {error}")))?;
        Ok(PendingFile { writer: BufWriter::with_capacity(1 << 16, file), path: self.path.join(name) })
    }

    pub fn write(
        &self,
        name: &str,
        content: impl FnOnce(&mut PendingFile) -> io::Result<()>,
    ) -> Result<(), OutputError> {
        let mut file = self.begin(name)?;
        content(&mut file).map_err(|error| file.error(error))?;
        file.finish()
    }

    pub fn write_text(&self, name: &str, text: &str) -> Result<(), OutputError> {
        self.write(name, |file| file.write_all(text.as_bytes()))
    }

    /// Writes a file unless it is there, and returns whether it did. Of several processes, one does.
    pub fn write_new(&self, name: &str, text: &str) -> Result<bool, OutputError> {
        let mut file = self.begin(name)?;
        file.write_all(text.as_bytes()).and_then(|()| file.flush()).map_err(|error| file.error(error))?;
        match file.writer.into_parts().0.persist_noclobber(&file.path) {
            Ok(_) => Ok(true),
            Err(failed) if failed.error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
            Err(failed) => Err(OutputError::new(&file.path, failed.error)),
        }
    }

    /// Removes a file of an earlier run, if it is there.
    pub fn remove(&self, name: &str) -> Result<(), OutputError> {
        match fs::remove_file(self.path.join(name)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                Err(OutputError::new(&self.path.join(name), error))
            }
            _ => Ok(()),
        }
    }
}

impl PendingFile {
    pub fn error(&self, error: io::Error) -> OutputError {
        OutputError::new(&self.path, format!("it cannot be written: {error}"))
    }

    /// Gives the file its name, in one step.
    pub fn finish(mut self) -> Result<(), OutputError> {
        self.writer.flush().map_err(|error| self.error(error))?;
        let (file, _) = self.writer.into_parts();
        file.persist(&self.path).map(drop).map_err(|failed| OutputError::new(&self.path, failed.error))
    }
}

impl Write for PendingFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}
