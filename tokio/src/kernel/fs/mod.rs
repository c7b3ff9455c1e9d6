//! Files and folders, on the peer's own disk. The working folder is its root.

mod journal;

use peerlab::Disk;

use super::descriptors::{Buffers, Descriptors, Kind};
use super::threads::Wait;
use super::{Kernel, Outcome, fail, not_emulated};
use crate::machine::{Address, Args, Loan, WALL_AT_START, zeroed};
pub(super) use journal::FileSystem;
use journal::{Naming, Node};

/// A peer's files are in memory, so no one of them may be larger.
const LARGEST_FILE: usize = 1 << 30;

const LONGEST_NAME: usize = 255;

/// An open file or folder.
pub(super) struct Opened {
    node: Node,
    /// Of a folder: as it was when it was opened.
    path: String,
    position: usize,
    /// Of a folder that is being listed: the names that are still to come, and the last entry as C has it.
    listing: Option<(Vec<(String, Node)>, Loan)>,
    /// `LOCK_SH`, `LOCK_EX` or `LOCK_UN`.
    lock: i32,
}

impl Descriptors {
    /// With its flags.
    fn opened(&mut self, descriptor: i32) -> Outcome<(&mut Opened, i32)> {
        let file = self.file(descriptor)?;
        if let Kind::OnDisk(opened) = &mut file.kind { Ok((opened, file.flags)) } else { fail(libc::EINVAL) }
    }

    /// The number of the file, unless it was opened only for `wrong_mode`.
    fn opened_file(&mut self, descriptor: i32, wrong_mode: i32) -> Outcome<(u64, &mut usize, i32)> {
        match self.opened(descriptor)? {
            (_, flags) if flags & libc::O_ACCMODE == wrong_mode => fail(libc::EBADF),
            (Opened { node: Node::File(file), position, .. }, flags) => Ok((*file, position, flags)),
            _ => fail(libc::EISDIR),
        }
    }
}

impl FileSystem {
    fn find(&self, path: &str) -> Outcome<Node> {
        self.names.get(path).copied().map_or_else(|| self.check_parent(path).and(fail(libc::ENOENT)), Ok)
    }

    fn check_parent(&self, path: &str) -> Outcome<()> {
        match self.find(path.rsplit_once('/').map_or("", |(parent, _)| parent))? {
            Node::Folder => Ok(()),
            Node::File(_) => fail(libc::ENOTDIR),
        }
    }

    /// The names of what is directly in `folder`.
    fn entries(&self, folder: &str) -> impl Iterator<Item = (String, Node)> {
        let inside = self.names.range(format!("{folder}/")..format!("{folder}0"));
        inside.map(|(path, &node)| (path[folder.len() + 1..].to_owned(), node)).filter(|(name, _)| !name.contains('/'))
    }

    fn write_status(&self, node: Node, place: Address) {
        let mut status: libc::stat = zeroed();
        (status.st_mode, status.st_ino, status.st_size) = match node {
            Node::Folder => (libc::S_IFDIR | 0o755, 1, 4_096),
            Node::File(file) => (libc::S_IFREG | 0o644, file + 2, self.files[&file].bytes.len() as i64),
        };
        (status.st_nlink, status.st_blksize, status.st_mtime) = (1, 4_096, WALL_AT_START.as_secs() as i64);
        place.write(status);
    }
}

impl Kernel<'_> {
    fn mounted(&mut self) -> Outcome<(&mut FileSystem, Disk<'_>)> {
        self.devices()?;
        let mut disk = self.world.devices().expect("it has them").disk();
        Ok((self.own.fs.get_or_insert_with(|| Box::new(FileSystem::mount(&mut disk))), disk))
    }

    /// The whole path for one that starts from the open `folder`.
    fn path_at(&mut self, folder: i32, path: Address) -> Outcome<String> {
        let (path, mut whole) = (path.text(), String::new());
        if path.is_empty() {
            return fail(libc::ENOENT);
        } else if folder != libc::AT_FDCWD && !path.starts_with('/') {
            whole.clone_from(&self.own.descriptors.opened(folder)?.0.path);
        }
        for part in path.split('/') {
            match part {
                "" | "." => {}
                ".." => {
                    self.mounted()?.0.check_parent(&format!("{whole}/"))?;
                    whole.truncate(whole.rfind('/').unwrap_or(0));
                }
                name if name.len() > LONGEST_NAME => return fail(libc::ENAMETOOLONG),
                name => whole.extend(["/", name]),
            }
        }
        if path.ends_with('/') && matches!(self.mounted()?.0.find(&whole), Ok(Node::File(_))) {
            return fail(libc::ENOTDIR);
        }
        Ok(whole)
    }

    pub(super) fn open(&mut self, folder: i32, path: Address, flags: i32) -> Outcome {
        let (path, has) = (self.path_at(folder, path)?, |flag| flags & flag == flag);
        match &path[..] {
            _ if let Some(device) = device_at(&path) => return Ok(self.own.descriptors.open(device, flags)),
            // Libraries look there to learn of the machine, and do without.
            _ if path.starts_with("/proc/") || path.starts_with("/sys/") => return fail(libc::ENOENT),
            _ if has(libc::O_TMPFILE) => return fail(libc::EOPNOTSUPP),
            _ => {}
        }
        let (system, mut disk) = self.mounted()?;
        let node = match system.find(&path) {
            Ok(_) if has(libc::O_CREAT | libc::O_EXCL) => return fail(libc::EEXIST),
            Err(_) if has(libc::O_CREAT) => {
                system.check_parent(&path).map(|()| system.create(&mut disk, path.clone()))?
            }
            found => found?,
        };
        match node {
            Node::Folder if flags & libc::O_ACCMODE != libc::O_RDONLY => return fail(libc::EISDIR),
            Node::Folder => {}
            Node::File(_) if has(libc::O_DIRECTORY) => return fail(libc::ENOTDIR),
            Node::File(file) => {
                if has(libc::O_TRUNC) && !system.files[&file].bytes.is_empty() {
                    system.change(&mut disk, file, 0, None);
                }
                system.files.entry(file).and_modify(|contents| contents.users += 1);
            }
        }
        let opened = Opened { node, path, position: 0, listing: None, lock: libc::LOCK_UN };
        Ok(self.own.descriptors.open(Kind::OnDisk(Box::new(opened)), flags))
    }

    pub(super) fn close_file(&mut self, opened: &Opened) -> Outcome<()> {
        if let Node::File(file) = opened.node {
            self.mounted()?.0.files.entry(file).and_modify(|contents| contents.users -= 1);
        }
        self.own.threads.wake(Wait::Threads);
        Ok(())
    }

    /// `flock`, under which two openings of one file contend, even within a process.
    pub(super) fn lock_file(&mut self, descriptor: i32, operation: i32) -> Outcome {
        let (own, wanted) = (self.own.descriptors.opened(descriptor)?.0, operation & !libc::LOCK_NB);
        if std::mem::replace(&mut own.lock, libc::LOCK_UN) != libc::LOCK_UN {
            self.own.threads.wake(Wait::Threads);
        }
        let (node, path) = (own.node, own.path.clone());
        let is_in_the_way = |it: &Opened| {
            let locks = [it.lock, wanted];
            it.node == node
                && (node != Node::Folder || it.path == path)
                && locks.contains(&libc::LOCK_EX)
                && !locks.contains(&libc::LOCK_UN)
        };
        if !self
            .own
            .descriptors
            .files
            .iter()
            .any(|(_, file)| matches!(&file.kind, Kind::OnDisk(it) if is_in_the_way(it)))
        {
            self.own.descriptors.opened(descriptor)?.0.lock = wanted;
        } else if operation == wanted {
            self.wait(Wait::Threads, None)?;
        } else {
            return fail(libc::EWOULDBLOCK);
        }
        Ok(0)
    }

    pub(super) fn read_file(&mut self, descriptor: i32, buffers: &Buffers, offset: Option<usize>) -> Outcome {
        let (file, position, _) = self.own.descriptors.opened_file(descriptor, libc::O_WRONLY)?;
        let bytes = &self.own.fs.as_ref().expect("a file is open").files[&file].bytes;
        let length = buffers.fill(bytes.get(offset.unwrap_or(*position)..).unwrap_or_default());
        *position += if offset.is_none() { length } else { 0 };
        Ok(length as i64)
    }

    pub(super) fn write_file(&mut self, descriptor: i32, buffers: &Buffers, offset: Option<usize>) -> Outcome {
        let (file, position, flags) = self.own.descriptors.opened_file(descriptor, libc::O_RDONLY)?;
        let (size, bytes) = (self.own.fs.as_ref().expect("a file is open").files[&file].bytes.len(), buffers.to_vec());
        let start = if flags & libc::O_APPEND == 0 { offset.unwrap_or(*position) } else { size };
        if start.saturating_add(bytes.len()) > LARGEST_FILE {
            return fail(libc::EFBIG);
        } else if offset.is_none() {
            *position = start + bytes.len();
        }
        let (system, mut disk) = self.mounted()?;
        if !bytes.is_empty() {
            system.change(&mut disk, file, start, Some(&bytes));
        }
        if flags & libc::O_DSYNC != 0 {
            system.sync(&mut disk, Some(file));
        }
        Ok(bytes.len() as i64)
    }

    pub(super) fn truncate(&mut self, descriptor: i32, size: usize) -> Outcome {
        let (file, ..) = self.own.descriptors.opened_file(descriptor, libc::O_RDONLY).or(fail(libc::EINVAL))?;
        let (system, mut disk) = self.mounted()?;
        (size <= LARGEST_FILE).then(|| system.change(&mut disk, file, size, None)).map_or(fail(libc::EFBIG), |()| Ok(0))
    }

    /// Other threads go on meanwhile, so one that does not wait for it can be caught out by a crash.
    pub(super) fn sync(&mut self, descriptor: i32) -> Outcome {
        let node = self.own.descriptors.opened(descriptor)?.0.node;
        self.wait(Wait::Nothing, Some(Disk::SYNC_TIME.into()))?;
        let (system, mut disk) = self.mounted()?;
        system.sync(&mut disk, if let Node::File(file) = node { Some(file) } else { None });
        Ok(0)
    }

    pub(super) fn seek(&mut self, args: Args) -> Outcome {
        let Ok((opened, _)) = self.own.descriptors.opened(args.int(0)) else { return fail(libc::ESPIPE) };
        let start = match (args.int(2), opened.node) {
            (libc::SEEK_SET, _) => 0,
            (libc::SEEK_CUR, _) => opened.position,
            (libc::SEEK_END, Node::File(file)) => {
                self.own.fs.as_ref().expect("a file is open").files[&file].bytes.len()
            }
            _ => return not_emulated("`lseek` for holes, or in a folder"),
        };
        let Some(position @ 0..) = args.long(1).checked_add(start as i64) else { return fail(libc::EINVAL) };
        opened.position = position as usize;
        Ok(position)
    }

    pub(super) fn status(&mut self, descriptor: i32, place: Address) -> Outcome {
        match &self.own.descriptors.file(descriptor)?.kind {
            Kind::OnDisk(opened) => self.own.fs.as_ref().expect("a file is open").write_status(opened.node, place),
            Kind::Socket(_) => write_special_status(libc::S_IFSOCK, place),
            _ => write_special_status(libc::S_IFCHR, place),
        }
        Ok(0)
    }

    pub(super) fn status_at(&mut self, folder: i32, path: Address, place: Address) -> Outcome {
        if folder != libc::AT_FDCWD && path.text().is_empty() {
            return self.status(folder, place);
        }
        let path = self.path_at(folder, path)?;
        if device_at(&path).is_some() {
            write_special_status(libc::S_IFCHR, place);
            return Ok(0);
        }
        let (system, _) = self.mounted()?;
        system.find(&path).map(|node| system.write_status(node, place)).map(|()| 0)
    }

    /// What `realpath` gives, into a buffer of `PATH_MAX` bytes.
    pub(super) fn whole_path(&mut self, args: Args) -> Outcome {
        self.status_at(libc::AT_FDCWD, args.at(0), Address::NULL)?;
        let path = self.path_at(libc::AT_FDCWD, args.at(0))?;
        if path.len() >= libc::PATH_MAX as usize {
            return fail(libc::ENAMETOOLONG);
        }
        args.at(1).fill(format!("/{}\0", path.trim_start_matches('/')).as_bytes());
        Ok(args.long(1))
    }

    pub(super) fn make_folder(&mut self, folder: i32, path: Address) -> Outcome {
        let path = self.path_at(folder, path)?;
        let (system, mut disk) = self.mounted()?;
        if system.find(&path).is_ok() {
            return fail(libc::EEXIST);
        }
        system
            .check_parent(&path)
            .map(|()| system.change_names(&mut disk, &Naming::Add(path, Node::Folder)))
            .map(|()| 0)
    }

    pub(super) fn remove(&mut self, folder: i32, path: Address, is_folder: bool) -> Outcome {
        let path = self.path_at(folder, path)?;
        let (system, mut disk) = self.mounted()?;
        check_removal(system, &path, is_folder)
            .map(|()| system.change_names(&mut disk, &Naming::Remove(path)))
            .map(|()| 0)
    }

    pub(super) fn rename(&mut self, from: (i32, Address), to: (i32, Address)) -> Outcome {
        let (from, to) = (self.path_at(from.0, from.1)?, self.path_at(to.0, to.1)?);
        let (system, mut disk) = self.mounted()?;
        system.check_parent(&from).and(system.check_parent(&to))?;
        let is_folder = system.find(&from)? == Node::Folder;
        if to.starts_with(&format!("{from}/")) {
            return fail(libc::EINVAL);
        } else if from.starts_with(&format!("{to}/")) {
            return fail(libc::ENOTEMPTY);
        } else if from != to {
            system.find(&to).map_or(Ok(()), |_| check_removal(system, &to, is_folder))?;
            system.change_names(&mut disk, &Naming::Move(from, to));
        }
        Ok(0)
    }

    /// `opendir`. What it gives for a pointer is the descriptor.
    pub(super) fn open_listing(&mut self, args: Args) -> Outcome {
        self.open(libc::AT_FDCWD, args.at(0), libc::O_RDONLY | libc::O_DIRECTORY)
    }

    /// `readdir`, which leaves out `.` and `..`. A program must not count on an order, so the seed picks one.
    pub(super) fn next_in_listing(&mut self, descriptor: i32) -> Outcome {
        let (Opened { path, listing, .. }, _) = self.own.descriptors.opened(descriptor)?;
        let mut entry: libc::dirent64 = zeroed();
        let (names, place) = listing.get_or_insert_with(|| {
            let mut names: Vec<_> = self.own.fs.as_ref().expect("a folder is open").entries(path).collect();
            self.own.rng.shuffle(&mut names);
            (names, Loan::zeroed(size_of_val(&entry)))
        });
        let Some((name, node)) = names.pop() else { return Ok(0) };
        (entry.d_ino, entry.d_type) =
            if let Node::File(file) = node { (file + 2, libc::DT_REG) } else { (1, libc::DT_DIR) };
        entry.d_name.iter_mut().zip(name.bytes()).for_each(|(place, byte)| *place = byte as i8);
        place.address().write(entry);
        Ok(place.address().number() as i64)
    }
}

fn device_at(path: &str) -> Option<Kind> {
    match path {
        // Where the second exists, AWS-LC is seeded by the system, and not by the jitter of the processor.
        "/dev/null" | "/dev/sysgenid" => Some(Kind::Null),
        "/dev/random" | "/dev/urandom" => Some(Kind::Random),
        _ => None,
    }
}

fn write_special_status(mode: u32, place: Address) {
    let mut status: libc::stat = zeroed();
    status.st_mode = mode;
    place.write(status);
}

/// Whether what is at `path` can go, where a folder or else a file is expected.
fn check_removal(system: &FileSystem, path: &str, is_folder: bool) -> Outcome<()> {
    match (system.find(path)?, is_folder) {
        _ if path.is_empty() => fail(libc::EBUSY),
        (Node::Folder, false) => fail(libc::EISDIR),
        (Node::File(_), true) => fail(libc::ENOTDIR),
        (Node::Folder, true) if system.entries(path).next().is_some() => fail(libc::ENOTEMPTY),
        _ => Ok(()),
    }
}
