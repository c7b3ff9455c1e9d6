//! The list of what peerlab wrote in a folder. Lines are only ever added, so processes can share it,
//! and a line goes in before its file gets its name, so a kill leaves no file unlisted.

use std::fmt;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};

use super::{Folder, OutputError};

const HEADING: &str = "# The files that peerlab wrote here, oldest first: CRC-32, bytes, name. It replaces no others.";

#[derive(PartialEq, Eq)]
pub(super) struct Entry {
    pub name: String,
    pub bytes: u64,
    pub checksum: u32,
}

impl Entry {
    pub fn of_text(name: &str, text: &str) -> Self {
        Self { name: name.into(), bytes: text.len() as u64, checksum: crc32fast::hash(text.as_bytes()) }
    }

    /// Gives none for what is not a plain file, such as a link.
    fn of_file(folder: &Path, name: &str) -> Option<Self> {
        let path = folder.join(name);
        let bytes = path.symlink_metadata().ok().filter(fs::Metadata::is_file)?.len();
        let (mut file, mut sum) = (BufReader::with_capacity(1 << 16, File::open(path).ok()?), crc32fast::Hasher::new());
        loop {
            let read = file.fill_buf().ok()?;
            if read.is_empty() {
                return Some(Self { name: name.into(), bytes, checksum: sum.finalize() });
            }
            sum.update(read);
            let length = read.len();
            file.consume(length);
        }
    }

    fn parse(line: &str) -> Option<Self> {
        let [checksum, bytes, name] = line.split_whitespace().collect::<Vec<_>>()[..] else { return None };
        Some(Self { name: name.into(), bytes: bytes.parse().ok()?, checksum: u32::from_str_radix(checksum, 16).ok()? })
    }
}

/// The line break comes first, so that a line which a full disk cut short spoils no later one.
impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{:08x} {} {}", self.checksum, self.bytes, self.name)
    }
}

#[derive(Clone)]
pub(super) struct Ledger(PathBuf);

impl Ledger {
    pub const NAME: &str = "peerlab-files.txt";

    pub fn at(folder: &Path) -> Self {
        Self(folder.join(Self::NAME))
    }

    /// Starts the ledger if the folder has none.
    pub fn open(folder: &Folder) -> Result<Self, OutputError> {
        let ledger = Self::at(folder.path());
        if !ledger.0.exists() {
            folder.write_new(Self::NAME, HEADING)?;
        }
        let cause =
            "peerlab lists its results under this name, but did not write this file; move it, or choose another folder";
        ledger.entries().map(|_| ledger.clone()).ok_or_else(|| OutputError::new(&ledger.0, cause))
    }

    pub fn entries(&self) -> Option<Vec<Entry>> {
        let bytes =
            self.0.symlink_metadata().ok().filter(fs::Metadata::is_file).and_then(|_| fs::read(&self.0).ok())?;
        Some(String::from_utf8_lossy(&bytes).strip_prefix(HEADING)?.lines().filter_map(Entry::parse).collect())
    }

    /// Whether the file, as it is now, is one that was written.
    pub fn lists(&self, folder: &Path, name: &str) -> bool {
        let Ok(bytes) = folder.join(name).metadata().map(|it| it.len()) else { return false };
        let entries = self.entries().unwrap_or_default();
        entries.iter().any(|entry| entry.name == name && entry.bytes == bytes)
            && Entry::of_file(folder, name).is_some_and(|found| entries.contains(&found))
    }

    pub fn add(&self, entry: &Entry) -> Result<(), OutputError> {
        let file = File::options().append(true).open(&self.0);
        file.and_then(|mut file| file.write_all(entry.to_string().as_bytes()).and_then(|()| file.sync_data()))
            .map_err(|error| OutputError::new(&self.0, format!("it cannot be written: {error}")))
    }
}
