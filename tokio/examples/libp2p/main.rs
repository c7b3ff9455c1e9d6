//! rust-libp2p on its own transports: TCP with Noise and yamux, or QUIC. A request dials a fresh contact, and pings it.

use std::collections::HashMap;

use futures::StreamExt;
use libp2p::swarm::SwarmEvent;
use libp2p::swarm::dial_opts::DialOpts;
use libp2p::{Multiaddr, SwarmBuilder, noise, ping, tcp, yamux};
use peerlab::{Answer, Operation, Target};
use peerlab_tokio::{Error, Node, Peer, Program, Requests, peer_of};

#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
#[serde(default)]
struct Settings {
    quic: bool,
}

struct Libp2p;

impl Program for Libp2p {
    const KIND: &str = "libp2p";
    type Settings = Settings;
    type State = ();
    type Codec = ();

    async fn main(peer: Peer<Self>, mut requests: Requests) -> Result<(), Error> {
        let transport = if peer.settings.quic { "udp/4001/quic-v1" } else { "tcp/4001" };
        let mut swarm = SwarmBuilder::with_new_identity()
            .with_tokio()
            .with_tcp(tcp::Config::default(), noise::Config::new, yamux::Config::default)?
            .with_quic()
            .with_behaviour(|_| ping::Behaviour::default())?
            .build();
        swarm.listen_on(format!("/ip4/0.0.0.0/{transport}").parse()?)?;
        let mut waiting = HashMap::new();
        loop {
            let event = tokio::select! {
                event = swarm.select_next_some() => event,
                request = requests.next() => {
                    let Some(request) = request else { return Ok(()) };
                    let Ok(Some(contact)) = tokio::net::lookup_host("bootstrap:0").await.map(|mut it| it.next()) else {
                        request.fail();
                        continue;
                    };
                    let dial = DialOpts::from(format!("/ip4/{}/{transport}", contact.ip()).parse::<Multiaddr>()?);
                    waiting.insert(dial.connection_id(), (request, peer_of(contact).ok_or("it is no peer")?));
                    swarm.dial(dial)?;
                    continue;
                }
            };
            match event {
                SwarmEvent::Behaviour(ping::Event { connection, result: Ok(_), .. }) => {
                    if let Some((request, contact)) = waiting.remove(&connection) {
                        request.finish(Answer::after_hops(1).peer(contact));
                    }
                }
                SwarmEvent::OutgoingConnectionError { connection_id, .. }
                | SwarmEvent::ConnectionClosed { connection_id, .. } => {
                    waiting.remove(&connection_id).into_iter().for_each(|(request, _)| request.fail());
                }
                _ => {}
            }
        }
    }

    fn operations(_: &Settings) -> Vec<Operation> {
        vec![Operation::new("ping", Target::Keyless, |truth, _, answer| {
            answer.peer.is_some_and(|it| truth.is_live(it))
        })]
    }
}

fn main() -> std::process::ExitCode {
    peerlab::Lab::new().register::<Node<Libp2p>>().main()
}
