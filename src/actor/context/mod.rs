//! A handler's only way to reach the world.

mod connections;
mod disk;
mod reporting;
mod search;
mod timers;

use super::effect::push_in_place;
use super::{ConnectionTable, Duration, Effect, OpId, Payloads, PeerId, Protocol, Resources, Rng, Time};
pub use disk::Disk;

/// What a handler can know and do.
///
/// A first protocol needs five methods: [`me`](Self::me), [`settings`](Self::settings), [`rng`](Self::rng),
/// [`send`](Self::send) and [`set_timer`](Self::set_timer). The others follow in groups, by what they are for.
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

/// # The first five
impl<'a, P: Protocol> Context<'a, P> {
    /// This peer's address.
    pub fn me(&self) -> PeerId {
        self.me
    }

    /// The protocol's settings, with any that this peer's class of hosts overrides.
    pub fn settings(&self) -> &'a P::Settings {
        self.settings
    }

    /// This peer's own random numbers.
    pub fn rng(&mut self) -> &mut Rng {
        self.rng
    }

    /// Sends a datagram. One that a peer sends to itself crosses the network like any other.
    #[inline]
    pub fn send(&mut self, to: PeerId, message: P::Message) {
        let (message, op) = (self.payloads.messages.insert(message), self.op);
        push_in_place(self.effects, || Effect::Send { to, message, op });
    }

    /// Calls [`Protocol::on_timer`] once, `after` this long on the peer's clock. For a timer that
    /// can be cancelled or reset, use [`start_timer`](Self::start_timer).
    pub fn set_timer(&mut self, after: Duration, timer: P::Timer) {
        let (timer, op) = (self.payloads.timers.insert(timer), self.op);
        push_in_place(self.effects, || Effect::Timer { after, timer, op });
    }
}

/// # The peer's clock, processor and neighbours
impl<'a, P: Protocol> Context<'a, P> {
    /// The time on this peer's own clock, which a fault can make drift.
    pub fn now(&self) -> Time {
        self.now
    }

    /// The number of this peer's life, which is higher after each restart: see [`Start::life`](super::Start::life).
    pub fn life(&self) -> u32 {
        self.life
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

    /// Under [`Footing::Graph`](super::Footing::Graph), this peer's neighbours in ascending
    /// order, whether or not they are up. Otherwise none.
    pub fn neighbours(&self) -> &'a [PeerId] {
        self.neighbours
    }

    /// Stands for the IP address of `peer`. It is equal for two peers only if they share one: on a real network,
    /// or in a class of hosts with `addresses`.
    pub fn host_of(&self, peer: PeerId) -> u64 {
        self.resources.hosts.as_ref().and_then(|hosts| hosts.shared_host(peer)).unwrap_or_else(|| peer.without_port())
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

    /// Asks the bootstrap service for some live peers, as a peer must that remembers nobody alive. They come to
    /// [`Protocol::on_contacts`] 100 ms later. Results count the requests. A `node` gets its `--contact`s again.
    pub fn ask_for_contacts(&mut self) {
        self.effects.push(Effect::AskForContacts);
    }
}

/// # Leaving gracefully
impl<P: Protocol> Context<'_, P> {
    /// In [`Protocol::on_leave`]: keeps the peer's messages, timers and contacts coming, so that it can hand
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
}

impl<P: Protocol> Context<'_, P> {
    /// Runs a handler of the protocol `Q`, which this one only wraps.
    #[doc(hidden)]
    pub fn as_wrapped<Q, T>(&mut self, handler: impl FnOnce(&mut Context<'_, Q>) -> T) -> T
    where
        Q: Protocol<Settings = P::Settings, Message = P::Message, Timer = P::Timer>,
    {
        let Self { me, life, now, op, settings, neighbours, .. } = *self;
        let (rng, effects, payloads) = (&mut *self.rng, &mut *self.effects, &mut *self.payloads);
        let (resources, connections) = (&mut *self.resources, self.connections.as_deref_mut());
        handler(&mut Context {
            me,
            life,
            now,
            op,
            settings,
            neighbours,
            rng,
            effects,
            payloads,
            resources,
            connections,
        })
    }
}
