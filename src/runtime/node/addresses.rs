//! Where a node may send.

use std::net::SocketAddrV4;

/// A node on loopback talks to nothing else, whatever addresses its messages name.
pub(crate) fn can_reach(from: SocketAddrV4, to: SocketAddrV4) -> bool {
    is_single_host(to) && to.port() != 0 && from.ip().is_loopback() == to.ip().is_loopback()
}

pub(crate) fn is_single_host(address: SocketAddrV4) -> bool {
    !(address.ip().is_unspecified() || address.ip().is_multicast() || address.ip().is_broadcast())
}
