//! A file system on peerlab's disk, which has only flat files that are appended to or replaced.
//!
//! Each file's changes are a log of their own, and all changes of names share one. The disk keeps a random prefix of what
//! has not been synced of each. So a crash can keep a new name and lose its contents, and can tear a write.

use std::collections::BTreeMap;

use peerlab::Disk;
use serde::{Deserialize, Serialize};

const NAMES: &str = "names";
const FILE: &str = "file-";
/// A change to a file begins with its offset and its length. This length cuts or extends the file to that offset.
const RESIZE: u64 = u64::MAX;
/// A log is written afresh once it has twice the size that it needs, and so much more.
const SLACK: usize = 16 << 10;
/// So many files without a name are kept, in case a crash gives them back theirs. Then the names are synced.
const MOST_NAMELESS: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Node {
    Folder,
    File(u64),
}

#[derive(Serialize, Deserialize)]
pub(super) enum Naming {
    Add(String, Node),
    Remove(String),
    /// With all that is under it.
    Move(String, String),
}

#[derive(Default)]
pub(super) struct Contents {
    pub bytes: Vec<u8>,
    /// How often it is open.
    pub users: u32,
    /// The length of its log.
    logged: usize,
}

pub(in crate::kernel) struct FileSystem {
    /// By whole path. That of the root is empty.
    pub(super) names: BTreeMap<String, Node>,
    names_logged: usize,
    pub(super) files: BTreeMap<u64, Contents>,
    next_file: u64,
    nameless: Vec<u64>,
}

/// A log that may have a torn end is not appended to.
const MUST_BE_REWRITTEN: usize = usize::MAX;

fn log_of(file: u64) -> String {
    format!("{FILE}{file}")
}

fn record(offset: usize, length: u64, bytes: &[u8]) -> Vec<u8> {
    [&(offset as u64).to_le_bytes()[..], &length.to_le_bytes(), bytes].concat()
}

fn encode(naming: &Naming) -> Vec<u8> {
    postcard::to_stdvec(naming).expect("it is text and numbers")
}

impl Contents {
    fn apply(&mut self, offset: usize, bytes: Option<&[u8]>) {
        let Some(bytes) = bytes else { return self.bytes.resize(offset, 0) };
        self.bytes.resize(self.bytes.len().max(offset + bytes.len()), 0);
        self.bytes[offset..][..bytes.len()].copy_from_slice(bytes);
    }

    fn replay(mut log: &[u8]) -> Self {
        let mut contents = Self { logged: MUST_BE_REWRITTEN, ..Self::default() };
        while let Some((offset, rest)) = log.split_first_chunk()
            && let Some((length, rest)) = rest.split_first_chunk()
        {
            let (offset, length) = (u64::from_le_bytes(*offset) as usize, u64::from_le_bytes(*length));
            let (bytes, rest) = rest.split_at(if length == RESIZE { 0 } else { rest.len().min(length as usize) });
            contents.apply(offset, (length != RESIZE).then_some(bytes));
            log = rest;
        }
        contents
    }
}

impl FileSystem {
    pub(super) fn mount(disk: &mut Disk<'_>) -> Self {
        let names = ["", "/tmp"].map(|path| (path.into(), Node::Folder)).into();
        let (files, nameless) = Default::default();
        let mut system = Self { names, names_logged: MUST_BE_REWRITTEN, files, next_file: 0, nameless };
        let log = disk.read(NAMES).unwrap_or_default();
        let mut rest = &log[..];
        while let Ok((naming, later)) = postcard::take_from_bytes(rest) {
            system.apply(&naming);
            rest = later;
        }
        let is_named = |node: &Node| if let Node::File(file) = *node { Some(file) } else { None };
        let read = |file| (file, Contents::replay(&disk.read(&log_of(file)).unwrap_or_default()));
        system.files = system.names.values().filter_map(is_named).map(read).collect();
        let logs: Vec<u64> = disk.names().iter().filter_map(|name| name.strip_prefix(FILE)?.parse().ok()).collect();
        system.next_file = logs.iter().chain(system.files.keys()).max().map_or(0, |last| last + 1);
        system.nameless = logs.into_iter().filter(|file| !system.files.contains_key(file)).collect();
        system
    }

    /// Gives the node that has lost its name.
    fn apply(&mut self, naming: &Naming) -> Option<Node> {
        match naming {
            Naming::Add(path, node) => self.names.insert(path.clone(), *node),
            Naming::Remove(path) => self.names.remove(path),
            Naming::Move(from, to) => {
                let (replaced, inside) = (self.names.remove(to), format!("{from}/")..format!("{from}0"));
                let mut moved: Vec<_> = self.names.extract_if(inside, |_, _| true).collect();
                moved.extend(self.names.remove_entry(from));
                self.names.extend(moved.into_iter().map(|(path, node)| (format!("{to}{}", &path[from.len()..]), node)));
                replaced
            }
        }
    }

    pub(super) fn change_names(&mut self, disk: &mut Disk<'_>, naming: &Naming) {
        if let Some(Node::File(file)) = self.apply(naming) {
            self.nameless.push(file);
        }
        if self.names_logged > SLACK + 256 * self.names.len() {
            let all = self.names.iter().flat_map(|(path, &node)| encode(&Naming::Add(path.clone(), node)));
            disk.write(NAMES, all.collect::<Vec<_>>());
            self.names_logged = 0;
        } else {
            let record = encode(naming);
            self.names_logged += record.len();
            disk.append(NAMES, record);
        }
        if self.nameless.len() > MOST_NAMELESS {
            self.sync(disk, None);
        }
    }

    pub(super) fn create(&mut self, disk: &mut Disk<'_>, path: String) -> Node {
        let file = self.next_file;
        self.next_file += 1;
        self.files.insert(file, Contents::default());
        self.change_names(disk, &Naming::Add(path, Node::File(file)));
        Node::File(file)
    }

    /// Writes `bytes` at `offset` or, without any, makes that the size.
    pub(super) fn change(&mut self, disk: &mut Disk<'_>, file: u64, offset: usize, bytes: Option<&[u8]>) {
        let contents = self.files.get_mut(&file).expect("it is open");
        // This changes nothing, so the change that follows can be torn by itself.
        if contents.logged > SLACK + 2 * contents.bytes.len() {
            disk.write(&log_of(file), record(0, contents.bytes.len() as u64, &contents.bytes));
            contents.logged = contents.bytes.len();
        }
        contents.apply(offset, bytes);
        let record = bytes.map_or(record(offset, RESIZE, &[]), |bytes| record(offset, bytes.len() as u64, bytes));
        contents.logged += record.len();
        disk.append(&log_of(file), record);
    }

    /// As on ext4, all changes of names so far are synced with any file.
    pub(super) fn sync(&mut self, disk: &mut Disk<'_>, file: Option<u64>) {
        disk.sync_files(&[NAMES, &file.map_or(NAMES.into(), log_of)]);
        let unused = self.nameless.extract_if(.., |file| self.files.get(file).is_none_or(|it| it.users == 0));
        for file in unused.collect::<Vec<_>>() {
            self.files.remove(&file);
            disk.remove(&log_of(file));
        }
    }
}
