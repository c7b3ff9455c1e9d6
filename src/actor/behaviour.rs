//! What an adversary does in the place of its protocol's honest handlers.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{Connection, ConnectionEvent, Context, Duration, PeerId, Plot, Protocol, SettingError, Start};

/// One way in which peers of `P` can lie. [`Protocol::behaviours`] lists them, and a scenario gives one to a class of hosts.
///
/// The type's fields are the further keys of the scenario's `behaviour` table. Those that serde skips can hold what
/// it has to remember, since each life of each adversary gets a value of its own. Every default is the honest thing,
/// and only [`start`](Self::start) is called before the behaviour's `from`.
///
/// ```
/// use peerlab::{Behaviour, BehaviourKind, Context, PeerId, Plot, Protocol, Start};
/// use serde::{Deserialize, Serialize};
///
/// /// Keeps the highest number that it has heard.
/// struct Highest(u32);
///
/// impl Protocol for Highest {
///     // ...
/// #   const KIND: &'static str = "highest";
/// #   type Settings = ();
/// #   type Message = u32;
/// #   type Timer = ();
/// #   fn start(_: &mut Context<'_, Self>, _: Start) -> Self { Self(0) }
/// #   fn on_message(&mut self, _: &mut Context<'_, Self>, _: PeerId, heard: u32) { self.0 = self.0.max(heard) }
///     fn behaviours() -> Vec<BehaviourKind<Self>> {
///         vec![BehaviourKind::new::<Inflate>("inflate")]
///     }
/// }
///
/// /// In a scenario: `behaviour = { kind = "inflate", by = 100 }`.
/// #[derive(Serialize, Deserialize)]
/// struct Inflate {
///     by: u32,
/// }
///
/// impl Behaviour<Highest> for Inflate {
///     fn on_send(&mut self, _: &mut Context<'_, Highest>, plot: &Plot, to: PeerId, number: u32) -> Option<u32> {
///         Some(if plot.includes(to) { number } else { number + self.by })
///     }
/// }
/// ```
#[allow(unused_variables)]
pub trait Behaviour<P: Protocol>: Send + 'static {
    /// Checks its keys before the run, given the protocol's settings in its class of hosts.
    fn check(&self, settings: &P::Settings) -> Result<(), SettingError> {
        Ok(())
    }

    /// Makes the peer's state. This is where an adversary chooses its key.
    fn start(&mut self, cx: &mut Context<'_, P>, plot: &Plot, start: Start) -> P {
        P::start(cx, start)
    }

    /// Called when the peer turns, and again after the time that this returns.
    fn act(&mut self, peer: &mut P, cx: &mut Context<'_, P>, plot: &Plot) -> Option<Duration> {
        None
    }

    /// In the place of [`Protocol::on_message`].
    fn on_message(&mut self, peer: &mut P, cx: &mut Context<'_, P>, plot: &Plot, from: PeerId, message: P::Message) {
        peer.on_message(cx, from, message);
    }

    /// In the place of [`Protocol::on_timer`].
    fn on_timer(&mut self, peer: &mut P, cx: &mut Context<'_, P>, plot: &Plot, timer: P::Timer) {
        peer.on_timer(cx, timer);
    }

    /// In the place of [`Protocol::accept`].
    fn accept(&mut self, peer: &mut P, cx: &mut Context<'_, P>, plot: &Plot, connection: Connection) -> bool {
        peer.accept(cx, connection)
    }

    /// In the place of [`Protocol::on_connection`].
    fn on_connection(
        &mut self,
        peer: &mut P,
        cx: &mut Context<'_, P>,
        plot: &Plot,
        connection: Connection,
        event: ConnectionEvent,
    ) {
        peer.on_connection(cx, connection, event);
    }

    /// Is given each message that any other handler has sent, and returns what goes out instead, if anything.
    fn on_send(&mut self, cx: &mut Context<'_, P>, plot: &Plot, to: PeerId, message: P::Message) -> Option<P::Message> {
        Some(message)
    }

    /// Whether it has yet had the chance to do what it is for. A run in which no adversary of a class has is inconclusive.
    fn has_struck(&self) -> bool {
        true
    }
}

/// Makes a behaviour from its keys, and gives those back with their defaults.
type Read<P> = dyn Fn(&Value) -> serde_json::Result<(Box<dyn Behaviour<P>>, Value)> + Send + Sync;

type Wrap<P, W> = fn(Box<dyn Behaviour<P>>) -> Box<dyn Behaviour<W>>;

/// A [`Behaviour`] with the name that scenarios know it by.
pub struct BehaviourKind<P> {
    pub(crate) name: &'static str,
    pub(crate) read: Box<Read<P>>,
}

impl<P: Protocol> BehaviourKind<P> {
    /// A `name` that peerlab has too, such as `withhold`, then means this one.
    pub fn new<B: Behaviour<P> + Serialize + DeserializeOwned>(name: &'static str) -> Self {
        let read = |keys: &Value| {
            let behaviour = B::deserialize(keys)?;
            let filled_in = serde_json::to_value(&behaviour)?;
            Ok((Box::new(behaviour) as _, filled_in))
        };
        Self { name, read: Box::new(read) }
    }

    /// Makes it one of a protocol `W` that has this one as a part.
    pub(super) fn of_part<W: Protocol>(self, wrap: Wrap<P, W>) -> BehaviourKind<W> {
        let read = move |keys: &Value| (self.read)(keys).map(|(behaviour, filled_in)| (wrap(behaviour), filled_in));
        BehaviourKind { name: self.name, read: Box::new(read) }
    }
}
