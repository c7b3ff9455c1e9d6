//! Sockets of IPv4. Those of UDP are peerlab's datagrams, and those of TCP its connections.

mod datagrams;
mod messages;
mod names;
mod netlink;
mod options;
mod streams;

use std::collections::{BTreeMap, VecDeque};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};

use peerlab::{Connection, PeerId, Rng};

use super::descriptors::{Descriptors, FileId, Kind};
use super::threads::Wait;
use super::{Kernel, Outcome, fail, not_emulated};
use crate::machine::{Address, Args};
use datagrams::Inbox;
use options::Options;
pub(crate) use streams::Piece;
use streams::Stream;

const EPHEMERAL: std::ops::Range<u16> = 32_768..61_000;
const ANYWHERE: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, 0);

#[derive(Clone, Copy, Default)]
pub(crate) struct Ports {
    pub from: u16,
    pub to: u16,
}

pub(super) struct Net {
    /// By port.
    datagram_sockets: BTreeMap<u16, FileId>,
    listeners: BTreeMap<u16, FileId>,
    streams: BTreeMap<Connection, FileId>,
    last_port: u16,
    /// The bootstrap service's answer, once it has been asked and until that is read.
    contacts: Option<Option<Vec<PeerId>>>,
    /// The guest's end of the stream from the host.
    control: Option<FileId>,
}

pub(super) struct Socket {
    /// Its port is 0 until it is bound.
    local: SocketAddrV4,
    remote: Option<SocketAddrV4>,
    options: Options,
    role: Role,
}

enum Role {
    Udp(Inbox),
    Netlink(Inbox),
    /// Of TCP, and neither listening nor connected.
    Fresh,
    /// With the streams that wait to be accepted.
    Listening(VecDeque<FileId>),
    Stream(Stream),
}

impl Net {
    pub fn new(rng: &mut Rng) -> Self {
        let (datagram_sockets, listeners, streams, contacts, control) = Default::default();
        let last_port = EPHEMERAL.start + rng.index(EPHEMERAL.len()) as u16;
        Self { datagram_sockets, listeners, streams, last_port, contacts, control }
    }

    fn free_port(&mut self) -> Outcome<u16> {
        for _ in EPHEMERAL {
            self.last_port =
                Some(self.last_port + 1).filter(|port| EPHEMERAL.contains(port)).unwrap_or(EPHEMERAL.start);
            if !self.datagram_sockets.contains_key(&self.last_port) && !self.listeners.contains_key(&self.last_port) {
                return Ok(self.last_port);
            }
        }
        fail(libc::EADDRINUSE)
    }
}

impl Socket {
    fn kind(local: SocketAddrV4, remote: Option<SocketAddrV4>, role: Role) -> Kind {
        Kind::Socket(Box::new(Self { local, remote, options: Options::default(), role }))
    }

    pub fn readiness(&self) -> i32 {
        match &self.role {
            Role::Udp(inbox) | Role::Netlink(inbox) => {
                libc::EPOLLOUT | if inbox.is_empty() { 0 } else { libc::EPOLLIN }
            }
            Role::Fresh => libc::EPOLLOUT | libc::EPOLLHUP,
            Role::Listening(waiting) if waiting.is_empty() => 0,
            Role::Listening(_) => libc::EPOLLIN,
            Role::Stream(stream) => stream.readiness(),
        }
    }

    /// Whether it takes what is sent to this address of its host.
    fn is_at(&self, ip: Ipv4Addr) -> bool {
        self.local.ip().is_unspecified() || *self.local.ip() == ip
    }
}

impl Descriptors {
    fn socket(&mut self, id: FileId) -> Outcome<&mut Socket> {
        if let Kind::Socket(socket) = &mut self.files[id].kind { Ok(socket) } else { fail(libc::ENOTSOCK) }
    }

    fn socket_at(&mut self, descriptor: i32) -> Outcome<(FileId, &mut Socket)> {
        let id = self.id(descriptor)?;
        Ok((id, self.socket(id)?))
    }
}

fn ip_of(peer: PeerId) -> Ipv4Addr {
    let SocketAddr::V4(address) = peer.into() else { unreachable!("peers have addresses of IPv4") };
    *address.ip()
}

/// The peer at an address, if it is of the emulated network.
pub(crate) fn peer_at(ip: Ipv4Addr) -> Option<PeerId> {
    Some(PeerId::new((ip.to_bits() & 0xff_ffff).into())).filter(|&peer| ip_of(peer) == ip)
}

fn address_at(place: Address) -> Outcome<SocketAddrV4> {
    if place.read::<u16>() != libc::AF_INET as u16 {
        return fail(libc::EAFNOSUPPORT);
    }
    let address: libc::sockaddr_in = place.read();
    Ok(SocketAddrV4::new(Ipv4Addr::from_bits(u32::from_be(address.sin_addr.s_addr)), u16::from_be(address.sin_port)))
}

/// As a `sockaddr_in`.
fn bytes_of(address: SocketAddrV4) -> Vec<u8> {
    [&(libc::AF_INET as u16).to_le_bytes()[..], &address.port().to_be_bytes(), &address.ip().octets(), &[0; 8]].concat()
}

/// Writes as much as the length at `length` has room for, and puts the whole length there.
fn write_sized(bytes: &[u8], place: Address, length: Address) {
    if place != Address::NULL {
        place.fill(&bytes[..bytes.len().min(length.read::<u32>() as usize)]);
        length.write(bytes.len() as u32);
    }
}

fn port_in_use<T>(options: &Options) -> Outcome<T> {
    if options.shares_port() { not_emulated("`SO_REUSEPORT` for several receivers") } else { fail(libc::EADDRINUSE) }
}

/// Where a packet goes.
enum Destination {
    Here,
    Peer(PeerId),
}

impl Kernel<'_> {
    pub(super) fn socket(&mut self, args: Args) -> Outcome {
        self.devices()?;
        let role = match (args.int(0), args.int(1) & 0xf, args.int(2)) {
            (libc::AF_INET, libc::SOCK_DGRAM, 0 | libc::IPPROTO_UDP) => Role::Udp(Inbox::default()),
            (libc::AF_INET, libc::SOCK_STREAM, 0 | libc::IPPROTO_TCP) => Role::Fresh,
            (libc::AF_NETLINK, _, libc::NETLINK_ROUTE) => Role::Netlink(Inbox::default()),
            (libc::AF_INET6, ..) => return fail(libc::EAFNOSUPPORT),
            (family, kind, protocol) => {
                return not_emulated(format_args!("a socket of family {family}, type {kind} and protocol {protocol}"));
            }
        };
        Ok(self.own.descriptors.open(Socket::kind(ANYWHERE, None, role), libc::O_RDWR | args.int(1) & libc::O_NONBLOCK))
    }

    pub(super) fn bind(&mut self, args: Args) -> Outcome {
        let (id, socket) = self.own.descriptors.socket_at(args.int(0))?;
        match socket.role {
            Role::Netlink(_) => Ok(0),
            _ if socket.local.port() != 0 => fail(libc::EINVAL),
            _ => self.bind_to(id, address_at(args.at(1))?).map(|_| 0),
        }
    }

    /// Gives its address. One that is bound already keeps that.
    fn bind_to(&mut self, id: FileId, mut address: SocketAddrV4) -> Outcome<SocketAddrV4> {
        let (socket, net, ip) = (self.own.descriptors.socket(id)?, &mut self.own.net, *address.ip());
        if socket.local.port() != 0 {
            return Ok(socket.local);
        } else if !(ip.is_unspecified() || ip.is_loopback() || ip == ip_of(self.own.me)) {
            return fail(libc::EADDRNOTAVAIL);
        } else if address.port() == 0 {
            address.set_port(net.free_port()?);
        }
        match socket.role {
            Role::Udp(_) if *net.datagram_sockets.entry(address.port()).or_insert(id) != id => {
                return port_in_use(&socket.options);
            }
            Role::Fresh if net.listeners.contains_key(&address.port()) && !socket.options.shares_port() => {
                return fail(libc::EADDRINUSE);
            }
            _ => socket.local = address,
        }
        Ok(address)
    }

    /// Where what a socket sends `to` an address goes, and whom that is from. It binds the socket if need be.
    fn route(&mut self, id: FileId, to: SocketAddrV4) -> Outcome<(Destination, SocketAddrV4)> {
        let (mut from, own, ip) = (self.bind_to(id, ANYWHERE)?, ip_of(self.own.me), *to.ip());
        let destination = match peer_at(ip) {
            _ if ip.is_loopback() || ip.is_unspecified() || ip == own => Destination::Here,
            _ if ip.is_broadcast() && !self.own.descriptors.socket(id)?.options.may_broadcast() => {
                return fail(libc::EACCES);
            }
            _ if ip.is_broadcast() => return not_emulated("multicast or broadcast"),
            Some(_) if from.ip().is_loopback() => return fail(libc::EINVAL),
            Some(peer) => Destination::Peer(peer),
            None => return fail(libc::ENETUNREACH),
        };
        if from.ip().is_unspecified() {
            from.set_ip(if ip.is_loopback() || ip.is_unspecified() { Ipv4Addr::LOCALHOST } else { own });
        }
        Ok((destination, from))
    }

    pub(super) fn connect(&mut self, args: Args) -> Outcome {
        let (id, socket) = self.own.descriptors.socket_at(args.int(0))?;
        match socket.role {
            Role::Netlink(_) => Ok(0),
            Role::Udp(_) => {
                let to = address_at(args.at(1))?;
                let (_, from) = self.route(id, to)?;
                let socket = self.own.descriptors.socket(id)?;
                (socket.local, socket.remote) = (from, Some(to));
                Ok(0)
            }
            _ => self.connect_stream(id, address_at(args.at(1))?),
        }
    }

    pub(super) fn name_of(&mut self, args: Args, is_remote: bool) -> Outcome {
        let (_, socket) = self.own.descriptors.socket_at(args.int(0))?;
        let name = match (&socket.role, socket.remote) {
            (Role::Netlink(_), _) => netlink::ADDRESS.to_vec(),
            (Role::Stream(stream), _) if is_remote && !stream.is_connected() => return fail(libc::ENOTCONN),
            (_, Some(remote)) if is_remote => bytes_of(remote),
            (_, None) if is_remote => return fail(libc::ENOTCONN),
            _ => bytes_of(socket.local),
        };
        write_sized(&name, args.at(1), args.at(2));
        Ok(0)
    }

    /// What a call does that cannot go on yet: it fails, or waits as long as the socket's `option` allows.
    fn would_block<T>(&mut self, id: FileId, flags: i32, option: i32) -> Outcome<T> {
        if self.own.descriptors.files[id].flags & libc::O_NONBLOCK == 0 && flags & libc::MSG_DONTWAIT == 0 {
            let timeout = self.own.descriptors.socket(id)?.options.timeout(option);
            self.wait(Wait::Descriptors, timeout)?;
        }
        fail(libc::EAGAIN)
    }

    pub(super) fn close_socket(&mut self, id: FileId, socket: Socket) -> Outcome<()> {
        self.own.net.control.take_if(|control| *control == id);
        match socket.role {
            Role::Udp(_) => _ = self.own.net.datagram_sockets.remove(&socket.local.port()),
            Role::Listening(waiting) => {
                self.own.net.listeners.remove(&socket.local.port());
                for id in waiting {
                    self.own.descriptors.socket(id)?.options.reset_on_close();
                    self.release(id)?;
                }
            }
            Role::Stream(stream) => self.close_stream(&stream, socket.options.resets_on_close())?,
            Role::Fresh | Role::Netlink(_) => {}
        }
        Ok(())
    }
}
