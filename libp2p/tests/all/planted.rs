//! A behaviour of our own with a planted bug, for the search to find.

use std::convert::Infallible;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::FutureExt;
use futures_timer::Delay;
use libp2p::core::Endpoint;
use libp2p::core::transport::PortUse;
use libp2p::swarm::dial_opts::DialOpts;
use libp2p::swarm::{ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, ToSwarm, dummy};
use libp2p::{Multiaddr, PeerId, Swarm};
use peerlab::{ExploreOptions, Invariant, Lab, Scenario, Testbed, Violation};
use peerlab_libp2p::{App, Contact, Cx, Host, Node};

use crate::scenario;
use crate::scripted::without_streams;

/// Stays connected to one peer. The bug dials again after a connection ends, but not after a dial fails.
struct Tether {
    anchor: Option<Contact>,
    next_dial: Option<Delay>,
    is_tied: bool,
    is_fixed: bool,
}

impl NetworkBehaviour for Tether {
    type ToSwarm = ();
    without_streams!();

    fn on_swarm_event(&mut self, event: FromSwarm<'_>) {
        match event {
            FromSwarm::ConnectionEstablished(it) if it.endpoint.is_dialer() => return self.is_tied = true,
            FromSwarm::ConnectionClosed(it) if it.endpoint.is_dialer() => self.is_tied = false,
            FromSwarm::DialFailure(_) if self.is_fixed => {}
            _ => return,
        }
        self.next_dial = Some(Delay::new(Duration::from_secs(1)));
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<ToSwarm<(), Infallible>> {
        match self.next_dial.take_if(|delay| delay.poll_unpin(cx).is_ready()).and(self.anchor.as_ref()) {
            Some(anchor) => Poll::Ready(ToSwarm::Dial { opts: DialOpts::from(anchor.address.clone()) }),
            None => Poll::Pending,
        }
    }
}

#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
#[serde(default)]
struct Settings {
    fixed: bool,
}

struct Tethered;

impl App for Tethered {
    const KIND: &str = "tethered";
    const PROTOCOLS: &[&str] = &["/unused"];
    type Settings = Settings;
    type Behaviour = Tether;
    type Timer = ();

    fn start(cx: &mut Cx<'_, Self>, host: &Host) -> (Self, Swarm<Tether>) {
        let (anchor, next_dial) = (host.contacts.first().cloned(), Some(Delay::new(Duration::ZERO)));
        let tether = Tether { anchor, next_dial, is_tied: false, is_fixed: cx.settings().fixed };
        (Self, host.swarm_with(tether, |config| config.with_idle_connection_timeout(Duration::MAX)))
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Node<Self>>> {
        vec![Invariant::<Node<Self>>::eventually("tied", |view| {
            let is_loose = |tether: &Tether| tether.anchor.is_some() && !tether.is_tied;
            let loose = view.peers().find(|(_, node)| is_loose(node.swarm.behaviour()));
            loose.map_or(Ok(()), |(peer, _)| Err(Violation::new([peer], "it has no connection to its anchor")))
        })]
    }
}

#[test]
fn the_search_finds_and_shrinks_it_on_any_number_of_processes() {
    let lab = Lab::new().register::<Node<Tethered>>();
    let explore = |fixed, threads| {
        let mut options = ExploreOptions::default();
        (options.runs, options.threads) = (60, Some(threads));
        let bounds = ("explore", "{ from = '5s', faults = ['restart', 'partition', 'reset', 'loss', 'pause'] }");
        let overrides = [("population.peers", "6"), ("observe.settle", "2m"), ("protocol.fixed", fixed), bounds];
        lab.explore(&scenario("tethered", &overrides), &options).unwrap()
    };
    let exploration = explore("false", 1);
    let [finding] = &exploration.findings[..] else { panic!("{exploration}") };
    assert!(finding.name == "tied" && finding.replays && !finding.last_events.is_empty(), "{finding}");
    assert!(finding.shrunk.peers == 2 && finding.shrunk.faults < finding.original.faults, "{finding}");
    assert_eq!(exploration, explore("false", 2));

    let shrunk = Scenario::from_toml(&finding.scenario).unwrap();
    assert_eq!(lab.run(&shrunk).unwrap().metric("invariants.tied.time_ms"), Some(finding.time_ms));
    let fixed = explore("true", 2);
    assert!(fixed.passed() && fixed.invariants["tied"] == 60, "{fixed}");
}

#[test]
fn a_testbed_drives_swarms_too() {
    let mut net = Testbed::<Node<Tethered>>::builder(2).set("protocol.fixed", true).build();
    net.run_until(peerlab::Duration::from_secs(2), |view| {
        view.peers().all(|(_, node)| node.swarm.connected_peers().count() == 1)
    });
    net.reset_connections(0);
    assert_eq!(net.read(0, |node| node.swarm.connected_peers().count()), 0);
    net.settle();
}
