//! An [`App`] as a protocol of peerlab: it turns each event into polls of the swarm.

use std::fmt::{self, Debug};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{self, Poll, Wake, Waker};
use std::time::Instant;

use futures::StreamExt;
use libp2p_swarm::Swarm;
use peerlab::{
    Connection, ConnectionEvent, Duration, Figures, Invariant, Isolation, Operation, PeerId, Protocol, Request, Rng,
    SettingError, Setup, Start, TimerId, View,
};
use stand_in::Timers;

use crate::frame::Frame;
use crate::links::{SharedLinks, lock};
use crate::{App, Cx, Host, identity, preflight, system};

/// A swarm that is still not idle after so many polls at one instant never will be.
const MOST_POLLS: usize = 1_000_000;
/// The least that a swarm, and each of its connections, has been seen to take.
const BYTES_A_SWARM: usize = 20_000;
const BYTES_A_CONNECTION: usize = 25_000;

/// A peer that runs the app `A`. This is the type to register, and what invariants see.
pub struct Node<A: App> {
    /// The app's own state.
    pub app: A,
    /// Its swarm, and so its `behaviour()`.
    pub swarm: Swarm<A::Behaviour>,
    links: SharedLinks,
    timers: Arc<Timers>,
    /// The one timer that stands for the earliest of those, and when that is.
    alarm: Option<(TimerId, Instant)>,
    is_woken: Arc<WakeFlag>,
    /// Stands in for the system's generator.
    rng: Rng,
    /// What the app said at the end of its last turn, when it had the peer's clock.
    has_joined: bool,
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

/// Runs `work` with the peer's clock, generator and timers in the place of the system's.
fn as_peer<A: App, T>(
    cx: &mut Cx<'_, A>,
    rng: &mut Rng,
    timers: &Arc<Timers>,
    work: impl FnOnce(&mut Cx<'_, A>) -> T,
) -> T {
    let tasks = || tokio::runtime::Handle::try_current().map_or(0, |runtime| runtime.metrics().num_alive_tasks());
    let before = tasks();
    let result = system::stand_in(cx.now(), rng.bits(), || timers.scope(|| work(cx)));
    assert!(
        !system::has_waited(),
        "the thread waited with a timeout, but a peer's clock stands still within a handler; use a timer instead"
    );
    assert!(
        tasks() <= before,
        "a tokio task was spawned, which would run outside the peer's time; build the swarm with `Host::swarm` or \
         `Config::without_executor()`, and do the rest in the app's handlers"
    );
    result
}

impl<A: App> Node<A> {
    /// Lets `handler` act, and then the swarm.
    fn turn(&mut self, cx: &mut Cx<'_, A>, handler: impl FnOnce(&mut Self, &mut Cx<'_, A>)) {
        let (mut rng, timers) = (self.rng.fork(), Arc::clone(&self.timers));
        as_peer(cx, &mut rng, &timers, |cx| {
            handler(self, cx);
            self.poll_until_idle(cx);
            system::set_time(cx.now());
            self.has_joined = self.app.has_joined();
            self.set_alarm(cx);
        });
    }

    fn poll_until_idle(&mut self, cx: &mut Cx<'_, A>) {
        let waker = Waker::from(Arc::clone(&self.is_woken));
        for _ in 0..MOST_POLLS {
            // A handler may have spent time.
            system::set_time(cx.now());
            self.timers.fire();
            self.is_woken.0.store(false, Ordering::Relaxed);
            let polled = self.swarm.poll_next_unpin(&mut task::Context::from_waker(&waker));
            lock(&self.links).flush(cx);
            match polled {
                Poll::Ready(Some(event)) => self.app.on_event(&mut self.swarm, cx, event),
                _ if self.is_woken.0.load(Ordering::Relaxed) => {}
                _ => {
                    self.app.on_idle(cx);
                    if !self.is_woken.0.load(Ordering::Relaxed) {
                        return;
                    }
                }
            }
        }
        panic!(
            "the swarm is still busy after {MOST_POLLS} polls at one instant; something in it wakes itself for ever"
        );
    }

    /// An alarm that comes too soon is set again, which is cheaper than moving it for each timer that is dropped.
    fn set_alarm(&mut self, cx: &mut Cx<'_, A>) {
        let Some(next) = self.timers.next().filter(|&next| self.alarm.is_none_or(|(_, at)| next < at)) else { return };
        self.alarm.into_iter().for_each(|(id, _)| _ = cx.cancel_timer(id));
        cx.charge_to(None);
        let after = Duration::from(next.saturating_duration_since(Instant::now())).max(Duration::from_nanos(1));
        self.alarm = Some((cx.start_timer(after, Timer(None)), next));
    }
}

impl<A: App> Protocol for Node<A> {
    const KIND: &'static str = A::KIND;
    const USES_CONNECTIONS: bool = true;
    type Settings = A::Settings;
    type Message = Frame<A>;
    type Timer = Timer<A::Timer>;

    fn start(cx: &mut Cx<'_, A>, start: Start) -> Self {
        let (links, timers, mut rng) = (SharedLinks::default(), Arc::default(), cx.rng().fork());
        let host = Host::new(cx.me(), &start.contacts, links.clone());
        let (app, swarm) = as_peer(cx, &mut rng, &timers, |cx| A::start(cx, &host));
        identity::register(*swarm.local_peer_id(), cx.me());
        {
            let mut links = lock(&links);
            assert!(links.has_transport, "the swarm is not on peerlab's network; build it with `Host::swarm`");
            (links.protocols, links.identity) = (A::PROTOCOLS, swarm.local_peer_id().to_bytes());
        }
        let mut node =
            Self { app, swarm, links, timers, alarm: None, is_woken: Arc::default(), rng, has_joined: false };
        node.turn(cx, |_, _| {});
        node
    }

    fn on_message(&mut self, cx: &mut Cx<'_, A>, _: PeerId, frame: Frame<A>) {
        if let Some(connection) = cx.connection() {
            self.turn(cx, |node, _| lock(&node.links).on_frame(connection, frame.into_bytes()));
        }
    }

    fn on_timer(&mut self, cx: &mut Cx<'_, A>, Timer(timer): Self::Timer) {
        self.turn(cx, |node, cx| match timer {
            Some(timer) => node.app.on_timer(&mut node.swarm, cx, timer),
            None => node.alarm = None,
        });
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
        self.has_joined
    }

    fn links(&self, links: &mut Vec<PeerId>) {
        links.extend(self.app.links(&self.swarm).iter().filter_map(identity::address_of));
        links.sort_unstable();
        links.dedup();
    }

    fn figures(view: &View<'_, Self>, figures: &mut Figures) {
        A::figures(view, figures);
    }

    fn prepare(settings: &mut A::Settings, setup: &Setup<'_>) -> Result<(), SettingError> {
        const { assert!(A::PROTOCOLS.len() <= 256, "an app has at most 256 protocols") };
        preflight::check().map_err(|cause| SettingError::new("kind", cause))?;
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
        Some(Isolation {
            command: || system::command_that_calls(|| peerlab::Lab::new().register::<Self>().serve_run()),
            prepare_thread: |seed| {
                identity::set_seed(seed);
                system::seed_hash_keys(seed);
            },
            with_clocks_at: |now, look| system::stand_in(now, 0, look),
            bytes_a_peer: BYTES_A_SWARM + BYTES_A_CONNECTION * A::contacts(settings).unwrap_or(1),
        })
    }
}
