//! A handler's only way to reach the world.

use super::effect::{Effect, Payloads};
use super::{Answer, Duration, Key, OpId, PeerId, Protocol, Rng, Time};

/// What a handler can know and do.
///
/// Messages and timers belong to the operation of the event being handled, and pass it on to
/// whatever they cause. That is how results know an operation's cost.
pub struct Context<'a, P: Protocol> {
    pub(crate) me: PeerId,
    pub(crate) now: Time,
    pub(crate) op: Option<OpId>,
    pub(crate) settings: &'a P::Settings,
    pub(crate) neighbours: &'a [PeerId],
    pub(crate) rng: &'a mut Rng,
    pub(crate) effects: &'a mut Vec<Effect>,
    pub(crate) payloads: &'a mut Payloads<P::Message, P::Timer>,
}

impl<'a, P: Protocol> Context<'a, P> {
    /// This peer's address.
    pub fn me(&self) -> PeerId {
        self.me
    }

    /// The time on this peer's own clock, which a fault can make drift.
    pub fn now(&self) -> Time {
        self.now
    }

    /// The protocol's settings.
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
        self.effects.push(Effect::Send { to, message: self.payloads.messages.insert(message), op: self.op });
    }

    /// Calls [`Protocol::on_timer`] once, `after` this long on the peer's clock. Timers cannot be
    /// cancelled: let the handler ignore one that no longer matters.
    pub fn set_timer(&mut self, after: Duration, timer: P::Timer) {
        self.effects.push(Effect::Timer { after, timer: self.payloads.timers.insert(timer), op: self.op });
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

    /// Gives the observer an answer to judge. Answers to an operation that has ended are ignored.
    pub fn finish(&mut self, op: OpId, mut answer: Answer) {
        answer.by = Some(self.me);
        self.effects.push(Effect::Finish(op, Some(Box::new(answer))));
    }

    /// Gives up on an operation.
    pub fn fail(&mut self, op: OpId) {
        self.effects.push(Effect::Finish(op, None));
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
    /// [`Invariant::no_key_without_holder`](super::Invariant::no_key_without_holder).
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
