//! The state of a peer's connections and their streams, between its swarm and peerlab.
//!
//! The swarm's side only changes this state. The node carries that out on real connections after each poll.

mod stream;
mod window;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::{Duration, Instant};

use libp2p_identity::PeerId;
use peerlab::{CloseReason, Connection, ConnectionEvent, PeerId as Address, SendError};
use rustc_hash::FxHashMap;

use crate::frame::{self, Action, HEADER, Kind, Outgoing};
use crate::{App, Cx};
pub(crate) use stream::Stream;

/// Streams wait to write while so many bytes of their connection wait for peerlab's buffer.
const MOST_QUEUED: usize = 256 << 10;
/// As in yamux, further streams are refused.
const MOST_STREAMS: usize = 512;

pub(crate) type SharedLinks = Arc<Mutex<Links>>;

/// A panic ends the run, and what it leaves is only dropped.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn wake(waker: &mut Option<Waker>) {
    waker.take().into_iter().for_each(Waker::wake);
}

/// One connection.
pub(crate) struct Link {
    pub address: Address,
    /// Absent until it has been dialled.
    connection: Option<Connection>,
    pub remote: Option<PeerId>,
    pub ended: Option<ErrorKind>,
    /// The swarm has let go of it.
    pub is_dropped: bool,
    /// Whoever waits for its frames or its end.
    pub waker: Option<Waker>,
    pub streams: BTreeMap<u32, Stream>,
    pub inbound: VecDeque<u32>,
    /// The dialler's streams are odd.
    pub next_stream: u32,
    outbox: VecDeque<Outgoing>,
    queued: usize,
    is_full: bool,
    /// When it sent its identity, and how long the echo took.
    opened: Option<Instant>,
    round_trip: Duration,
}

#[derive(Default)]
pub(crate) struct Links {
    pub protocols: &'static [&'static str],
    pub identity: Vec<u8>,
    pub is_listening: bool,
    /// Connections that the transport has yet to announce, and whom to wake for that.
    pub incoming: VecDeque<u32>,
    pub listener: Option<Waker>,
    /// Whether the swarm has taken the peer's transport.
    pub has_transport: bool,
    all: FxHashMap<u32, Link>,
    count: u32,
    by_connection: FxHashMap<Connection, u32>,
    /// Those that may have something for the node to do.
    touched: BTreeSet<u32>,
}

impl Link {
    pub fn send(&mut self, frame: Outgoing) {
        if self.ended.is_none() {
            self.queued += frame.bytes.len();
            self.outbox.push_back(frame);
        }
    }

    pub fn signal(&mut self, action: Action, stream: u32) {
        self.send(Outgoing::new(Kind::StreamControl, action, stream, &[]));
    }

    pub fn signal_count(&mut self, action: Action, stream: u32, count: u64) {
        self.send(Outgoing::new(Kind::StreamControl, action, stream, &count.to_be_bytes()));
    }

    pub fn has_room(&self) -> bool {
        self.queued < MOST_QUEUED
    }

    fn end(&mut self, how: ErrorKind) {
        self.ended.get_or_insert(how);
        (self.outbox, self.queued) = (VecDeque::new(), 0);
        // Its streams end when the swarm lets go of it. Their end would otherwise be seen first, and taken for a refusal.
        wake(&mut self.waker);
    }

    /// Is `None` if the frame makes no sense.
    fn receive(&mut self, bytes: Vec<u8>) -> Option<()> {
        // Any bytes on a socket wake the task of its connection, and handlers such as ping's rely on that.
        wake(&mut self.waker);
        let (action, id) = frame::header(&bytes)?;
        if action == Action::Identify {
            self.remote = Some(PeerId::from_bytes(&bytes[HEADER..]).ok()?);
            self.send(Outgoing::new(Kind::Identity, Action::Echo, 0, &[]));
        } else if action == Action::Echo {
            self.round_trip = self.opened?.elapsed();
        } else if action == Action::Blocked && !self.streams.contains_key(&id)
            || action == Action::Open && self.streams.len() >= MOST_STREAMS
        {
            self.signal(Action::Reset, id);
        } else if action == Action::Open {
            self.streams.insert(id, Stream::inbound()).is_none().then_some(())?;
            self.inbound.push_back(id);
        }
        // A stream that this end has dropped gets no more.
        if let Some(stream) = self.streams.get_mut(&id) {
            stream.receive(action, bytes);
        }
        Some(())
    }

    fn flush<A: App>(&mut self, connection: Connection, cx: &mut Cx<'_, A>) {
        let rooms = self.streams.iter_mut().filter_map(|(&id, stream)| Some((id, stream.give_room(self.round_trip)?)));
        for (id, room) in rooms.collect::<Vec<_>>() {
            self.signal_count(Action::Allow, id, room);
        }
        let had_room = self.has_room();
        while let Some(frame) = self.outbox.front().filter(|_| !self.is_full) {
            self.is_full = cx.send_on(connection, frame.clone().into_message()) == Err(SendError::Full);
            self.queued -= self.outbox.pop_front_if(|_| !self.is_full).map_or(0, |frame| frame.bytes.len());
        }
        if !had_room && self.has_room() {
            self.streams.values_mut().for_each(|stream| wake(&mut stream.writer));
        }
    }
}

impl Links {
    /// Adds a connection that is yet to be dialled, or one that has been accepted, and gives its number.
    pub fn add(&mut self, address: Address, accepted: Option<Connection>) -> u32 {
        self.count += 1;
        let (remote, ended, is_dropped, waker, streams, inbound, outbox, queued, is_full) = Default::default();
        let (connection, next_stream) = (accepted, if accepted.is_some() { 2 } else { 1 });
        let link = Link {
            address,
            connection,
            remote,
            ended,
            is_dropped,
            waker,
            streams,
            inbound,
            next_stream,
            outbox,
            queued,
            is_full,
            opened: None,
            round_trip: Duration::ZERO,
        };
        self.all.insert(self.count, link);
        self.by_connection.extend(accepted.map(|connection| (connection, self.count)));
        self.touched.extend(accepted.is_none().then_some(self.count));
        self.count
    }

    pub fn get(&mut self, number: u32) -> io::Result<&mut Link> {
        self.all.get_mut(&number).ok_or(ErrorKind::NotConnected.into())
    }

    /// Has the node look at a link after this poll.
    pub fn touch(&mut self, number: u32) -> io::Result<&mut Link> {
        self.touched.insert(number);
        self.get(number)
    }

    pub fn accept(&mut self, connection: Connection) -> bool {
        if self.is_listening {
            self.add(connection.peer(), Some(connection));
        }
        self.is_listening
    }

    pub fn on_connection(&mut self, connection: Connection, event: ConnectionEvent) {
        let Some(&number) = self.by_connection.get(&connection) else { return };
        let identity = Outgoing::new(Kind::Identity, Action::Identify, 0, &self.identity);
        let Ok(link) = self.touch(number) else { return };
        match event {
            ConnectionEvent::Opened => {
                link.opened = Some(Instant::now());
                link.send(identity);
            }
            ConnectionEvent::Closed(CloseReason::Refused) => link.end(ErrorKind::ConnectionRefused),
            ConnectionEvent::Closed(CloseReason::TimedOut) => link.end(ErrorKind::TimedOut),
            ConnectionEvent::Closed(CloseReason::ByPeer) => link.end(ErrorKind::UnexpectedEof),
            ConnectionEvent::Closed(_) => link.end(ErrorKind::ConnectionReset),
            _ => link.is_full = false,
        }
        if event == ConnectionEvent::Opened && !connection.is_outbound() {
            self.incoming.push_back(number);
            wake(&mut self.listener);
        }
    }

    pub fn on_frame(&mut self, connection: Connection, bytes: Vec<u8>) {
        if let Some(link) = self.by_connection.get(&connection).copied().and_then(|number| self.touch(number).ok())
            && link.receive(bytes).is_none()
        {
            link.end(ErrorKind::InvalidData);
        }
    }

    /// Dials, sends and closes what the swarm has asked for.
    pub fn flush<A: App>(&mut self, cx: &mut Cx<'_, A>) {
        while let Some(number) = self.touched.pop_first() {
            let Some(link) = self.all.get_mut(&number) else { continue };
            if link.connection.is_none() && !link.is_dropped {
                self.by_connection.insert(*link.connection.insert(cx.dial(link.address)), number);
            }
            if let Some(connection) = link.connection {
                link.flush(connection, cx);
            }
            if link.is_dropped && link.outbox.is_empty() {
                link.connection.into_iter().for_each(|connection| {
                    cx.close(connection);
                    self.by_connection.remove(&connection);
                });
                self.all.remove(&number);
            }
        }
    }
}
