//! The ends of connections that each peer has.

use std::collections::VecDeque;

use super::end::End;
use super::ends::Ends;
use crate::actor::{Connection, ConnectionTable, PeerId, SendError, Time, prefetch, prefetch_start};
use crate::network::Transport;
use crate::runtime::event::Event;
use crate::runtime::packet::{Content, Flight, Packet};

/// Those of one shard. It stays empty unless the protocol uses connections.
pub(in crate::runtime) struct ConnectionLayer {
    transport: Option<Transport>,
    /// By slot.
    pub tables: Vec<Connections>,
    /// What the running peer's protocol is yet to be told.
    pub upcalls: VecDeque<Event>,
}

impl ConnectionLayer {
    pub fn new(transport: Option<Transport>) -> Self {
        Self { transport, tables: Vec::new(), upcalls: VecDeque::new() }
    }

    /// Gives a new life an empty table.
    pub fn renew(&mut self, slot: usize, life: u32) {
        if let Some(transport) = self.transport {
            self.tables.resize_with(self.tables.len().max(slot + 1), || Connections::new(transport, 0));
            self.tables[slot] = Connections::new(transport, life);
        }
    }

    /// Asks for the end that a packet is for.
    pub fn prefetch_for(&self, slot: u32, packet: &Packet) {
        let is_presumed = matches!(packet.content, Content::Data(Flight { is_presumed: true, .. }));
        let needed = if is_presumed { End::FOR_EXPECTED } else { size_of::<End>() };
        if let Some(end) = self.tables.get(slot as usize).and_then(|table| table.ends.address_of(packet.connection)) {
            prefetch_start(end, needed);
        }
    }

    /// What a handler that runs at this true time sees of the connections of its `slot`, if the protocol uses any.
    #[inline(always)]
    pub fn for_handler(&mut self, slot: u32, now: Time) -> Option<&mut (dyn ConnectionTable + 'static)> {
        let table = self.tables.get_mut(slot as usize)?;
        table.now = now;
        Some(table)
    }

    /// How many messages wait at the ends.
    pub fn messages(&self) -> usize {
        self.tables.iter().flat_map(|table| table.ends.iter()).map(|end| end.messages()).sum()
    }
}

/// The ends that one life of a peer has.
pub(in crate::runtime) struct Connections {
    pub(super) transport: Transport,
    pub(super) life: u32,
    dials: u32,
    /// That of the handler that is running.
    now: Time,
    pub(super) ends: Ends,
    /// Whether the timer is set that looks for silent ends.
    pub(super) is_keeping_alive: bool,
    /// The one whose message is being handled.
    pub current: Option<Connection>,
}

impl Connections {
    fn new(transport: Transport, life: u32) -> Self {
        Self {
            transport,
            life,
            dials: 0,
            now: Time::ZERO,
            ends: Ends::default(),
            is_keeping_alive: false,
            current: None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// An end as it is now.
    #[inline(always)]
    fn caught_up(&mut self, connection: Connection) -> Option<(&mut End, &Transport)> {
        let end = self.ends.get_mut(connection)?;
        end.catch_up(self.now, &self.transport);
        Some((end, &self.transport))
    }

    /// In order.
    pub fn all(&self) -> Vec<Connection> {
        self.ends.select(|_| true)
    }

    /// From now on the other twin dials.
    pub fn swap_twins(&mut self) {
        self.dials ^= Connection::SECOND_TWIN;
    }
}

impl ConnectionTable for Connections {
    fn add_outbound(&mut self, peer: PeerId) -> Connection {
        self.dials = self.dials.wrapping_add(1);
        self.ends.insert(End::dialling(Connection::outbound(peer, self.life, self.dials), &self.transport))
    }

    fn reserve(&mut self, connection: Connection, bytes: usize) -> Result<u32, SendError> {
        self.caught_up(connection).map_or(Err(SendError::Closed), |(end, transport)| end.reserve(bytes, transport))
    }

    fn prefetch(&self, connection: Connection) {
        self.ends.address_of(connection).into_iter().for_each(prefetch);
    }

    fn backlog(&mut self, connection: Connection) -> Option<usize> {
        self.caught_up(connection)?.0.backlog()
    }

    fn is_writable(&mut self, connection: Connection) -> bool {
        self.caught_up(connection).is_some_and(|(end, transport)| end.is_writable(transport))
    }

    fn shut_down(&mut self, connection: Connection) -> bool {
        let end = self.ends.get_mut(connection).filter(|end| !end.is_given_up);
        end.is_some_and(|end| !std::mem::replace(&mut end.is_shut_down, true))
    }

    fn give_up(&mut self, connection: Connection) -> bool {
        self.ends.get_mut(connection).is_some_and(|end| !std::mem::replace(&mut end.is_given_up, true))
    }

    fn tag(&self, connection: Connection) -> u32 {
        self.ends.get(connection).map_or(0, |end| end.tag)
    }

    fn current(&self) -> Option<Connection> {
        self.current
    }
}
