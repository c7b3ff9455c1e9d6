//! A node's disk, as a folder with a real file for each of its own.

use std::collections::BTreeMap;
use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use crate::actor::{Change, Edit, Files};

/// Names the protocol whose folder it is, and is locked while a node uses it.
const OWNER: &str = ".peerlab-disk";
/// A file's new contents, until they are whole.
const PARTIAL: &str = ".partial";

/// Ends the names of the peer's files, so that it neither sees nor replaces any other that is put there.
const ENDING: &str = ".disk";

pub(crate) struct DiskFolder {
    path: PathBuf,
    _locked: File,
}

impl DiskFolder {
    /// Takes a folder that is new, empty or this protocol's, and gives what is in it.
    pub fn open(path: &Path, protocol: &str) -> Result<(Self, Files), String> {
        let failed = |error: io::Error| error.to_string();
        if path.is_file() {
            return Err("it is a file; name a folder".into());
        }
        fs::create_dir_all(path).map_err(failed)?;
        let entries: Vec<_> = fs::read_dir(path).and_then(Iterator::collect).map_err(failed)?;
        if !path.join(OWNER).exists() && entries.iter().any(|entry: &fs::DirEntry| entry.file_name() != "lost+found") {
            return Err(
                "it has files that no node wrote, and the protocol might replace them; name a new folder".into()
            );
        }
        let mut owner =
            OpenOptions::new().read(true).append(true).create(true).open(path.join(OWNER)).map_err(failed)?;
        owner.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => "another node is using it; give each node a folder of its own".into(),
            TryLockError::Error(error) => failed(error),
        })?;
        let mut kind = String::new();
        owner.read_to_string(&mut kind).map_err(failed)?;
        if kind.is_empty() {
            writeln!(owner, "{protocol}").and_then(|()| owner.sync_all()).map_err(failed)?;
        } else if kind.trim_end() != protocol {
            return Err(format!("it is the disk of a {:?} node; name another folder", kind.trim_end()));
        }
        let mut files = BTreeMap::new();
        for entry in entries {
            if let Some(name) = entry
                .file_name()
                .to_str()
                .and_then(|name| name.strip_suffix(ENDING))
                .filter(|name| Files::is_name(name))
            {
                let contents = fs::read(entry.path()).map_err(|error| format!("{name} cannot be read: {error}"))?;
                files.insert(name.to_owned(), contents);
            }
        }
        Ok((Self { path: path.to_owned(), _locked: owner }, Files::holding(files)))
    }

    /// Returns once the changes would survive a loss of power.
    pub fn make_last(&self, changes: &[Change]) -> Result<(), String> {
        let blame = |path: &Path, error| format!("{} cannot be written: {error}", path.display());
        for Change { name, edit } in changes {
            let path = self.path.join(format!("{name}{ENDING}"));
            self.edit(&path, edit).map_err(|error| blame(&path, error))?;
        }
        #[cfg(unix)]
        File::open(&self.path).and_then(|folder| folder.sync_all()).map_err(|error| blame(&self.path, error))?;
        Ok(())
    }

    fn edit(&self, path: &Path, edit: &Edit) -> io::Result<()> {
        let add = |mut file: File, bytes: &[u8]| file.write_all(bytes).and_then(|()| file.sync_data());
        match edit {
            Edit::Write(bytes) => {
                let partial = self.path.join(PARTIAL);
                add(File::create(&partial)?, bytes).and_then(|()| fs::rename(&partial, path))
            }
            Edit::Append(bytes) => add(OpenOptions::new().append(true).create(true).open(path)?, bytes),
            Edit::Remove => match fs::remove_file(path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
                removed => removed,
            },
        }
    }
}
