//! A network that a `#[test]` drives by hand.

mod builder;

use std::marker::PhantomData;

use crate::actor::{Duration, Key, PeerId, Probability, Protocol, Request, Time, Verdict, View};
use crate::network::Burst;
use crate::observe::{Observer, RunFacts};
use crate::population::{Action, Exit, Fault, FaultKind, Groups, Whom};
use crate::runtime::event::Instruction;
use crate::runtime::{Driver, Engine, Failure, Hooks, LinkControl, Threads, VirtualEngine};
use crate::scenario::Plan;
use builder::SEED_VARIABLE;
pub use builder::TestbedBuilder;

/// How often [`Testbed::run_until`] asks its condition.
const STEP: Duration = Duration::from_millis(10);
const MOST_POSTPONEMENTS: usize = 10;
/// What an action takes, so that it has happened when its method returns.
const INSTANT: Duration = Duration::from_nanos(1);

/// A network of one protocol in virtual time, for a `#[test]` to drive.
///
/// Any method panics if a handler does, if one of the protocol's invariants is violated, or if an
/// operation that must [never be wrong](crate::Operation::never_wrong) is. A test
/// that fails prints its seed, and `PEERLAB_SEED=N cargo test` replays it. Peers can be named by
/// their numbers, from 0.
///
/// ```
/// use peerlab::{Context, Duration, Footing, PeerId, Protocol, Start, Testbed};
///
/// /// Every peer greets peer 0 once a second.
/// struct Greeter {
///     greetings: u32,
/// }
/// # #[derive(Clone, serde::Serialize, serde::Deserialize)]
/// # struct Settings {}
/// # impl Protocol for Greeter {
/// #     const KIND: &'static str = "greeter";
/// #     const FOOTING: Footing = Footing::Numbered;
/// #     type Settings = Settings;
/// #     type Message = ();
/// #     type Timer = ();
/// #     fn start(cx: &mut Context<'_, Self>, _: Start) -> Self {
/// #         cx.set_timer(Duration::from_secs(1), ());
/// #         Self { greetings: 0 }
/// #     }
/// #     fn on_timer(&mut self, cx: &mut Context<'_, Self>, _: ()) {
/// #         cx.send(PeerId::new(0), ());
/// #         cx.set_timer(Duration::from_secs(1), ());
/// #     }
/// #     fn on_message(&mut self, _: &mut Context<'_, Self>, _: PeerId, _: ()) {
/// #         self.greetings += 1;
/// #     }
/// # }
///
/// let mut net = Testbed::<Greeter>::new(2);
/// net.hold(0, 1);
/// net.run_for(Duration::from_millis(3500));
/// assert_eq!(net.read(0, |peer| peer.greetings), 3);
/// net.release(0, 1);
/// assert_eq!(net.read(0, |peer| peer.greetings), 6);
/// net.restart(0);
/// assert_eq!(net.read(0, |peer| peer.greetings), 0);
/// ```
pub struct Testbed<P: Protocol> {
    engine: VirtualEngine,
    driver: Driver,
    facts: RunFacts,
    fixed_places: bool,
    /// The workloads from this one on stand for the operations that the test asks for.
    by_hand: usize,
    partitions: Vec<usize>,
    /// A fault that does nothing, but tells the observer that the test holds or drops messages.
    link_fault: Option<usize>,
    protocol: PhantomData<fn() -> P>,
}

struct UntilViolated;

impl Hooks for UntilViolated {
    fn proceed(&mut self, _: Time, observer: &Observer) -> bool {
        !observer.any_violated()
    }
}

impl<P: Protocol> Testbed<P> {
    /// A network of so many peers, all started, with a scenario's default settings.
    ///
    /// Under [`Footing::Contacts`](crate::Footing::Contacts) they start 100 ms apart. Under
    /// [`Footing::Graph`](crate::Footing::Graph) each has four random neighbours, or all others
    /// if there are no more than that.
    #[track_caller]
    pub fn new(peers: usize) -> Self {
        Self::builder(peers).build()
    }

    /// Like [`new`](Self::new), with a seed or other settings:
    /// `Testbed::builder(20).seed(7).set("network.loss", 0.1).build()`.
    pub fn builder(peers: usize) -> TestbedBuilder<P> {
        TestbedBuilder::new(peers)
    }

    #[track_caller]
    fn start(plan: Plan, by_hand: usize) -> Self {
        let mut engine = VirtualEngine::new(&*plan.program, &plan.world, Threads::AtMost(1), false);
        let driver = Driver::new(&plan.world, plan.program.operations(), &mut engine);
        let (facts, population) = (plan.world.facts, plan.world.population);
        let fixed_places = population.fixed_places;
        let mut testbed = Self {
            engine,
            driver,
            facts,
            fixed_places,
            by_hand,
            partitions: Vec::new(),
            link_fault: None,
            protocol: PhantomData,
        };
        testbed.run_for(population.join_over.max(INSTANT));
        testbed
    }

    /// The virtual time. Each action, such as a crash, takes a nanosecond of it.
    pub fn now(&self) -> Time {
        self.driver.now()
    }

    /// The seed that decides this run.
    pub fn seed(&self) -> u64 {
        self.facts.seed
    }

    /// Lets so much virtual time pass.
    #[track_caller]
    pub fn run_for(&mut self, span: Duration) {
        self.advance(span);
        let checked = self.driver.check(&mut self.engine);
        self.insist(checked);
    }

    /// Runs until `condition` holds, asking every 10 virtual milliseconds, and returns the time
    /// that it took.
    ///
    /// # Panics
    ///
    /// If it does not hold within `limit`.
    #[track_caller]
    pub fn run_until(&mut self, limit: Duration, mut condition: impl FnMut(&View<'_, P>) -> bool) -> Duration {
        let began = self.now();
        while !self.view(&mut condition) {
            let left = began + limit - self.now();
            assert!(left > Duration::ZERO, "the condition did not come true within {limit}");
            self.advance(STEP.min(left));
        }
        self.run_for(Duration::ZERO);
        self.now() - began
    }

    /// Runs for `observe.settle`, five minutes by default, by when the protocol's "eventually"
    /// invariants must have come true. It runs on while one is false, until that is a violation.
    ///
    /// # Panics
    ///
    /// If they have not, or never fell due because the network is still disturbed.
    #[track_caller]
    pub fn settle(&mut self) {
        self.run_for(self.facts.settle);
        // Open operations, and the protocol's own disturbances, may have put the time off.
        for _ in 0..MOST_POSTPONEMENTS {
            match self.driver.observer().all_due().max(self.driver.observer().decided_by().unwrap_or_default()) {
                Time::NEVER => break,
                decided if decided <= self.now() => return,
                decided => self.run_for(decided - self.now()),
            }
        }
        panic!("the network is still disturbed; heal it first");
    }

    /// What `read` makes of the state of a live peer or server.
    #[track_caller]
    pub fn read<T>(&mut self, peer: impl Into<PeerId>, read: impl FnOnce(&P) -> T) -> T {
        let peer = self.live(peer);
        self.view(|view| read(view.get(peer).expect("a live peer has a state")))
    }

    /// What `visit` makes of all peers at once.
    pub fn view<T>(&mut self, visit: impl FnOnce(&View<'_, P>) -> T) -> T {
        let (observer, now) = (self.driver.observer(), self.now());
        self.engine.snapshot(|snapshot, traffic| {
            let cut_off = observer.cut_off(snapshot);
            visit(&snapshot.view(observer.surroundings(now, traffic, &cut_off)))
        })
    }

    /// Asks a live peer for one of the protocol's [operations](Protocol::operations), with a key
    /// picked as a workload would, and a timeout of 30 seconds.
    #[track_caller]
    pub fn request(&mut self, peer: impl Into<PeerId>, op: &str) -> Request {
        self.issue(peer.into(), op, None)
    }

    /// Like [`request`](Self::request), for this key.
    #[track_caller]
    pub fn request_key(&mut self, peer: impl Into<PeerId>, op: &str, key: Key) -> Request {
        self.issue(peer.into(), op, Some(key))
    }

    /// Runs until a request has ended, and says whether the observer judged it a success.
    #[track_caller]
    #[must_use]
    pub fn succeeds(&mut self, request: &Request) -> bool {
        while self.driver.observer().verdict(request.id) == Verdict::Pending {
            self.advance(STEP);
        }
        self.driver.observer().verdict(request.id) == Verdict::Succeeded
    }

    /// A live peer or server loses its state, mailbox and timers without a word.
    #[track_caller]
    pub fn crash(&mut self, peer: impl Into<PeerId>) {
        self.depart(peer.into(), Exit::Crash, false);
    }

    /// A live peer or server crashes, and loses its disk.
    #[track_caller]
    pub fn wipe(&mut self, peer: impl Into<PeerId>) {
        self.depart(peer.into(), Exit::Crash, true);
    }

    /// A live peer or server says goodbye, and goes.
    #[track_caller]
    pub fn leave(&mut self, peer: impl Into<PeerId>) {
        self.depart(peer.into(), Exit::Leave, false);
    }

    /// A peer or server starts again with fresh state, and its disk. If it is live, it crashes first.
    #[track_caller]
    pub fn restart(&mut self, peer: impl Into<PeerId>) {
        let peer = self.known(peer);
        if self.driver.is_live(peer) {
            self.crash(peer);
        }
        self.driver.bring_back(peer, &mut self.engine);
        self.advance(INSTANT);
    }

    /// Starts a new peer, in a network under [`Footing::Contacts`](crate::Footing::Contacts).
    #[track_caller]
    pub fn join(&mut self) -> PeerId {
        assert!(!self.fixed_places, "these peers have no places for newcomers; crash one and restart it instead");
        let peer = self.driver.admit(&mut self.engine);
        self.advance(INSTANT);
        peer
    }

    /// Drops everything between `group` and all others, until [`heal`](Self::heal).
    #[track_caller]
    pub fn partition(&mut self, group: impl IntoIterator<Item = impl Into<PeerId>>) {
        self.cut(group.into_iter().map(Into::into).collect(), false);
    }

    /// Drops everything that `group` sends to others, until [`heal`](Self::heal). It still hears them.
    #[track_caller]
    pub fn partition_one_way(&mut self, group: impl IntoIterator<Item = impl Into<PeerId>>) {
        self.cut(group.into_iter().map(Into::into).collect(), true);
    }

    /// Holds back all that falls due between two peers, either way, heartbeats and connections included.
    #[track_caller]
    pub fn hold(&mut self, a: impl Into<PeerId>, b: impl Into<PeerId>) {
        let (a, b) = (self.known(a), self.known(b));
        self.control_links(|links| links.held_links.extend([(a, b), (b, a)]));
    }

    /// Ends a [`hold`](Self::hold), and delivers what was held, in the order of sending.
    #[track_caller]
    pub fn release(&mut self, a: impl Into<PeerId>, b: impl Into<PeerId>) {
        let (a, b) = (a.into(), b.into());
        let was_held = self.control_links(|links| links.held_links.remove(&(a, b)) | links.held_links.remove(&(b, a)));
        assert!(was_held, "the link between {a} and {b} is not held");
    }

    /// Drops each message for which `rule(from, to, message)` is true when it falls due, until
    /// [`heal`](Self::heal).
    #[track_caller]
    pub fn drop_messages(&mut self, mut rule: impl FnMut(PeerId, PeerId, &P::Message) -> bool + Send + 'static) {
        let rule =
            move |from, to, message: &dyn std::any::Any| message.downcast_ref().is_some_and(|it| rule(from, to, it));
        self.control_links(|links| links.drop_rules.push(Box::new(rule)));
    }

    /// Resets all connections of a live peer or server, as a `reset` fault does.
    #[track_caller]
    pub fn reset_connections(&mut self, peer: impl Into<PeerId>) {
        self.engine.instruct(self.now(), self.live(peer), Instruction::Reset);
        self.advance(INSTANT);
    }

    /// Ends every partition, hold and rule for dropping messages.
    #[track_caller]
    pub fn heal(&mut self) {
        self.partitions.drain(..).for_each(|fault| self.driver.lift(fault));
        self.control_links(|links| {
            links.held_links.clear();
            links.drop_rules.clear();
        });
    }

    #[track_caller]
    fn advance(&mut self, span: Duration) {
        let ran = self.driver.run_until(self.now() + span, &mut self.engine, &mut UntilViolated);
        self.driver.check_history();
        self.insist(ran);
    }

    #[track_caller]
    fn insist(&self, ran: Result<(), Failure>) {
        let failure = ran.err().map(|failure| failure.describe(&self.facts.names));
        if let Some(words) = failure.or_else(|| self.driver.observer().violation()) {
            panic!("{words}");
        }
    }

    #[track_caller]
    fn known(&self, peer: impl Into<PeerId>) -> PeerId {
        let peer = peer.into();
        assert!(self.driver.has_address(peer), "there is no peer {peer}; peers are numbered from 0");
        peer
    }

    #[track_caller]
    fn live(&self, peer: impl Into<PeerId>) -> PeerId {
        let peer = self.known(peer);
        assert!(self.driver.is_live(peer), "peer {peer} is down; restart it first");
        peer
    }

    #[track_caller]
    fn issue(&mut self, peer: PeerId, op: &str, key: Option<Key>) -> Request {
        let (peer, workloads) = (self.live(peer), &self.facts.workloads[self.by_hand..]);
        let Some(index) = workloads.iter().position(|workload| workload.op == op) else {
            panic!("the protocol has no op {op:?}; it has {:?}", workloads.iter().map(|it| it.op).collect::<Vec<_>>());
        };
        let request = self.driver.request(self.by_hand + index, peer, key, &mut self.engine);
        self.advance(INSTANT);
        request
    }

    #[track_caller]
    fn depart(&mut self, peer: PeerId, exit: Exit, is_wipe: bool) {
        self.driver.take_down(self.live(peer), exit, is_wipe, &mut self.engine);
        self.advance(INSTANT);
    }

    #[track_caller]
    fn cut(&mut self, group: Vec<PeerId>, one_way: bool) {
        for &peer in &group {
            self.known(peer);
        }
        let fault = self.impose(
            &FaultKind::Partition { groups: None, between: None, one_way: None },
            Action::Partition { groups: Groups::Lists(vec![group]), one_way },
        );
        self.partitions.push(fault);
        self.advance(INSTANT);
    }

    fn impose(&mut self, kind: &FaultKind, action: Action) -> usize {
        self.driver.impose(Fault {
            traits: kind.traits(),
            at: self.now(),
            until: None,
            whom: Whom::Everyone,
            among: None,
            action,
        })
    }

    #[track_caller]
    fn control_links<T>(&mut self, change: impl FnOnce(&mut LinkControl) -> T) -> T {
        let (result, is_idle) = self.engine.control_links(self.driver.now(), |links| (change(links), links.is_idle()));
        if let Some(fault) = self.link_fault.take_if(|_| is_idle) {
            self.driver.lift(fault);
        } else if !is_idle && self.link_fault.is_none() {
            let kind = FaultKind::Loss { loss: Probability::default(), messages: None };
            self.link_fault = Some(self.impose(&kind, Action::Burst(Burst::default(), None)));
        }
        self.advance(INSTANT);
        result
    }
}

impl<P: Protocol> Drop for Testbed<P> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let (seed, thread) = (self.seed(), std::thread::current());
            let test = thread.name().filter(|&name| name != "main").unwrap_or_default();
            eprintln!(
                "The test failed at virtual time {:.3}s with seed {seed}.",
                self.now().since_start().as_secs_f64()
            );
            eprintln!("To replay it: {SEED_VARIABLE}={seed} cargo test {test}");
        }
    }
}
