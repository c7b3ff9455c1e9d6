//! An [`App`] as a protocol of peerlab: it turns each event into polls of the swarm.

use std::fmt::{self, Debug};
use std::ops::Deref;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{self, Poll, Wake, Waker};

use futures::StreamExt;
use libp2p_swarm::Swarm;
use peerlab::{
    Connection, ConnectionEvent, Figures, Invariant, Isolation, Operation, PeerId, Protocol, Request, SettingError,
    Setup, Start, Time, View,
};
use peerlab_tokio::system::{self, System};

use crate::frame::Frame;
use crate::links::{SharedLinks, lock};
use crate::{App, Cx, Host, identity};

/// A swarm that is still not idle after so many polls at one instant never will be.
const MOST_POLLS: usize = 1_000_000;
/// The least that a swarm, and each of its connections, has been seen to take.
const BYTES_A_SWARM: usize = 20_000;
const BYTES_A_CONNECTION: usize = 25_000;

/// A peer that runs the app `A`. This is the type to register, and what invariants see. It has the fields of [`Running`].
pub struct Node<A: App> {
    /// Absent only as it is dropped.
    running: Option<Running<A>>,
    system: System,
}

/// What a [`Node`] dereferences to.
pub struct Running<A: App> {
    /// The app's own state.
    pub app: A,
    /// Its swarm, and so its `behaviour()`.
    pub swarm: Swarm<A::Behaviour>,
    links: SharedLinks,
    is_woken: Arc<WakeFlag>,
    /// What the app said at the end of its last turn, when it had the peer's clock.
    has_joined: bool,
}

impl<A: App> Deref for Node<A> {
    type Target = Running<A>;

    fn deref(&self) -> &Running<A> {
        self.running.as_ref().expect("it has not been dropped")
    }
}

impl<A: App> Drop for Node<A> {
    fn drop(&mut self) {
        self.system.drop_within(self.running.take());
    }
}

/// The timer of a [`Node`]. An app's own converts to it with `into()`.
pub struct Timer<T>(Option<T>);

impl<T> From<T> for Timer<T> {
    fn from(timer: T) -> Self {
        Self(Some(timer))
    }
}

impl<T: Debug> Debug for Timer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Some(timer) => timer.fmt(f),
            None => f.write_str("of the swarm"),
        }
    }
}

#[derive(Default)]
struct WakeFlag(AtomicBool);

impl Wake for WakeFlag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Runs `work` as the peer, and says what to do if that wants tokio.
fn as_peer<T>(system: &mut System, now: Time, work: impl FnOnce() -> T) -> T {
    panic::catch_unwind(AssertUnwindSafe(|| system.call(now, work))).unwrap_or_else(|panic| {
        let wants_tokio = panic.downcast_ref::<String>().is_some_and(|words| words.contains("Tokio 1.x runtime"));
        assert!(
            !wants_tokio,
            "it used tokio, but an app has no runtime; build the swarm with `Host::swarm` or \
             `Config::without_executor()`, or run the whole program with peerlab-tokio"
        );
        panic::resume_unwind(panic)
    })
}

impl<A: App> Node<A> {
    /// Lets `handler` act, and then the swarm.
    fn turn(&mut self, cx: &mut Cx<'_, A>, handler: impl FnOnce(&mut Running<A>, &mut Cx<'_, A>)) {
        self.poll_while_woken(cx, Some(handler));
    }

    fn poll_while_woken(
        &mut self,
        cx: &mut Cx<'_, A>,
        mut handler: Option<impl FnOnce(&mut Running<A>, &mut Cx<'_, A>)>,
    ) {
        let (running, mut polls) = (self.running.as_mut().expect("it has not been dropped"), 0);
        // The thread of libp2p's timers may wake the swarm after that has fallen idle.
        while handler.is_some() || running.is_woken.0.load(Ordering::Relaxed) {
            let began = cx.now();
            as_peer(&mut self.system, began, || {
                handler.take().into_iter().for_each(|handler| handler(running, cx));
                running.poll_until_idle(cx, began, &mut polls);
                running.has_joined = running.app.has_joined();
            });
        }
        if let Some(after) = self.system.new_alarm() {
            cx.charge_to(None);
            cx.set_timer(after, Timer(None));
        }
    }
}

impl<A: App> Running<A> {
    /// `clock` is what the peer's clocks read so far.
    fn poll_until_idle(&mut self, cx: &mut Cx<'_, A>, mut clock: Time, polls: &mut usize) {
        let waker = Waker::from(Arc::clone(&self.is_woken));
        // A handler may have spent time.
        let mut keep_time = |now: Time| {
            if std::mem::replace(&mut clock, now) != now {
                system::set_time(now);
            }
        };
        while *polls < MOST_POLLS {
            *polls += 1;
            keep_time(cx.now());
            self.is_woken.0.store(false, Ordering::Relaxed);
            let polled = self.swarm.poll_next_unpin(&mut task::Context::from_waker(&waker));
            lock(&self.links).flush(cx);
            match polled {
                Poll::Ready(Some(event)) => self.app.on_event(&mut self.swarm, cx, event),
                _ if self.is_woken.0.load(Ordering::Relaxed) => {}
                _ => {
                    self.app.on_idle(cx);
                    if !self.is_woken.0.load(Ordering::Relaxed) {
                        return keep_time(cx.now());
                    }
                }
            }
        }
        panic!(
            "the swarm is still busy after {MOST_POLLS} polls at one instant; something in it wakes itself for ever"
        );
    }
}

impl<A: App> Protocol for Node<A> {
    const KIND: &'static str = A::KIND;
    const USES_CONNECTIONS: bool = true;
    type Settings = A::Settings;
    type Message = Frame<A>;
    type Timer = Timer<A::Timer>;

    fn start(cx: &mut Cx<'_, A>, start: Start) -> Self {
        let (links, mut system) = (SharedLinks::default(), System::new(cx.me(), cx.rng().fork()));
        let (host, introduce) = (Host::new(cx.me(), &start.contacts, links.clone()), identity::introduction());
        let (app, swarm) = as_peer(&mut system, cx.now(), || {
            introduce();
            A::start(cx, &host)
        });
        let id = *swarm.local_peer_id();
        let mut node =
            Self { running: Some(Running { app, swarm, links, is_woken: Arc::default(), has_joined: false }), system };
        identity::register(id, cx.me());
        {
            let mut links = lock(&node.links);
            assert!(links.has_transport, "the swarm is not on peerlab's network; build it with `Host::swarm`");
            (links.protocols, links.identity) = (A::PROTOCOLS, id.to_bytes());
        }
        node.turn(cx, |_, _| {});
        node
    }

    fn on_message(&mut self, cx: &mut Cx<'_, A>, _: PeerId, frame: Frame<A>) {
        if let Some(connection) = cx.connection() {
            self.turn(cx, |node, _| lock(&node.links).on_frame(connection, frame.into_bytes()));
        }
    }

    fn on_timer(&mut self, cx: &mut Cx<'_, A>, Timer(timer): Self::Timer) {
        // A timer of libp2p's that wakes nobody must not have the swarm polled, or it would hide a lost wake-up.
        if timer.is_none() {
            self.system.on_alarm();
            self.system.call(cx.now(), || ());
        }
        let handler = |timer| |node: &mut Running<A>, cx: &mut Cx<'_, A>| node.app.on_timer(&mut node.swarm, cx, timer);
        self.poll_while_woken(cx, timer.map(handler));
    }

    fn on_request(&mut self, cx: &mut Cx<'_, A>, request: Request) {
        self.turn(cx, |node, cx| node.app.on_request(&mut node.swarm, cx, request));
    }

    fn on_leave(&mut self, cx: &mut Cx<'_, A>) {
        self.turn(cx, |node, cx| node.app.on_leave(&mut node.swarm, cx));
    }

    fn accept(&mut self, _: &mut Cx<'_, A>, connection: Connection) -> bool {
        lock(&self.links).accept(connection)
    }

    fn on_connection(&mut self, cx: &mut Cx<'_, A>, connection: Connection, event: ConnectionEvent) {
        self.turn(cx, |node, _| lock(&node.links).on_connection(connection, event));
    }

    fn operations(settings: &A::Settings) -> Vec<Operation> {
        A::operations(settings)
    }

    fn invariants(settings: &A::Settings) -> Vec<Invariant<Self>> {
        A::invariants(settings)
    }

    fn sometimes(settings: &A::Settings) -> Vec<&'static str> {
        A::sometimes(settings)
    }

    fn rare_paths(settings: &A::Settings) -> Vec<&'static str> {
        A::rare_paths(settings)
    }

    fn has_joined(&self) -> bool {
        self.deref().has_joined
    }

    fn links(&self, links: &mut Vec<PeerId>) {
        links.extend(self.app.links(&self.swarm).iter().filter_map(identity::address_of));
        links.sort_unstable();
        links.dedup();
    }

    fn as_debug(&self) -> Option<&dyn std::fmt::Debug> {
        self.app.as_debug()
    }

    fn figures(view: &View<'_, Self>, figures: &mut Figures) {
        A::figures(view, figures);
    }

    fn prepare(settings: &mut A::Settings, setup: &Setup<'_>) -> Result<(), SettingError> {
        const { assert!(A::PROTOCOLS.len() <= 256, "an app has at most 256 protocols") };
        system::check()?;
        if setup.has_detector() {
            let cause =
                "a swarm learns of failures from its connections, and would ignore [detector]; remove that table";
            return Err(SettingError::new("kind", cause));
        }
        A::prepare(settings, setup)
    }

    fn contacts(settings: &A::Settings) -> Option<usize> {
        A::contacts(settings)
    }

    fn isolation(settings: &A::Settings) -> Option<Isolation> {
        let bytes_a_peer = BYTES_A_SWARM + BYTES_A_CONNECTION * A::contacts(settings).unwrap_or(1);
        Some(Isolation { prepare_thread: identity::set_seed, ..system::isolation::<Self>(bytes_a_peer) })
    }
}
