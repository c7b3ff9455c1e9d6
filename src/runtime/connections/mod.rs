//! Connections: ordered, reliable messages, modelled by the flight and not by the packet.
//!
//! Each [`End`] is a state machine. `orders` gives it what its protocol asks for, and `carrying` takes
//! its packets across the network.

mod carrying;
mod end;
mod half_open;
mod inbox;
mod orders;
mod packet;
mod window;

use rustc_hash::FxHashMap;

use crate::actor::{Connection, ConnectionTable, PeerId, SendError, prefetch};
use crate::network::Transport;
use end::End;
pub(super) use end::Output;
pub(super) use half_open::half_open_links;
pub(super) use orders::Parting;
pub(crate) use packet::{Cargo, Content, Flight, Leg, Packet, Parcel};

/// The ends that one life of a peer has.
pub(crate) struct Connections {
    transport: Transport,
    life: u32,
    dials: u32,
    ends: FxHashMap<Connection, Box<End>>,
    /// Whether the timer is set that looks for silent ends.
    is_keeping_alive: bool,
    /// The one whose message is being handled.
    pub current: Option<Connection>,
}

impl Connections {
    pub fn new(transport: Transport, life: u32) -> Self {
        Self { transport, life, dials: 0, ends: FxHashMap::default(), is_keeping_alive: false, current: None }
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// Asks the processor for an end.
    #[inline]
    pub fn prefetch(&self, connection: Connection) {
        self.ends.get(&connection).into_iter().for_each(|end| prefetch::<End>(end));
    }

    /// How many messages its ends hold.
    pub fn messages(&self) -> usize {
        self.ends.values().map(|end| end.messages()).sum()
    }
}

impl ConnectionTable for Connections {
    fn add_outbound(&mut self, peer: PeerId) -> Connection {
        self.dials = self.dials.wrapping_add(1);
        let connection = Connection::outbound(peer, self.life, self.dials);
        self.ends.insert(connection, Box::new(End::new(true, &self.transport)));
        connection
    }

    fn reserve(&mut self, connection: Connection, bytes: usize) -> Result<u32, SendError> {
        self.ends.get_mut(&connection).ok_or(SendError::Closed)?.reserve(bytes, &self.transport)
    }

    fn backlog(&self, connection: Connection) -> Option<usize> {
        self.ends.get(&connection)?.backlog()
    }

    fn give_up(&mut self, connection: Connection) -> bool {
        self.ends.get_mut(&connection).is_some_and(|end| !std::mem::replace(&mut end.is_given_up, true))
    }

    fn current(&self) -> Option<Connection> {
        self.current
    }
}
