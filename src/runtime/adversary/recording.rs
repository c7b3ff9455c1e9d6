//! The old messages that an adversary can replay.

use crate::actor::{Connection, ConnectionTable, Effect, Kinds, Order, PayloadId, PeerId, Rng};
use crate::runtime::states::{AnyMessage, States};

const MOST_MESSAGES: usize = 64;

/// A peer, and the connection to it unless it is reached by datagram.
type Route = (PeerId, Option<Connection>);

/// A uniform sample of all that the peer has sent and heard, each with where it went or came from.
#[derive(Default)]
pub(in crate::runtime) struct Recording {
    messages: Vec<(Box<dyn AnyMessage>, Route)>,
    offered: usize,
    latest: Option<Route>,
}

impl Recording {
    pub fn offer(&mut self, message: PayloadId, route: Route, states: &mut dyn States, rng: &mut Rng) {
        (self.offered, self.latest) = (self.offered + 1, Some(route));
        let place = if self.offered > MOST_MESSAGES { rng.index(self.offered) } else { self.messages.len() };
        if place < MOST_MESSAGES {
            let copy = states.copy_message(message);
            self.messages.push((states.take_message(copy), route));
            if self.messages.len() > MOST_MESSAGES {
                self.messages.swap_remove(place);
            }
        }
    }

    /// Sends one of them, to its own peer or to the latest one. It takes the other if a connection has closed.
    pub fn replay(
        &mut self,
        states: &mut dyn States,
        kinds: &Kinds,
        mut table: Option<&mut dyn ConnectionTable>,
        rng: &mut Rng,
    ) -> Option<Effect> {
        let latest = self.latest?;
        let (kept, route) = self.messages.swap_remove(rng.index(self.messages.len()));
        let message = states.put_message(kept);
        let copy = states.copy_message(message);
        self.messages.push((states.take_message(copy), route));
        let (bytes, mut routes) = (states.measure(message, kinds).bytes, [route, latest]);
        rng.shuffle(&mut routes);
        let send = routes.into_iter().find_map(|(to, connection)| {
            let Some(connection) = connection else { return Some(Effect::Send { to, message, op: None }) };
            let reserved = table.as_mut()?.reserve(connection, bytes).ok()?;
            Some(Effect::OnConnection(connection, Order::Send { message, op: None, reserved, measured: None }))
        });
        if send.is_none() {
            states.drop_message(message);
        }
        send
    }
}
