//! UDP.

use std::collections::VecDeque;
use std::net::{Ipv4Addr, SocketAddrV4};

use peerlab::PeerId;

use super::{Destination, Ports, Role, ip_of};
use crate::kernel::descriptors::FileId;
use crate::kernel::{Kernel, Outcome, fail};

const LARGEST: usize = 65_507;
/// What Linux counts for a datagram besides its bytes, about.
const OVERHEAD: usize = 768;

/// The datagrams that wait to be read, each with its sender.
#[derive(Default)]
pub(super) struct Inbox {
    datagrams: VecDeque<(SocketAddrV4, Vec<u8>)>,
    bytes: usize,
}

impl Inbox {
    pub fn is_empty(&self) -> bool {
        self.datagrams.is_empty()
    }

    pub fn push(&mut self, from: SocketAddrV4, bytes: Vec<u8>) {
        self.bytes += bytes.len() + OVERHEAD;
        self.datagrams.push_back((from, bytes));
    }

    pub fn next(&mut self, is_peek: bool) -> Option<(SocketAddrV4, Vec<u8>)> {
        if is_peek {
            return self.datagrams.front().cloned();
        }
        self.datagrams.pop_front().inspect(|(_, bytes)| self.bytes -= bytes.len() + OVERHEAD)
    }
}

impl Kernel<'_> {
    pub(super) fn send_datagram(&mut self, id: FileId, to: SocketAddrV4, bytes: Vec<u8>) -> Outcome {
        let length = bytes.len();
        if length > LARGEST {
            return fail(libc::EMSGSIZE);
        } else if to.port() == 0 {
            return fail(libc::EINVAL);
        }
        match self.route(id, to)? {
            (Destination::Here, from) => self.deliver(from, *to.ip(), to.port(), bytes),
            (Destination::Peer(peer), from) => {
                self.devices()?.send(peer, Ports { from: from.port(), to: to.port() }, bytes)
            }
        }
        Ok(length as i64)
    }

    pub fn on_datagram(&mut self, from: PeerId, ports: Ports, bytes: Vec<u8>) {
        self.deliver(SocketAddrV4::new(ip_of(from), ports.from), ip_of(self.own.me), ports.to, bytes);
    }

    /// It is lost unless a socket is there, and has room.
    fn deliver(&mut self, from: SocketAddrV4, ip: Ipv4Addr, port: u16, bytes: Vec<u8>) {
        let Some(&id) = self.own.net.datagram_sockets.get(&port) else { return };
        let Ok(socket) = self.own.descriptors.socket(id) else { return };
        let is_wanted = socket.is_at(ip) && socket.remote.is_none_or(|remote| remote == from);
        if let Role::Udp(inbox) = &mut socket.role
            && is_wanted
            && inbox.bytes < socket.options.receive_buffer()
        {
            inbox.push(from, bytes);
            self.notify(id);
        }
    }
}
