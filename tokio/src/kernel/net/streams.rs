//! TCP, and the streams within one process: loopback, socket pairs and pipes.

use std::collections::VecDeque;
use std::net::SocketAddrV4;

use peerlab::{CloseReason, Connection, ConnectionEvent};

use super::{ANYWHERE, Destination, Options, Ports, Role, Socket, bytes_of, ip_of, port_in_use, write_sized};
use crate::kernel::descriptors::{Buffers, Descriptors, FileId};
use crate::kernel::threads::Wait;
use crate::kernel::{CONTROL, Halt, Kernel, Outcome, fail};
use crate::machine::{Address, Args};

/// A piece is delivered once all of it has come, so a long write is several.
const LONGEST_PIECE: usize = 16 << 10;
/// A reader with so many bytes unread closes its window, until half of them are left.
const WINDOW: usize = 128 << 10;

/// What crosses a connection.
pub(crate) enum Piece {
    Bytes(Vec<u8>),
    /// Whether the sender's window is now open.
    Window(bool),
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Other {
    Remote(Connection),
    Local(FileId),
    /// The host writes to it.
    Host,
    #[default]
    Gone,
}

#[derive(Default)]
pub(super) struct Stream {
    other: Other,
    unread: VecDeque<u8>,
    pub error: Option<i32>,
    is_dialling: bool,
    /// No more will come.
    has_ended: bool,
    /// It has been shut down for writing, and whether the other end has been told.
    is_shut: bool,
    is_shut_told: bool,
    /// Whether a write must wait: for room on the connection, or for the other end's window.
    is_full: bool,
    is_held: bool,
    /// Whether the last write left bytes over. A closed window is then probed.
    has_more: bool,
    /// Whether the other end has been told that this one's window is closed.
    is_holding: bool,
}

impl Stream {
    fn to(other: Other) -> Role {
        Role::Stream(Self { other, ..Self::default() })
    }

    pub fn is_connected(&self) -> bool {
        !self.is_dialling && (self.other != Other::Gone || !self.is_shut)
    }

    pub fn readiness(&self) -> i32 {
        let is_stuck = (self.is_dialling || self.is_full || self.is_held) && self.other != Other::Gone;
        let bits = [
            (!self.unread.is_empty() || self.has_ended, libc::EPOLLIN),
            (self.has_ended, libc::EPOLLRDHUP),
            (!is_stuck || self.is_shut, libc::EPOLLOUT),
            (self.has_ended && self.is_shut, libc::EPOLLHUP),
            (self.error.is_some(), libc::EPOLLERR),
        ];
        bits.into_iter().filter(|it| it.0).map(|it| it.1).sum()
    }

    fn end(&mut self, error: Option<i32>) {
        (self.other, self.is_dialling, self.has_ended, self.error) = (Other::Gone, false, true, error);
        self.is_shut |= error.is_some();
    }
}

impl Descriptors {
    fn stream(&mut self, id: FileId) -> Outcome<&mut Stream> {
        if let Role::Stream(stream) = &mut self.socket(id)?.role { Ok(stream) } else { fail(libc::ENOTCONN) }
    }
}

/// The guest's calls.
impl Kernel<'_> {
    pub(in crate::kernel) fn stream_pair(&mut self, place: Address, flags: i32) -> Outcome {
        let (descriptors, flags) = (&mut self.own.descriptors, libc::O_RDWR | flags & libc::O_NONBLOCK);
        let first = descriptors.add(Socket::kind(ANYWHERE, None, Role::Fresh), flags);
        let second = descriptors.add(Socket::kind(ANYWHERE, None, Stream::to(Other::Local(first))), flags);
        descriptors.socket(first)?.role = Stream::to(Other::Local(second));
        [first, second]
            .into_iter()
            .zip(0..)
            .for_each(|(id, index)| place.nth::<i32>(index).write(descriptors.describe(id) as i32));
        Ok(0)
    }

    pub(in crate::kernel) fn listen(&mut self, descriptor: i32) -> Outcome {
        let id = self.own.descriptors.id(descriptor)?;
        let port = self.bind_to(id, ANYWHERE)?.port();
        let Socket { role, options, .. } = self.own.descriptors.socket(id)?;
        match role {
            Role::Fresh if *self.own.net.listeners.entry(port).or_insert(id) != id => return port_in_use(options),
            role @ Role::Fresh => *role = Role::Listening(VecDeque::new()),
            Role::Listening(_) => {}
            _ => return fail(libc::EINVAL),
        }
        Ok(0)
    }

    pub(in crate::kernel) fn accept(&mut self, args: Args) -> Outcome {
        let (id, socket) = self.own.descriptors.socket_at(args.int(0))?;
        let Role::Listening(waiting) = &mut socket.role else { return fail(libc::EINVAL) };
        let Some(stream) = waiting.pop_front() else { return self.would_block(id, 0, libc::SO_RCVTIMEO) };
        write_sized(&bytes_of(self.own.descriptors.socket(stream)?.remote.unwrap_or(ANYWHERE)), args.at(1), args.at(2));
        self.own.descriptors.files[stream].flags |= args.int(3) & libc::O_NONBLOCK;
        Ok(self.own.descriptors.describe(stream))
    }

    pub(super) fn connect_stream(&mut self, id: FileId, to: SocketAddrV4) -> Outcome {
        let is_new = matches!(self.own.descriptors.socket(id)?.role, Role::Fresh);
        if is_new {
            let (destination, from) = self.route(id, to)?;
            let mut stream = Stream::default();
            match destination {
                Destination::Here => match self.offer(from, to, Other::Local(id)) {
                    Some(accepted) => stream.other = Other::Local(accepted),
                    None => stream.end(Some(libc::ECONNREFUSED)),
                },
                Destination::Peer(peer) => {
                    let connection = self.devices()?.dial(peer, Ports { from: from.port(), to: to.port() });
                    self.own.net.streams.insert(connection, id);
                    (stream.other, stream.is_dialling) = (Other::Remote(connection), true);
                }
            }
            let socket = self.own.descriptors.socket(id)?;
            (socket.local, socket.remote, socket.role) = (from, Some(to), Role::Stream(stream));
            self.apply_timeouts(id);
        }
        let is_blocking = self.own.descriptors.files[id].flags & libc::O_NONBLOCK == 0;
        let stream = self.own.descriptors.stream(id)?;
        if is_new && !is_blocking {
            fail(libc::EINPROGRESS)
        } else if !stream.is_dialling {
            stream.error.take().map_or(Ok(0), fail)
        } else if is_blocking {
            self.wait(Wait::Descriptors, None).map(|()| 0)
        } else {
            fail(libc::EALREADY)
        }
    }

    /// Hands a socket's options to its connection, if it has one.
    pub(super) fn apply_timeouts(&mut self, id: FileId) {
        if let Ok(Socket { role: Role::Stream(stream), options, .. }) = self.own.descriptors.socket(id)
            && let (Other::Remote(connection), Some(devices)) = (stream.other, self.world.devices())
        {
            devices
                .set_timeouts(connection, options.tcp_timeouts(stream.is_dialling, stream.is_held && stream.has_more));
        }
    }

    /// Gives a new stream to the listener at `to`, if there is one.
    fn offer(&mut self, from: SocketAddrV4, to: SocketAddrV4, other: Other) -> Option<FileId> {
        let (descriptors, &listener) = (&mut self.own.descriptors, self.own.net.listeners.get(&to.port())?);
        let options = descriptors.socket(listener).ok().filter(|socket| socket.is_at(*to.ip()))?.options.clone();
        let id = descriptors.add(Socket::kind(to, Some(from), Stream::to(other)), libc::O_RDWR);
        descriptors.socket(id).ok()?.options = options;
        if let Role::Listening(waiting) = &mut descriptors.socket(listener).ok()?.role {
            waiting.push_back(id);
        }
        self.notify(listener);
        Some(id)
    }

    pub(super) fn write_stream(&mut self, id: FileId, buffers: &Buffers, flags: i32) -> Outcome {
        let is_tcp = self.own.descriptors.socket(id)?.remote.is_some();
        let (stream, length, mut done) = (self.own.descriptors.stream(id)?, buffers.len(), *self.own.threads.written());
        match stream.other {
            _ if done > 0 && (stream.is_shut || stream.other == Other::Gone) => return Ok(done as i64),
            _ if let Some(error) = stream.error.take() => return fail(error),
            _ if stream.is_shut => return fail(libc::EPIPE),
            // TCP learns that the other end has closed only from the answer to a write, which is lost.
            Other::Gone if is_tcp => (done, stream.is_shut) = (length, length > 0),
            Other::Gone | Other::Host => return fail(libc::EPIPE),
            _ if stream.is_dialling || stream.is_held => {}
            Other::Local(other) => {
                let unread = &mut self.own.descriptors.stream(other)?.unread;
                let taken = buffers.part(done, WINDOW.saturating_sub(unread.len()));
                done += taken.len();
                unread.extend(taken);
                self.own.descriptors.stream(id)?.is_held = done < length;
                self.notify(other);
            }
            Other::Remote(connection) => {
                let devices = self.devices()?;
                while done < length
                    && devices.is_writable(connection)
                    && devices.send_on(connection, Piece::Bytes(buffers.part(done, LONGEST_PIECE)))
                {
                    done = length.min(done + LONGEST_PIECE);
                }
                self.own.descriptors.stream(id)?.is_full = done < length;
            }
        }
        let stream = self.own.descriptors.stream(id)?;
        (stream.has_more, *self.own.threads.written()) = (done < length, done);
        if stream.is_held {
            self.apply_timeouts(id);
        }
        match if done < length { self.would_block(id, flags, libc::SO_SNDTIMEO) } else { Ok(()) } {
            Err(Halt::Errno(_)) if done > 0 => Ok(done as i64),
            outcome => outcome.map(|()| done as i64),
        }
    }

    pub(super) fn read_stream(&mut self, id: FileId, buffers: &Buffers, flags: i32) -> Outcome<usize> {
        let stream = self.own.descriptors.stream(id)?;
        if stream.unread.is_empty() && buffers.len() > 0 {
            return match stream.error.take() {
                Some(error) => fail(error),
                None if stream.has_ended => Ok(0),
                None => self.would_block(id, flags, libc::SO_RCVTIMEO),
            };
        }
        let length = buffers.fill(stream.unread.make_contiguous());
        if flags & libc::MSG_PEEK == 0 {
            stream.unread.drain(..length);
            if stream.unread.is_empty() {
                stream.unread = VecDeque::new();
            }
            self.keep_up(id)?;
        }
        Ok(length)
    }

    pub(in crate::kernel) fn shut_down(&mut self, args: Args) -> Outcome {
        let (id, socket) = self.own.descriptors.socket_at(args.int(0))?;
        if let Role::Listening(_) = socket.role {
            if args.int(1) != libc::SHUT_WR {
                let closed = Socket {
                    role: std::mem::replace(&mut socket.role, Role::Fresh),
                    options: Options::default(),
                    ..*socket
                };
                self.close_socket(id, closed)?;
                self.notify(id);
            }
            return Ok(0);
        }
        let stream = self.own.descriptors.stream(id)?;
        if !stream.is_connected() {
            return fail(libc::ENOTCONN);
        }
        stream.has_ended |= args.int(1) != libc::SHUT_WR;
        stream.is_shut |= args.int(1) != libc::SHUT_RD;
        self.notify(id);
        self.keep_up(id).map(|()| 0)
    }

    /// Tells the other end what it has yet to hear: of the window, and last of a shutdown, after which nothing can be sent.
    fn keep_up(&mut self, id: FileId) -> Outcome<()> {
        let stream = self.own.descriptors.stream(id)?;
        let (limit, is_shut) = (if stream.is_holding { WINDOW / 2 } else { WINDOW }, stream.is_shut);
        let is_crowded = stream.unread.len() >= limit;
        match stream.other {
            Other::Local(id) => {
                let other = self.own.descriptors.stream(id)?;
                if other.is_held && !is_crowded || is_shut && !other.has_ended {
                    (other.is_held, other.has_ended) = (other.is_held && is_crowded, other.has_ended || is_shut);
                    self.notify(id);
                }
            }
            Other::Remote(connection) => {
                let (devices, holds) =
                    (self.world.devices().expect("it has dialled or accepted"), is_crowded && !is_shut);
                if holds != stream.is_holding && devices.send_on(connection, Piece::Window(!holds)) {
                    stream.is_holding = holds;
                }
                if is_shut && !stream.is_holding && !std::mem::replace(&mut stream.is_shut_told, true) {
                    devices.shut_down(connection);
                }
            }
            Other::Host | Other::Gone => {}
        }
        Ok(())
    }

    /// As on Linux, one that has not read all that it was sent resets the other end.
    pub(super) fn close_stream(&mut self, stream: &Stream, is_reset: bool) -> Outcome<()> {
        let is_reset = is_reset || stream.is_dialling || !stream.unread.is_empty();
        match stream.other {
            Other::Remote(connection) => {
                self.own.net.streams.remove(&connection);
                self.devices()?.close(connection, is_reset);
            }
            Other::Local(other) => {
                self.own.descriptors.stream(other)?.end(is_reset.then_some(libc::ECONNRESET));
                self.notify(other);
            }
            Other::Host | Other::Gone => {}
        }
        Ok(())
    }
}

/// What comes from outside.
impl Kernel<'_> {
    /// Says whether anything listens at that port.
    pub fn on_dial(&mut self, connection: Connection, ports: Ports) -> bool {
        let from = SocketAddrV4::new(ip_of(connection.peer()), ports.from);
        let id = self.offer(from, SocketAddrV4::new(ip_of(self.own.me), ports.to), Other::Remote(connection));
        self.own.net.streams.extend(id.map(|id| (connection, id)));
        id.is_some()
    }

    pub fn on_piece(&mut self, connection: Connection, piece: Piece) {
        let (id, is_window) = (self.own.net.streams.get(&connection).copied(), matches!(piece, Piece::Window(_)));
        self.change_stream(id, |stream| match piece {
            Piece::Bytes(bytes) if stream.unread.is_empty() => stream.unread = VecDeque::from(bytes),
            Piece::Bytes(bytes) => stream.unread.extend(bytes),
            Piece::Window(is_open) => stream.is_held = !is_open,
        });
        id.filter(|_| is_window).into_iter().for_each(|id| self.apply_timeouts(id));
    }

    pub fn on_connection(&mut self, connection: Connection, event: ConnectionEvent) {
        let id = self.own.net.streams.get(&connection).copied();
        if let ConnectionEvent::Closed(_) = event {
            self.own.net.streams.remove(&connection);
        }
        self.change_stream(id, |stream| match event {
            ConnectionEvent::Opened => stream.is_dialling = false,
            ConnectionEvent::Writable => stream.is_full = false,
            ConnectionEvent::HalfClosed => stream.has_ended = true,
            ConnectionEvent::Closed(CloseReason::ByPeer) => stream.end(None),
            ConnectionEvent::Closed(CloseReason::Refused) => stream.end(Some(libc::ECONNREFUSED)),
            ConnectionEvent::Closed(CloseReason::TimedOut) => stream.end(Some(libc::ETIMEDOUT)),
            _ => stream.end(Some(libc::ECONNRESET)),
        });
        id.filter(|_| event == ConnectionEvent::Opened).into_iter().for_each(|id| self.apply_timeouts(id));
    }

    /// It must be the first descriptor that the process opens.
    pub fn open_control(&mut self) {
        let kind = Socket::kind(ANYWHERE, None, Stream::to(Other::Host));
        let id = self.own.descriptors.add(kind, libc::O_RDWR | libc::O_NONBLOCK);
        assert_eq!(self.own.descriptors.describe(id), i64::from(CONTROL));
        self.own.net.control = Some(id);
    }

    /// Without `bytes`, the stream ends. Says whether the guest still has it open.
    pub fn tell(&mut self, bytes: Option<&[u8]>) -> bool {
        self.change_stream(self.own.net.control, |stream| match bytes {
            Some(bytes) => stream.unread.extend(bytes),
            None => stream.has_ended = true,
        });
        self.own.net.control.is_some()
    }

    fn change_stream(&mut self, id: Option<FileId>, change: impl FnOnce(&mut Stream)) {
        let Some(id) = id else { return };
        let changed = self.own.descriptors.stream(id).map(change).and_then(|()| self.keep_up(id));
        assert!(changed.is_ok(), "only streams are listed");
        self.notify(id);
    }
}
