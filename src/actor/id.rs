//! Names of things: peers, operations, keys and stored values.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::num::NonZeroU64;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::naming::present_name;

/// A peer's address.
///
/// Emulated peers are numbered from 0 in the order in which they first start. On a real network
/// the number stands for a socket address, so a protocol should not read meaning into it. In the
/// words of a [`Violation`](crate::Violation), it prints as the peer's name in the user's files.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct PeerId(u64);

impl PeerId {
    /// Emulated servers are numbered from here, above every emulated peer.
    const FIRST_SERVER: u64 = 1 << 31;
    const SERVERS: u64 = 1 << 16;
    /// Marks a number whose lower bits are an IPv4 address and a port.
    const SOCKET: u64 = 1 << 48;
    /// The first byte of emulated peers' socket addresses. It is reserved, so no real host has it.
    const EMULATED_NETWORK: u32 = 240;
    const EMULATED_PORT: u16 = 7000;

    /// The peer with this number.
    #[inline]
    pub const fn new(number: u64) -> Self {
        Self(number)
    }

    /// The peer's number.
    #[inline]
    pub const fn number(self) -> u64 {
        self.0
    }

    pub(crate) fn without_port(self) -> u64 {
        if self.0 & Self::SOCKET == 0 { self.0 } else { self.0 & !0xffff }
    }

    /// The address of an emulated server; see [`Protocol::servers`](crate::Protocol::servers).
    pub const fn server(index: u16) -> Self {
        Self(Self::FIRST_SERVER + index as u64)
    }

    /// The peer that converts to this socket address, if it is one of IPv4.
    ///
    /// ```
    /// use std::net::SocketAddr;
    ///
    /// let peer = peerlab::PeerId::new(7);
    /// assert_eq!(SocketAddr::from(peer).to_string(), "240.0.0.7:7000");
    /// assert_eq!(peerlab::PeerId::from_socket(peer.into()), Some(peer));
    /// ```
    pub fn from_socket(address: SocketAddr) -> Option<Self> {
        let SocketAddr::V4(address) = address else { return None };
        let (ip, port) = (address.ip().to_bits(), address.port());
        Some(match port.checked_sub(Self::EMULATED_PORT) {
            Some(high) if ip >> 24 == Self::EMULATED_NETWORK => Self(u64::from(high) << 24 | u64::from(ip & 0xff_ffff)),
            _ => Self::at(address),
        })
    }

    pub(crate) fn at(address: SocketAddrV4) -> Self {
        Self(Self::SOCKET | u64::from(address.ip().to_bits()) << 16 | u64::from(address.port()))
    }

    pub(crate) fn address(self) -> Option<SocketAddrV4> {
        let address = SocketAddrV4::new(Ipv4Addr::from_bits((self.0 >> 16) as u32), self.0 as u16);
        (Self::at(address) == self).then_some(address)
    }

    #[inline]
    pub(crate) fn server_index(self) -> Option<u64> {
        self.0.checked_sub(Self::FIRST_SERVER).filter(|&index| index < Self::SERVERS)
    }

    #[inline]
    pub(crate) fn is_server(self) -> bool {
        self.server_index().is_some()
    }
}

impl From<u64> for PeerId {
    fn from(number: u64) -> Self {
        Self(number)
    }
}

/// A node's real address, or one that is made up for an emulated peer.
impl From<PeerId> for SocketAddr {
    fn from(peer: PeerId) -> Self {
        let ip = Ipv4Addr::from_bits(PeerId::EMULATED_NETWORK << 24 | peer.0 as u32 & 0xff_ffff);
        let made_up = SocketAddrV4::new(ip, PeerId::EMULATED_PORT.wrapping_add((peer.0 >> 24) as u16));
        peer.address().unwrap_or(made_up).into()
    }
}

impl fmt::Display for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.server_index(), self.address()) {
            (Some(index), _) => write!(f, "server-{index}"),
            (_, Some(address)) => address.fmt(f),
            _ if let Some(name) = present_name(self.number()) => name.fmt(f),
            _ => self.0.fmt(f),
        }
    }
}

impl fmt::Debug for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Names one operation of a workload, such as a single lookup.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct OpId(NonZeroU64);

impl OpId {
    /// The id carries its workload, so that a message can be charged to it without a look-up.
    pub(crate) const WORKLOADS: usize = 256;

    #[inline]
    pub(crate) fn new(index: usize, workload: usize) -> Self {
        Self(NonZeroU64::MIN.saturating_add((index * Self::WORKLOADS + workload) as u64))
    }

    /// The operation's place in the order of issue.
    #[inline]
    pub fn index(self) -> usize {
        (self.0.get() - 1) as usize / Self::WORKLOADS
    }

    #[inline]
    pub(crate) fn workload(self) -> usize {
        (self.0.get() - 1) as usize % Self::WORKLOADS
    }
}

impl fmt::Debug for OpId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "op{}", self.index())
    }
}

/// What an operation is about: a place in a key space, or the name of some content.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Key(pub u64);

impl Key {
    /// One of the keys that all workloads of a run share.
    pub(crate) fn of_rank(salt: u64, rank: usize) -> Self {
        Self(super::mix(salt, rank as u64))
    }
}

/// A stored text. Clones share one allocation.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Value(Arc<str>);

impl Value {
    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}
