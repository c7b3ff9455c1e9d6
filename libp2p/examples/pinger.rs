//! The program of `docs/guide/libp2p.md`: libp2p's ping, between each peer and its contacts.

use std::collections::BTreeMap;
use std::time::Duration;

use libp2p::swarm::SwarmEvent;
use libp2p::{PeerId, Swarm, ping};
use peerlab::{Answer, Invariant, OpId, Operation, Request, Target};
use peerlab_libp2p::{App, Contact, Cx, Event, Host, Node, address_of};

#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
#[serde(default)]
struct Settings {
    redial: bool,
}

struct Pinger {
    contacts: Vec<Contact>,
    round_trips: BTreeMap<PeerId, Duration>,
    waiting: Vec<OpId>,
}

impl App for Pinger {
    const KIND: &str = "pinger";
    const PROTOCOLS: &[&str] = &["/ipfs/ping/1.0.0"];
    type Settings = Settings;
    type Behaviour = ping::Behaviour;
    type Timer = ();

    fn start(cx: &mut Cx<'_, Self>, host: &Host) -> (Self, Swarm<ping::Behaviour>) {
        let behaviour = ping::Behaviour::new(ping::Config::new().with_interval(Duration::from_secs(5)));
        let swarm = host.swarm_with(behaviour, |config| config.with_idle_connection_timeout(Duration::MAX));
        cx.set_timer(peerlab::Duration::ZERO, ().into());
        (Self { contacts: host.contacts.clone(), round_trips: BTreeMap::new(), waiting: Vec::new() }, swarm)
    }

    fn on_timer(&mut self, swarm: &mut Swarm<ping::Behaviour>, cx: &mut Cx<'_, Self>, _: ()) {
        for contact in &self.contacts {
            if !swarm.is_connected(&contact.id) {
                swarm.dial(contact.address.clone()).expect("the transport takes it");
            }
        }
        if cx.settings().redial {
            cx.set_timer(peerlab::Duration::from_secs(15), ().into());
        }
    }

    fn on_event(&mut self, _: &mut Swarm<ping::Behaviour>, cx: &mut Cx<'_, Self>, event: Event<Self>) {
        if let SwarmEvent::Behaviour(ping::Event { peer, result: Ok(round_trip), .. }) = event {
            self.round_trips.insert(peer, round_trip);
            let answer = Answer::after_hops(1).peer(address_of(&peer).expect("it is a peer of the run"));
            self.waiting.drain(..).for_each(|op| cx.finish(op, answer.clone()));
        }
    }

    fn on_request(&mut self, _: &mut Swarm<ping::Behaviour>, _: &mut Cx<'_, Self>, request: Request) {
        self.waiting.push(request.id);
    }

    fn operations(_: &Settings) -> Vec<Operation> {
        vec![Operation::new("find-live-peer", Target::Keyless, |truth, _, answer| {
            answer.peer.is_some_and(|peer| truth.is_live(peer))
        })]
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Node<Self>>> {
        vec![Invariant::connected()]
    }

    fn figures(view: &peerlab::View<'_, Node<Self>>, figures: &mut peerlab::Figures) {
        let round_trips = view.peers().flat_map(|(_, node)| node.app.round_trips.values());
        figures.distribution("round_trip_ms", round_trips.map(|time| time.as_millis() as u64));
    }
}

fn main() -> std::process::ExitCode {
    peerlab::Lab::new().register::<Node<Pinger>>().main()
}
