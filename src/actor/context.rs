//! A handler's only way to reach the world.

use super::effect::{Effect, push_in_place};
use super::{
    Answer, Connection, ConnectionTable, Duration, Key, Kinds, OpId, Order, Payloads, PeerId, Protocol, Resources, Rng,
    SendError, Time,
};

/// What a handler can know and do.
///
/// Messages and timers belong to the operation of the event being handled, and pass it on to
/// whatever they cause. That is how results know an operation's cost.
pub struct Context<'a, P: Protocol> {
    pub(crate) me: PeerId,
    pub(crate) life: u32,
    pub(crate) now: Time,
    pub(crate) op: Option<OpId>,
    pub(crate) settings: &'a P::Settings,
    pub(crate) neighbours: &'a [PeerId],
    pub(crate) rng: &'a mut Rng,
    pub(crate) effects: &'a mut Vec<Effect>,
    pub(crate) payloads: &'a mut Payloads<P::Message, P::Timer>,
    pub(crate) resources: &'a mut Resources,
    /// Absent unless the protocol uses connections.
    pub(crate) connections: Option<&'a mut (dyn ConnectionTable + 'static)>,
}

impl<'a, P: Protocol> Context<'a, P> {
    /// This peer's address.
    pub fn me(&self) -> PeerId {
        self.me
    }

    /// The number of this peer's life, which is higher after each restart: see [`Start::life`](super::Start::life).
    pub fn life(&self) -> u32 {
        self.life
    }

    /// The time on this peer's own clock, which a fault can make drift.
    pub fn now(&self) -> Time {
        self.now
    }

    /// The protocol's settings, with any that this peer's class of hosts overrides.
    pub fn settings(&self) -> &'a P::Settings {
        self.settings
    }

    /// Under [`Footing::Graph`](super::Footing::Graph), this peer's neighbours in ascending
    /// order, whether or not they are up. Otherwise none.
    pub fn neighbours(&self) -> &'a [PeerId] {
        self.neighbours
    }

    /// This peer's own random numbers.
    pub fn rng(&mut self) -> &mut Rng {
        self.rng
    }

    /// Sends a datagram. One that a peer sends to itself crosses the network like any other.
    #[inline]
    pub fn send(&mut self, to: PeerId, message: P::Message) {
        let (message, op) = (self.payloads.messages.insert(message), self.op);
        push_in_place(self.effects, || Effect::Send { to, message, op, is_copy: false });
    }

    /// Does as a [`send`](Self::send) to each of `peers` does, and says how many they were. The message is kept and
    /// measured only once, so it must hold no bytes that a fault could corrupt.
    #[inline]
    pub(crate) fn send_to_each(&mut self, peers: impl IntoIterator<Item = PeerId>, message: P::Message) -> usize {
        let (mut peers, op) = (peers.into_iter(), self.op);
        let Some(first) = peers.next() else { return 0 };
        let Some(second) = peers.next() else {
            self.send(first, message);
            return 1;
        };
        self.payloads.messages.share(message, |message| {
            let earlier = self.effects.len();
            let mut send = |to, is_copy| push_in_place(self.effects, || Effect::Send { to, message, op, is_copy });
            send(first, false);
            send(second, true);
            peers.for_each(|to| send(to, true));
            self.effects.len() - earlier
        })
    }

    /// Calls [`Protocol::on_timer`] once, `after` this long on the peer's clock. For a timer that
    /// can be cancelled or reset, use [`start_timer`](Self::start_timer).
    pub fn set_timer(&mut self, after: Duration, timer: P::Timer) {
        let (timer, op) = (self.payloads.timers.insert(timer), self.op);
        push_in_place(self.effects, || Effect::Timer { after, timer, op });
    }

    /// Uses the peer's processor for so long. What this handler asks for afterwards happens that much
    /// later, and the peer's other events wait until then. A crash meanwhile loses the rest.
    ///
    /// It does nothing in [`Protocol::on_leave`], or under `node`, where the processor is real.
    pub fn spend(&mut self, time: Duration) {
        if time > Duration::ZERO {
            self.now = self.now + time;
            self.effects.push(Effect::Spend(time));
        }
    }

    /// Asks the failure detector to call [`Protocol::on_neighbour_down`] if `peer` leaves, crashes
    /// or restarts. Watching a peer twice is the same as watching it once.
    pub fn watch(&mut self, peer: PeerId) {
        self.effects.push(Effect::Watch(peer));
    }

    /// Stops watching `peer`.
    pub fn unwatch(&mut self, peer: PeerId) {
        self.effects.push(Effect::Unwatch(peer));
    }

    /// Gives the observer an answer to judge. One to an operation that has ended is ignored, except that
    /// the first to a [linearizable](super::Operation::linearizable) one must still fit its history.
    pub fn finish(&mut self, op: OpId, mut answer: Answer) {
        answer.by = Some(self.me);
        self.effects.push(Effect::Finish(op, Some(Box::new(answer))));
    }

    /// Gives up on an operation. A write may still take effect.
    pub fn fail(&mut self, op: OpId) {
        self.effects.push(Effect::Finish(op, None));
    }

    /// Gives up on a write or a swap, and promises that it has had no effect and never will. A read that
    /// finds its value is then wrong, and no [linearizable](super::Operation::linearizable) history has it.
    pub fn reject(&mut self, op: OpId) {
        self.effects.push(Effect::Reject(op));
    }

    /// Tells the observer that this peer has taken in the [broadcast](super::Operation::broadcast)
    /// with this key, after so many hops. Its origin says so too, with no hops.
    pub fn accept(&mut self, key: Key, hops: u32) {
        self.effects.push(Effect::Accept(key, Some(hops)));
    }

    /// Tells the observer that a further copy of a broadcast has come.
    pub fn count_duplicate(&mut self, key: Key) {
        self.effects.push(Effect::Accept(key, None));
    }

    /// The operation that messages and timers are being charged to.
    pub fn operation(&self) -> Option<OpId> {
        self.op
    }

    /// Charges the rest of this handler's messages and timers to `op`: to a request that had to
    /// wait, or to `None` for upkeep that an operation merely set off.
    pub fn charge_to(&mut self, op: Option<OpId>) {
        self.op = op;
    }

    /// Tells the observer that this peer holds `key`: its place on a ring, or content that it
    /// shares. Workloads pick such keys, and judges find them in the [`Truth`](super::Truth).
    pub fn claim(&mut self, key: Key) {
        self.effects.push(Effect::Claim(key));
    }

    /// Takes back a [`claim`](Self::claim). A departure takes back all of a peer's claims.
    pub fn release(&mut self, key: Key) {
        self.effects.push(Effect::Release(key));
    }

    /// Tells the observer that this peer now has a copy of what was written to `key`, for
    /// [`Invariant::no_key_without_holder`](super::Invariant::no_key_without_holder) and
    /// [`Operation::put`](super::Operation::put). Call it for a new value of a key that the peer holds, too.
    pub fn store(&mut self, key: Key) {
        self.effects.push(Effect::Store(key));
    }

    /// Tells the observer that this peer has let go of a copy that it had [stored](Self::store).
    pub fn discard(&mut self, key: Key) {
        self.effects.push(Effect::Discard(key));
    }

    /// Tells the observer that the protocol has upset the network by itself, as by moving to
    /// another key. "Eventually" invariants then wait `observe.settle`, as they do after a fault.
    pub fn report_disturbance(&mut self) {
        self.effects.push(Effect::Disturb);
    }

    /// In [`Protocol::on_leave`]: keeps the peer's messages and timers coming, so that it can hand
    /// over what it holds, until it [finishes](Self::finish_leaving) or `limit` has passed. To the
    /// observer and the failure detector it has left already.
    ///
    /// # Panics
    ///
    /// The run stops if any other handler calls it.
    pub fn linger(&mut self, limit: Duration) {
        self.effects.push(Effect::Linger(limit));
    }

    /// Ends a [`linger`](Self::linger) once this handler returns. Without one it does nothing.
    pub fn finish_leaving(&mut self) {
        self.effects.push(Effect::FinishLeaving);
    }

    /// Adds to a counter that all peers share and only the observer reads: see
    /// [`View::counter`](super::View::counter).
    pub fn count(&mut self, counter: &'static str, amount: u64) {
        self.effects.push(Effect::Count(counter, amount));
    }
}

/// Connections. All of these but [`connection`](Self::connection) stop the run unless the protocol
/// sets [`Protocol::USES_CONNECTIONS`].
impl<P: Protocol> Context<'_, P> {
    /// Begins to connect to `peer`. [`Protocol::on_connection`] is told how that ends. Messages can
    /// be sent at once, and wait for the handshake.
    pub fn dial(&mut self, peer: PeerId) -> Connection {
        let connection = self.table().add_outbound(peer);
        self.order(connection, Order::Dial);
        connection
    }

    /// Sends a message that arrives once and in order, unless the connection breaks first. A buffer
    /// that is not yet full takes a message of any size.
    pub fn send_on(&mut self, connection: Connection, message: P::Message) -> Result<(), SendError> {
        let reserved = self.table().reserve(connection, Kinds::measure_content(&message).bytes);
        let order = match reserved {
            Ok(reserved) => Order::Send { message: self.payloads.messages.insert(message), op: self.op, reserved },
            Err(SendError::Full) => Order::PushedBack,
            Err(error) => return Err(error),
        };
        self.order(connection, order);
        reserved.map(drop)
    }

    /// The bytes that have been sent on a connection and not yet acknowledged, unless it is closed.
    pub fn backlog(&mut self, connection: Connection) -> Option<usize> {
        self.table().backlog(connection)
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

    fn order(&mut self, connection: Connection, order: Order) {
        self.effects.push(Effect::OnConnection(Box::new((connection, order))));
    }
}
