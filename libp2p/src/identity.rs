//! Which libp2p identity and address each peer of a run has.

use std::cell::{Cell, RefCell};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, OnceLock};

use libp2p_core::multiaddr::{Multiaddr, Protocol};
use libp2p_identity::{Keypair, PeerId};
use peerlab::{PeerId as Address, Rng};
use rand::RngExt;
use rustc_hash::FxHashMap;

use crate::links::lock;

thread_local! {
    /// Of the run whose handlers this thread has.
    static SEED: Cell<u64> = const { Cell::new(0) };
    static IDS: RefCell<FxHashMap<Address, PeerId>> = RefCell::default();
    static OF_THIS_RUN: Addresses = Addresses::default();
}

type Addresses = Arc<Mutex<FxHashMap<PeerId, Address>>>;

/// The observer's has those of all runs. A peer has statics of its own, and is given its run's.
static ADDRESSES: OnceLock<Addresses> = OnceLock::new();

/// The peer of the run that has this identity: to name it in an answer, or to find it in a view.
pub fn address_of(id: &PeerId) -> Option<Address> {
    lock(ADDRESSES.get()?).get(id).copied()
}

/// Gives what a peer must call before it can use [`address_of`].
pub(crate) fn introduction() -> impl FnOnce() {
    let addresses = OF_THIS_RUN.with(Arc::clone);
    || _ = ADDRESSES.set(addresses)
}

pub(crate) fn set_seed(seed: u64) {
    SEED.set(seed);
}

/// Notes an identity that a swarm has, whoever made it.
pub(crate) fn register(id: PeerId, address: Address) {
    lock(ADDRESSES.get_or_init(Addresses::default)).insert(id, address);
    OF_THIS_RUN.with(|addresses| lock(addresses).insert(id, address));
    IDS.with_borrow_mut(|ids| ids.insert(address, id));
}

/// It is the same in every life, as a key that is kept in a file would be.
pub(crate) fn keypair_of(address: Address) -> Keypair {
    let secret: [u8; 32] = Rng::new(Rng::new(SEED.get()).bits() ^ address.number()).random();
    Keypair::ed25519_from_bytes(secret).expect("any 32 bytes are a key")
}

pub(crate) fn id_of(address: Address) -> PeerId {
    IDS.with_borrow(|ids| ids.get(&address).copied()).unwrap_or_else(|| {
        let id = keypair_of(address).public().to_peer_id();
        register(id, address);
        id
    })
}

pub(crate) fn multiaddr_of(address: Address) -> Multiaddr {
    let socket = SocketAddr::from(address);
    Multiaddr::from(socket.ip()).with(Protocol::Tcp(socket.port()))
}

/// The socket that `address` names, if it is one of TCP.
pub(crate) fn socket_in(address: &Multiaddr) -> Option<SocketAddr> {
    match address.iter().collect::<Vec<_>>()[..] {
        [ref ip, Protocol::Tcp(port)] | [ref ip, Protocol::Tcp(port), Protocol::P2p(_)] => match *ip {
            Protocol::Ip4(ip) => Some((ip, port).into()),
            Protocol::Ip6(ip) => Some((ip, port).into()),
            _ => None,
        },
        _ => None,
    }
}

/// The peer at `socket`, unless that is an address of the real world.
pub(crate) fn emulated_at(socket: SocketAddr) -> Option<Address> {
    Address::from_socket(socket).filter(|&address| address < Address::server(0))
}
