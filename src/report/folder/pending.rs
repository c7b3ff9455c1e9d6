//! Files that are being written, and what a killed process leaves of them.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::Duration;

use tempfile::NamedTempFile;

use super::ledger::Entry;
use super::{Folder, OutputError, names_in};

const PREFIX: &str = ".partial-";
const RANDOM_LETTERS: usize = 6;

/// Some shared file systems keep locks for each machine alone, so there a file is abandoned only
/// when nothing has been added to it for so long.
const LONGEST_PAUSE: Duration = Duration::from_hours(24);

/// Eight hexadecimal digits that tell this machine from others which share the folder.
static MACHINE: LazyLock<String> =
    LazyLock::new(|| format!("{:08x}", crc32fast::hash(&fs::read("/proc/sys/kernel/hostname").unwrap_or_default())));

/// A file being written under a hidden name, and locked meanwhile. Dropped unfinished, it leaves nothing behind.
pub(crate) struct PendingFile {
    writer: BufWriter<Counted>,
    folder: Folder,
    name: String,
}

struct Counted {
    file: NamedTempFile,
    bytes: u64,
    checksum: crc32fast::Hasher,
}

impl PendingFile {
    pub(super) fn new(folder: &Folder, name: &str) -> io::Result<Self> {
        let prefix = format!("{PREFIX}{}-", *MACHINE);
        let file = loop {
            // Unlike a plain temporary file, this one gets the permissions of any new file.
            let mut builder = tempfile::Builder::new();
            let file =
                builder.prefix(&prefix).rand_bytes(RANDOM_LETTERS).make_in(folder.path(), |it| File::create_new(it))?;
            // Until it was locked, another process could take it for abandoned.
            if file.as_file().lock().is_err() || file.path().exists() {
                break file;
            }
        };
        let counted = Counted { file, bytes: 0, checksum: crc32fast::Hasher::new() };
        Ok(Self { writer: BufWriter::with_capacity(1 << 16, counted), folder: folder.clone(), name: name.into() })
    }

    fn path(&self) -> PathBuf {
        self.folder.path().join(&self.name)
    }

    /// How each of the folder's other pending files begins, of those that a live process is writing.
    pub(super) fn other_live_files(&self) -> Vec<String> {
        let beginning = |path: PathBuf| {
            let (file, mut text) = (File::options().read(true).write(true).open(path).ok()?, String::new());
            matches!(file.try_lock(), Err(TryLockError::WouldBlock))
                .then(|| file.take(64).read_to_string(&mut text))?
                .ok()?;
            Some(text)
        };
        let own = self.writer.get_ref().file.path().file_name().and_then(|name| name.to_str());
        let others = names_in(self.folder.path()).filter(|name| is_pending(name) && Some(&**name) != own);
        others.filter_map(|name| beginning(self.folder.path().join(name))).collect()
    }

    pub fn error(&self, error: io::Error) -> OutputError {
        OutputError::new(&self.path(), format!("it cannot be written: {error}"))
    }

    pub(super) fn sync(&mut self) -> io::Result<()> {
        self.writer.flush()?;
        self.writer.get_ref().file.as_file().sync_all()
    }

    /// Gives the file its name, in one step.
    pub fn finish(self) -> Result<(), OutputError> {
        self.folder.check_replaceable([self.name.as_str()])?;
        let (path, file) = (self.path(), self.record()?);
        file.persist(&path).map(drop).map_err(|failed| OutputError::new(&path, failed.error))
    }

    /// Gives the file its name unless that is taken, and returns whether it did.
    pub(super) fn finish_if_new(self) -> Result<bool, OutputError> {
        let (path, file) = (self.path(), self.record()?);
        match file.persist_noclobber(&path) {
            Ok(_) => Ok(true),
            Err(failed) if failed.error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
            Err(failed) => Err(OutputError::new(&path, failed.error)),
        }
    }

    fn record(mut self) -> Result<NamedTempFile, OutputError> {
        self.sync().map_err(|error| self.error(error))?;
        let Counted { file, bytes, checksum } = self.writer.into_parts().0;
        self.folder.record(&Entry { name: self.name, bytes, checksum: checksum.finalize() })?;
        Ok(file)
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

impl Write for Counted {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file.as_file().write(bytes)?;
        self.bytes += written as u64;
        self.checksum.update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The machine that writes a pending file, or none for any other name.
fn machine_of(name: &str) -> Option<&str> {
    let (machine, letters) = name.strip_prefix(PREFIX)?.split_once('-')?;
    let is_machine = machine.len() == MACHINE.len() && machine.bytes().all(|byte| byte.is_ascii_hexdigit());
    let is_random = letters.len() == RANDOM_LETTERS && letters.bytes().all(|byte| byte.is_ascii_alphanumeric());
    (is_machine && is_random).then_some(machine)
}

pub(super) fn is_pending(name: &str) -> bool {
    machine_of(name).is_some()
}

/// Removes the pending files that nobody is writing any more.
pub(super) fn remove_abandoned(folder: &Path) {
    for name in names_in(folder).filter(|name| is_pending(name)) {
        let path = folder.join(&name);
        let found = path.symlink_metadata().ok().filter(fs::Metadata::is_file);
        let Some((found, file)) = found.and_then(|it| Some((it, File::options().write(true).open(&path).ok()?))) else {
            continue;
        };
        let is_stale = found.modified().is_ok_and(|time| time.elapsed().is_ok_and(|pause| pause > LONGEST_PAUSE));
        let is_abandoned = match file.try_lock() {
            Ok(()) => is_stale || machine_of(&name) == Some(&MACHINE),
            Err(TryLockError::WouldBlock) => false,
            Err(TryLockError::Error(_)) => is_stale,
        };
        if is_abandoned {
            let _left_for_next_time = fs::remove_file(path);
        }
    }
}
