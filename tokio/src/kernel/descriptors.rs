//! A process's open files of all kinds, and the calls that apply to any of them.

use slab::Slab;

use super::fs::Opened;
use super::net::Socket;
use super::polling::Epoll;
use super::threads::Wait;
use super::{Kernel, Outcome, fail, not_emulated};
use crate::machine::{Address, Args};

/// A line of output is cut after so many bytes.
const LONGEST_LINE: usize = 64 << 10;

/// The place of a [`File`]. Several descriptors can share one.
pub(super) type FileId = usize;

pub(super) enum Kind {
    Null,
    Random,
    /// Standard output or standard error, with the start of a line.
    Output {
        is_output: bool,
        line: Vec<u8>,
    },
    /// An eventfd, with its count.
    Event(u64),
    Epoll(Box<Epoll>),
    Socket(Box<Socket>),
    OnDisk(Box<Opened>),
}

pub(super) struct File {
    pub kind: Kind,
    /// Those of `open`, such as `O_NONBLOCK`.
    pub flags: i32,
    descriptors: u32,
    /// Each epoll that it is in, with its descriptor there.
    pub watchers: Vec<(FileId, i32)>,
}

pub(super) struct Descriptors {
    pub files: Slab<File>,
    table: Vec<Option<FileId>>,
}

impl Descriptors {
    pub fn new() -> Self {
        let mut descriptors = Self { files: Slab::new(), table: Vec::new() };
        let output = |is_output| Kind::Output { is_output, line: Vec::new() };
        [Kind::Null, output(true), output(false)].into_iter().for_each(|kind| _ = descriptors.open(kind, 0));
        descriptors
    }

    /// It has no descriptor yet.
    pub fn add(&mut self, kind: Kind, flags: i32) -> FileId {
        self.files.insert(File { kind, flags, descriptors: 0, watchers: Vec::new() })
    }

    pub fn open(&mut self, kind: Kind, flags: i32) -> i64 {
        let file = self.add(kind, flags);
        self.describe(file)
    }

    /// Gives it the lowest free descriptor.
    pub fn describe(&mut self, file: FileId) -> i64 {
        let place = self.table.iter().position(Option::is_none).unwrap_or(self.table.len());
        self.table.resize(self.table.len().max(place + 1), None);
        self.table[place] = Some(file);
        self.files[file].descriptors += 1;
        place as i64
    }

    pub fn id(&self, descriptor: i32) -> Outcome<FileId> {
        self.table.get(descriptor as usize).copied().flatten().map_or_else(|| fail(libc::EBADF), Ok)
    }

    pub fn file(&mut self, descriptor: i32) -> Outcome<&mut File> {
        self.id(descriptor).map(|id| &mut self.files[id])
    }
}

/// The guest's memory that a call reads or writes, in any number of pieces.
pub(super) enum Buffers {
    One(Address, usize),
    Listed(Address, usize),
}

impl Buffers {
    pub fn one(start: Address, length: usize) -> Self {
        Self::One(start, length)
    }

    /// As an array of `iovec` says.
    pub fn listed(list: Address, count: usize) -> Self {
        Self::Listed(list, count as u32 as usize)
    }

    fn pieces(&self) -> impl Iterator<Item = (Address, usize)> {
        (0..if let Self::Listed(_, count) = *self { count } else { 1 }).map(|index| match *self {
            Self::One(start, length) => (start, length),
            Self::Listed(list, _) => {
                let piece: libc::iovec = list.nth::<libc::iovec>(index).read();
                (Address::of(piece.iov_base), piece.iov_len)
            }
        })
    }

    pub fn len(&self) -> usize {
        self.pieces().map(|(_, length)| length).sum()
    }

    /// At most `most` of its bytes, after the first `skipped`.
    pub fn part(&self, mut skipped: usize, most: usize) -> Vec<u8> {
        let mut bytes = Vec::new();
        for (start, length) in self.pieces() {
            let rest = &start.bytes(length)[skipped.min(length)..];
            bytes.extend_from_slice(&rest[..rest.len().min(most - bytes.len())]);
            skipped = skipped.saturating_sub(length);
        }
        bytes
    }

    pub fn to_vec(&self) -> Vec<u8> {
        self.part(0, usize::MAX)
    }

    /// Gives how many of `bytes` there was room for.
    pub fn fill(&self, bytes: &[u8]) -> usize {
        self.pieces().fold(0, |done, (start, length)| {
            let end = bytes.len().min(done + length);
            start.fill(&bytes[done..end]);
            end
        })
    }
}

impl Kernel<'_> {
    pub(super) fn read(&mut self, descriptor: i32, buffers: &Buffers) -> Outcome {
        let file = self.own.descriptors.file(descriptor)?;
        match &mut file.kind {
            Kind::Null => Ok(0),
            Kind::Random => Ok(self.fill_randomly(buffers)),
            Kind::Event(0) if file.flags & libc::O_NONBLOCK != 0 => fail(libc::EAGAIN),
            Kind::Event(0) => self.wait(Wait::Descriptors, None).map(|()| 0),
            Kind::Event(count) => Ok(buffers.fill(&std::mem::take(count).to_le_bytes()) as i64),
            Kind::Socket(_) => self.receive(descriptor, buffers, 0).map(|received| received.length as i64),
            Kind::OnDisk(_) => self.read_file(descriptor, buffers, None),
            Kind::Output { .. } | Kind::Epoll(_) => fail(libc::EBADF),
        }
    }

    pub(super) fn write(&mut self, descriptor: i32, buffers: &Buffers) -> Outcome {
        let id = self.own.descriptors.id(descriptor)?;
        match &mut self.own.descriptors.files[id].kind {
            Kind::Null | Kind::Random => {}
            Kind::Output { is_output, line } => {
                for byte in buffers.to_vec() {
                    line.extend((byte != b'\n').then_some(byte));
                    if byte == b'\n' || line.len() == LONGEST_LINE {
                        self.world.print(&String::from_utf8_lossy(&std::mem::take(line)), *is_output);
                    }
                }
            }
            Kind::Event(count) => {
                let Ok(added) = buffers.to_vec().try_into() else { return fail(libc::EINVAL) };
                *count = count.saturating_add(u64::from_le_bytes(added));
                self.notify(id);
            }
            Kind::Socket(_) => return self.send(descriptor, buffers, 0, Address::NULL),
            Kind::OnDisk(_) => return self.write_file(descriptor, buffers, None),
            Kind::Epoll(_) => return fail(libc::EBADF),
        }
        Ok(buffers.len() as i64)
    }

    pub(super) fn close(&mut self, descriptor: i32) -> Outcome {
        let descriptors = &mut self.own.descriptors;
        let id = descriptors.id(descriptor)?;
        descriptors.table[descriptor as usize] = None;
        descriptors.files[id].descriptors -= 1;
        if descriptors.files[id].descriptors == 0 {
            self.release(id)?;
        }
        Ok(0)
    }

    pub(super) fn release(&mut self, id: FileId) -> Outcome<()> {
        self.unwatch(id);
        match self.own.descriptors.files.remove(id).kind {
            Kind::Socket(socket) => self.close_socket(id, *socket),
            Kind::OnDisk(opened) => self.close_file(&opened),
            _ => Ok(()),
        }
    }

    pub(super) fn duplicate(&mut self, descriptor: i32) -> Outcome {
        let id = self.own.descriptors.id(descriptor)?;
        Ok(self.own.descriptors.describe(id))
    }

    pub(super) fn control(&mut self, args: Args) -> Outcome {
        const CHANGEABLE: i32 = libc::O_NONBLOCK | libc::O_APPEND;
        let file = self.own.descriptors.file(args.int(0))?;
        match args.int(1) {
            libc::F_DUPFD | libc::F_DUPFD_CLOEXEC => return self.duplicate(args.int(0)),
            libc::F_GETFL => return Ok(file.flags.into()),
            libc::F_SETFL => file.flags = file.flags & !CHANGEABLE | args.int(2) & CHANGEABLE,
            // It runs no other program, and shares its files with none.
            libc::F_GETFD | libc::F_SETFD | libc::F_SETLK | libc::F_SETLKW => {}
            command => return not_emulated(format_args!("`fcntl` with the command {command}")),
        }
        Ok(0)
    }

    pub(super) fn control_device(&mut self, args: Args) -> Outcome {
        let file = self.own.descriptors.file(args.int(0))?;
        match args.int(1) as u32 as u64 {
            libc::FIONBIO if args.at(2).read::<i32>() == 0 => file.flags &= !libc::O_NONBLOCK,
            libc::FIONBIO => file.flags |= libc::O_NONBLOCK,
            libc::FIOCLEX => {}
            libc::TCGETS | libc::TIOCGWINSZ => return fail(libc::ENOTTY),
            request => return not_emulated(format_args!("`ioctl` with the request {request:#x}")),
        }
        Ok(0)
    }
}
