//! What invariants and figures see of swarms.

use std::time::{Duration, Instant};

use libp2p::Swarm;
use libp2p::swarm::dummy;
use peerlab::{Figures, Invariant, Lab, Outcome, View, Violation};
use peerlab_libp2p::{App, Cx, Host, Node, address_of};

use crate::scenario;
use crate::scripted::NoSettings;

/// Dials its contacts in its first life, and does nothing else but tick.
struct Idle {
    born: Instant,
}

fn is_young(node: &Node<Idle>) -> Result<(), String> {
    if node.app.born.elapsed() < Duration::from_secs(100) { Ok(()) } else { Err("it is old".into()) }
}

impl App for Idle {
    const KIND: &str = "idle";
    const PROTOCOLS: &[&str] = &[];
    type Settings = NoSettings;
    type Behaviour = dummy::Behaviour;
    type Timer = ();

    fn start(cx: &mut Cx<'_, Self>, host: &Host) -> (Self, Swarm<dummy::Behaviour>) {
        assert_eq!(address_of(&host.keypair.public().to_peer_id()), Some(cx.me()));
        let mut swarm = host.swarm_with(dummy::Behaviour, |config| config.with_idle_connection_timeout(Duration::MAX));
        host.contacts.iter().filter(|_| cx.life() == 0).for_each(|it| swarm.dial(it.address.clone()).unwrap());
        cx.set_timer(peerlab::Duration::from_secs(101), ().into());
        (Self { born: Instant::now() }, swarm)
    }

    fn invariants(_: &NoSettings) -> Vec<Invariant<Node<Self>>> {
        vec![
            Invariant::connected(),
            Invariant::eventually("young-at-looks", |view| {
                view.peers().try_for_each(|(peer, node)| is_young(node).map_err(|words| Violation::new([peer], words)))
            }),
            Invariant::each_peer("young-after-events", |node, _| is_young(node)),
        ]
    }

    fn figures(view: &View<'_, Node<Self>>, figures: &mut Figures) {
        figures.set("ages", view.peers().map(|(_, node)| node.app.born.elapsed().as_secs()).collect::<Vec<_>>());
    }
}

fn run(overrides: &[(&str, &str)]) -> Outcome {
    let overrides = [&[("observe.settle", "10s")], overrides].concat();
    Lab::new().register::<Node<Idle>>().run(&scenario("idle", &overrides)).unwrap()
}

fn verdicts(outcome: &Outcome) -> Vec<&str> {
    outcome.summary()["invariants"].as_array().unwrap().iter().map(|it| it["verdict"].as_str().unwrap()).collect()
}

#[test]
fn invariants_and_figures_read_the_clock_of_the_run() {
    let young = run(&[]);
    assert_eq!((verdicts(&young), young.metric("protocol.ages.0")), (vec!["held"; 3], Some(60.0)));
    let old = run(&[("duration", "3m")]);
    assert_eq!(verdicts(&old), ["held", "violated", "violated"]);
    assert!(old.metric("invariants.2.time_ms").is_some_and(|time| time <= 101_000.0), "{old:?}");
}

#[test]
fn a_connection_to_an_earlier_life_is_no_link() {
    let restart = ("fault", "[{ kind = 'crash', at = '20s', peers = [0], restart_after = '2s' }]");
    let outcome = run(&[restart, ("network.connections.keep_alive", "2h")]);
    assert_eq!((verdicts(&outcome)[0], outcome.metric("overlay.edges")), ("violated", Some(0.0)));
}
