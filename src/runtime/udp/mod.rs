//! What the `udp` runtime adds to `realtime`: a loopback socket for each peer, which every datagram
//! crosses once the latency model lets it go, and a TCP connection for each emulated one.

mod open_files;
mod streams;

use std::io::{self, ErrorKind, Read};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::sync::{Arc, Mutex};

use rustc_hash::FxHashMap;
use socket2::SockRef;
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::group::Envelope;
use super::lock;
use super::wire::{BURST, Framing, LARGEST_DATAGRAM, LARGEST_MESSAGE, Reassembly};
use crate::actor::{Duration, Time};
use crate::observe::SocketCounts;
pub(crate) use open_files::reserve_sockets;
pub(super) use streams::Streams;

/// Loopback hands a datagram over as it is sent. One that is not in its socket after this is lost.
const GRACE: Duration = Duration::from_millis(50);

/// One life of a peer's socket.
pub(super) struct Port {
    socket: UdpSocket,
    address: SocketAddrV4,
    /// Held while the socket is read, and until what was read has been passed on.
    inbox: Mutex<Reassembly>,
}

/// A socket for a node or an emulated peer. Call it inside a tokio runtime.
pub(super) fn bind(address: SocketAddrV4) -> io::Result<(UdpSocket, SocketAddrV4)> {
    let socket = std::net::UdpSocket::bind(address)?;
    socket.set_nonblocking(true)?;
    // The system grants what it will, and a small buffer only loses more in a burst.
    let _best_effort = SockRef::from(&socket).set_recv_buffer_size(1 << 20);
    let address = SocketAddrV4::new(*address.ip(), socket.local_addr()?.port());
    Ok((UdpSocket::from_std(socket)?, address))
}

impl Port {
    pub fn open() -> io::Result<Arc<Self>> {
        let (socket, address) = bind(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 0))?;
        Ok(Arc::new(Self { socket, address, inbox: Mutex::default() }))
    }
}

/// Where messages go when they come off the sockets.
pub(super) trait Receiver: Sync {
    fn now(&self) -> Time;
    /// `sent` is for the accounts alone: the peer gets what `payload` decodes to.
    fn arrived(&self, sent: Box<Envelope>, payload: &[u8]);
    fn lost(&self, sent: Box<Envelope>);
}

/// A message that has been sent and not yet received.
struct SentMessage {
    envelope: Box<Envelope>,
    from: SocketAddrV4,
    /// Keeps the socket open, so that nothing is ever sent to a port that is no longer ours.
    to: Arc<Port>,
    sent: Time,
}

#[derive(Default)]
struct InTransit {
    messages: FxHashMap<u32, SentMessage>,
    last_message: u32,
    counts: SocketCounts,
}

/// Sends and receives, and knows what is in between. That is how losses in the kernel are counted,
/// and how a message stays charged to its operation without a word of it on the wire.
pub(super) struct Loopback {
    framing: Framing,
    in_transit: Mutex<InTransit>,
    /// If the protocol uses connections.
    pub streams: Option<Streams>,
}

impl Loopback {
    pub fn new(framing: Framing, streams: Option<Streams>) -> Self {
        Self { framing, in_transit: Mutex::default(), streams }
    }

    pub fn counts(&self) -> SocketCounts {
        let (tcp_connections, tcp_messages) = self.streams.as_ref().map(Streams::counts).unwrap_or_default();
        SocketCounts { tcp_connections, tcp_messages, ..lock(&self.in_transit).counts }
    }

    pub fn send(&self, envelope: Box<Envelope>, from: &Port, to: &Arc<Port>, receiver: &dyn Receiver) {
        let (payload, mut in_transit) = (envelope.encode(), lock(&self.in_transit));
        let message = in_transit.last_message.wrapping_add(1);
        let Some(datagrams) = self.framing.split(message, &payload) else {
            if in_transit.counts.too_large == 0 {
                tracing::warn!("a message of {} bytes is past the limit of {LARGEST_MESSAGE}: dropped", payload.len());
            }
            in_transit.counts.too_large += 1;
            drop(in_transit);
            return receiver.lost(envelope);
        };
        let datagrams: Vec<Vec<u8>> = datagrams.collect();
        in_transit.last_message = message;
        in_transit.counts.datagrams += datagrams.len() as u64;
        in_transit.counts.fragmented += u64::from(datagrams.len() > 1);
        let sent = SentMessage { envelope, from: from.address, to: Arc::clone(to), sent: receiver.now() };
        in_transit.messages.insert(message, sent);
        drop(in_transit);
        let address = SocketAddr::V4(to.address).into();
        for (index, burst) in datagrams.chunks(BURST).enumerate() {
            if index > 0 {
                // A message must not overflow a socket's buffer all by itself.
                self.drain(to, receiver);
            }
            for datagram in burst {
                let _missed_by_the_sweep = SockRef::from(&from.socket).send_to(datagram, &address);
            }
        }
    }

    /// Passes on what comes to `port`, until the task is aborted.
    pub async fn listen(&self, port: &Port, receiver: &dyn Receiver) {
        while port.socket.readable().await.is_ok() {
            let _drained = port.socket.try_io(Interest::READABLE, || {
                self.drain(port, receiver);
                Err::<(), _>(ErrorKind::WouldBlock.into())
            });
        }
    }

    /// Reads the socket itself, whatever tokio has yet heard of its readiness.
    fn drain(&self, port: &Port, receiver: &dyn Receiver) {
        let (mut inbox, mut buffer) = (lock(&port.inbox), [0; LARGEST_DATAGRAM + 1]);
        while let Ok(length) = (&*SockRef::from(&port.socket)).read(&mut buffer) {
            // Any local program can send here. What this run did not send is no part of it.
            let Ok(piece) = self.framing.read(&buffer[..length]) else { continue };
            let expected = |it: &SentMessage| (it.to.address == port.address).then_some(it.from);
            let Some(from) = lock(&self.in_transit).messages.get(&piece.message).and_then(expected) else { continue };
            let Ok(Some(payload)) = inbox.add(from, &piece, receiver.now()) else { continue };
            let sent = lock(&self.in_transit).messages.remove(&piece.message);
            if let Some(sent) = sent {
                receiver.arrived(sent.envelope, &payload);
            }
        }
    }

    /// Settles the messages that are overdue: each is in its socket, unread, or else is lost.
    pub fn sweep(&self, receiver: &dyn Receiver) {
        let now = receiver.now();
        self.streams.iter().for_each(|streams| streams.sweep(now));
        let overdue = |(&message, it): (&u32, &SentMessage)| (it.sent + GRACE < now).then(|| (message, it.to.clone()));
        let overdue: Vec<(u32, Arc<Port>)> = lock(&self.in_transit).messages.iter().filter_map(overdue).collect();
        for (message, port) in overdue {
            self.drain(&port, receiver);
            let mut in_transit = lock(&self.in_transit);
            if let Some(sent) = in_transit.messages.remove(&message) {
                in_transit.counts.lost += 1;
                drop(in_transit);
                receiver.lost(sent.envelope);
            }
        }
    }
}
