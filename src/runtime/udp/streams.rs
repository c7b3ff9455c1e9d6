//! A real TCP connection on loopback for each emulated one. A message crosses it when the model lets
//! the message arrive, as a datagram crosses its socket.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::sync::Mutex;

use rustc_hash::FxHashMap;

use crate::actor::{Connection, Duration, PeerId, Time};
use crate::network::Transport;
use crate::runtime::group::SealedPacket;
use crate::runtime::lock;
use crate::runtime::packet::{Cargo, Content, Flight, Leg};

struct Pair {
    dialler: TcpStream,
    acceptor: TcpStream,
    used: Time,
}

#[derive(Default)]
struct Open {
    /// By the dialler, and its name for the connection.
    pairs: FxHashMap<(PeerId, Connection), Pair>,
    opened: u64,
    messages: u64,
}

pub(in crate::runtime) struct Streams {
    listener: TcpListener,
    /// A connection that is still there has passed some packet within this time.
    longest_silence: Duration,
    open: Mutex<Open>,
}

impl Streams {
    pub fn new(transport: &Transport) -> io::Result<Self> {
        let (listener, longest_silence) =
            (TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?, transport.keep_alive * 2 + transport.timeout);
        Ok(Self { listener, longest_silence, open: Mutex::default() })
    }

    /// How many connections have been opened, and how many messages have crossed them.
    pub fn counts(&self) -> (u64, u64) {
        let open = lock(&self.open);
        (open.opened, open.messages)
    }

    /// Follows a packet that comes to `receiver`. If it has a message, gives the bytes that came through.
    pub fn pass(
        &self,
        receiver: PeerId,
        SealedPacket { packet, message }: &SealedPacket,
        now: Time,
    ) -> io::Result<Option<Vec<u8>>> {
        let (connection, open) = (packet.connection, &mut *lock(&self.open));
        let is_to_dialler = connection.is_outbound();
        let key =
            if is_to_dialler { (receiver, connection) } else { (connection.peer(), connection.other_end(receiver)) };
        match packet.content {
            _ if packet.leg != Leg::Out => return Ok(None),
            Content::Data(Flight { cargo: Some(Cargo::Message(_)), .. }) | Content::Dialled(0) => {}
            Content::Data(Flight { cargo: Some(Cargo::Close), .. }) | Content::Broken(_) | Content::NoSuchEnd => {
                open.pairs.remove(&key);
                return Ok(None);
            }
            _ => {
                open.pairs.get_mut(&key).into_iter().for_each(|pair| pair.used = now);
                return Ok(None);
            }
        }
        let mut pair = open.pairs.remove(&key).map_or_else(|| self.connect().inspect(|_| open.opened += 1), Ok)?;
        let (from, to) = if is_to_dialler { (&pair.acceptor, &pair.dialler) } else { (&pair.dialler, &pair.acceptor) };
        let crossed = message.as_ref().map(|message| cross(from, to, &message.encode())).transpose()?;
        (pair.used, open.messages) = (now, open.messages + u64::from(crossed.is_some()));
        open.pairs.insert(key, pair);
        Ok(crossed)
    }

    /// Closes those whose ends have crashed or timed out.
    pub fn sweep(&self, now: Time) {
        lock(&self.open).pairs.retain(|_, pair| now - pair.used <= self.longest_silence);
    }

    fn connect(&self) -> io::Result<Pair> {
        let dialler = TcpStream::connect(self.listener.local_addr()?)?;
        let acceptor = loop {
            // Any local program can connect here. What this run did not dial is no part of it.
            match self.listener.accept()? {
                (stream, from) if from == dialler.local_addr()? => break stream,
                _ => {}
            }
        };
        for stream in [&dialler, &acceptor] {
            stream.set_nodelay(true)?;
            stream.set_nonblocking(true)?;
        }
        Ok(Pair { dialler, acceptor, used: Time::ZERO })
    }
}

/// Writes and reads by turns, since a message can be larger than the system's buffers.
fn cross(mut from: &TcpStream, mut to: &TcpStream, bytes: &[u8]) -> io::Result<Vec<u8>> {
    let progress = |result: io::Result<usize>| match result {
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => Ok(0),
        Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
        other => other,
    };
    let (mut arrived, mut written, mut read) = (vec![0; bytes.len()], 0, 0);
    while read < bytes.len() {
        if written < bytes.len() {
            written += progress(from.write(&bytes[written..]))?;
        }
        read += progress(to.read(&mut arrived[read..]))?;
    }
    Ok(arrived)
}
