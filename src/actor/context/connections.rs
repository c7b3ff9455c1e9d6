//! A handler's connections.

use super::Context;
use crate::actor::effect::push_in_place;
use crate::actor::{Connection, ConnectionTable, Effect, Order, PeerId, Protocol, SendError, Timeouts};

/// # Connections
///
/// All of these but [`connection`](Self::connection) stop the run unless the protocol
/// sets [`Protocol::USES_CONNECTIONS`].
impl<P: Protocol> Context<'_, P> {
    /// Begins to connect to `peer`. [`Protocol::on_connection`] is told how that ends. Messages can
    /// be sent at once, and wait for the handshake.
    pub fn dial(&mut self, peer: PeerId) -> Connection {
        self.dial_tagged(peer, 0)
    }

    /// Dials with a number that stands for TCP's ports. It is for `peerlab-tokio`, and no real socket carries it.
    #[doc(hidden)]
    pub fn dial_tagged(&mut self, peer: PeerId, tag: u32) -> Connection {
        let connection = self.table().add_outbound(peer);
        self.order(connection, Order::Dial(tag));
        connection
    }

    /// Gives one end timeouts of its own.
    #[doc(hidden)]
    pub fn set_timeouts(&mut self, connection: Connection, timeouts: Timeouts) {
        self.order(connection, Order::SetTimeouts(Box::new(timeouts)));
    }

    /// That number, of a connection that this peer is offered.
    #[doc(hidden)]
    pub fn tag_of(&mut self, connection: Connection) -> u32 {
        self.table().tag(connection)
    }

    /// Sends a message that arrives once and in order, unless the connection breaks first. A buffer
    /// that is not yet full takes a message of any size.
    pub fn send_on(&mut self, connection: Connection, message: P::Message) -> Result<(), SendError> {
        let size = self.resources.kinds.measure(&message);
        let reserved = self.table().reserve(connection, size.bytes);
        match reserved {
            Ok(reserved) => {
                let (message, op) = (self.payloads.messages.insert(message), self.op);
                let send = || Order::Send { message, op, reserved, measured: Some(size) };
                push_in_place(self.effects, || Effect::OnConnection(connection, send()));
            }
            Err(SendError::Full) => self.order(connection, Order::PushedBack),
            Err(_) => {}
        }
        reserved.map(drop)
    }

    /// Asks the processor for what a send on `connection` will need, as [`prefetch`](crate::prefetch) does. It changes
    /// nothing, but a handler that calls it for several connections before it sends on them waits for memory only once.
    pub fn prefetch_connection(&mut self, connection: Connection) {
        self.table().prefetch(connection);
    }

    /// The bytes that have been sent on a connection and not yet acknowledged, unless it is closed.
    pub fn backlog(&mut self, connection: Connection) -> Option<usize> {
        self.table().backlog(connection)
    }

    /// Whether a socket would take more now: its buffer tunes itself to about three congestion windows. If not,
    /// [`Writable`](crate::ConnectionEvent::Writable) follows. A protocol that keeps its own queue until then can
    /// still reorder or drop what waits.
    pub fn is_writable(&mut self, connection: Connection) -> bool {
        self.table().is_writable(connection)
    }

    /// Half-closes a connection: this peer sends no more on it, but goes on receiving. Once both ends have
    /// done so, each is told that it is closed.
    pub fn shut_down(&mut self, connection: Connection) {
        if self.table().shut_down(connection) {
            self.order(connection, Order::ShutDown);
        }
    }

    /// Ends a connection once all that was sent on it has arrived. This peer hears no more of it.
    /// A leave closes all of a peer's connections.
    pub fn close(&mut self, connection: Connection) {
        if self.table().give_up(connection) {
            self.order(connection, Order::Close);
        }
    }

    /// Ends a connection now, and drops what is on its way. This peer hears no more of it.
    pub fn reset(&mut self, connection: Connection) {
        if self.table().give_up(connection) {
            self.order(connection, Order::Reset);
        }
    }

    /// In [`Protocol::on_message`]: the connection that the message came by, unless it is a datagram.
    pub fn connection(&self) -> Option<Connection> {
        self.connections.as_ref()?.current()
    }

    fn table(&mut self) -> &mut dyn ConnectionTable {
        let table = self.connections.as_deref_mut().filter(|_| P::USES_CONNECTIONS);
        table.expect("a protocol that uses connections must say so, with `const USES_CONNECTIONS: bool = true;`")
    }

    #[inline(always)]
    fn order(&mut self, connection: Connection, order: Order) {
        push_in_place(self.effects, || Effect::OnConnection(connection, order));
    }
}
