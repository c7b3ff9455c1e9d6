//! A swarm is polled when a real one would be, and learns of a broken connection as a real one does.

use std::time::{Duration, Instant};

use futures::StreamExt;
use futures::channel::mpsc;
use libp2p::swarm::SwarmEvent;
use libp2p::{Swarm, ping};
use peerlab::{Figures, Lab, Outcome, View};
use peerlab_libp2p::{App, Cx, Event, Host, Node};
use serde_json::Value;

use crate::scenario;
use crate::scripted::{NoSettings, Task};

/// Peer 1 pings every five seconds, and peer 0 only once.
struct Pinger {
    born: Instant,
    pongs: u64,
    refusals: u64,
}

impl Drop for Pinger {
    fn drop(&mut self) {
        assert!(self.born.elapsed().as_secs() != 17, "it is dropped at 17 s");
    }
}

impl App for Pinger {
    const KIND: &str = "app";
    const PROTOCOLS: &[&str] = &["/ipfs/ping/1.0.0"];
    type Settings = NoSettings;
    type Behaviour = ping::Behaviour;
    type Timer = ();

    fn start(cx: &mut Cx<'_, Self>, host: &Host) -> (Self, Swarm<ping::Behaviour>) {
        let interval = Duration::from_secs(if cx.me() == 0.into() { 3_600 } else { 5 });
        let behaviour = ping::Behaviour::new(ping::Config::new().with_interval(interval));
        let mut swarm = host.swarm_with(behaviour, |config| config.with_idle_connection_timeout(Duration::MAX));
        host.contacts.iter().for_each(|it| swarm.dial(it.address.clone()).unwrap());
        (Self { born: Instant::now(), pongs: 0, refusals: 0 }, swarm)
    }

    fn on_event(&mut self, _: &mut Swarm<ping::Behaviour>, _: &mut Cx<'_, Self>, event: Event<Self>) {
        if let SwarmEvent::Behaviour(ping::Event { result, .. }) = event {
            self.pongs += u64::from(result.is_ok());
            self.refusals += u64::from(matches!(result, Err(ping::Failure::Unsupported)));
        }
    }

    fn has_joined(&self) -> bool {
        assert!(self.born.elapsed() < Duration::from_secs(100) && self.born <= Instant::now());
        true
    }

    fn figures(view: &View<'_, Node<Self>>, figures: &mut Figures) {
        figures.set("pongs", view.get(1.into()).map(|node| node.app.pongs));
        figures.set("refusals", view.get(1.into()).map(|node| node.app.refusals));
    }
}

fn run<A: App>(overrides: &[(&str, &str)]) -> Outcome {
    Lab::new().register::<Node<A>>().run(&scenario("app", overrides)).unwrap()
}

const CRASH: [(&str, &str); 2] = [("fault", "[{ kind = 'crash', at = '20s', peers = [0] }]"), ("duration", "90s")];

#[test]
fn a_peer_without_timers_of_its_own_answers_every_ping() {
    assert_eq!(run::<Pinger>(&[]).metric("protocol.pongs"), Some(12.0));
}

#[test]
fn a_dead_connection_is_not_taken_for_a_refusal_of_the_protocol() {
    let outcome = run::<Pinger>(&CRASH);
    assert_eq!(["protocol.refusals", "connections.timed_out"].map(|it| outcome.metric(it)), [Some(0.0), Some(1.0)]);
}

#[test]
fn an_app_is_dropped_by_the_clock_of_the_run() {
    let crash = scenario("app", &[("fault", "[{ kind = 'crash', at = '17s', peers = [0] }]")]);
    let error = Lab::new().register::<Node<Pinger>>().run(&crash).unwrap_err();
    assert!(error.to_string().contains("it is dropped at 17 s"), "{error}");
}

/// Hands its swarm something when that has fallen idle.
struct Feeder {
    feed: Option<mpsc::UnboundedSender<Value>>,
    has_heard: bool,
}

impl App for Feeder {
    const KIND: &str = "app";
    const PROTOCOLS: &[&str] = &[];
    type Settings = NoSettings;
    type Behaviour = Task;
    type Timer = ();

    fn start(_: &mut Cx<'_, Self>, host: &Host) -> (Self, Swarm<Task>) {
        let (feed, mut fed) = mpsc::unbounded();
        let task = Task(Some(Box::pin(async move { fed.next().await.unwrap() })));
        (Self { feed: Some(feed), has_heard: false }, host.swarm(task))
    }

    fn on_event(&mut self, _: &mut Swarm<Task>, _: &mut Cx<'_, Self>, event: Event<Self>) {
        self.has_heard |= matches!(event, SwarmEvent::Behaviour(_));
    }

    fn on_idle(&mut self, _: &mut Cx<'_, Self>) {
        self.feed.take().into_iter().for_each(|feed| feed.unbounded_send(Value::Null).unwrap());
    }

    fn figures(view: &View<'_, Node<Self>>, figures: &mut Figures) {
        figures.set("heard", view.peers().filter(|(_, node)| node.app.has_heard).count());
    }
}

#[test]
fn a_swarm_that_is_woken_as_it_falls_idle_is_polled_again() {
    assert_eq!(run::<Feeder>(&[]).metric("protocol.heard"), Some(2.0));
}
