//! Each peer answers pings by UDP, and pings its contacts.

use std::time::Duration;

use peerlab::{Answer, Operation, Target};
use peerlab_tokio::{Error, Node, Peer, Program, Requests, peer_of};
use tokio::net::UdpSocket;

#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    /// How often a peer pings by itself. Without it, only requests make it.
    every: Option<peerlab::Duration>,
}

struct Ping;

impl Program for Ping {
    const KIND: &str = "ping";
    type Settings = Settings;
    type State = ();
    type Codec = ();

    async fn main(peer: Peer<Self>, mut requests: Requests) -> Result<(), Error> {
        let socket = UdpSocket::bind(peer.address).await?;
        let mut ticks = tokio::time::interval(peer.settings.every.map_or(Duration::from_secs(1), Into::into));
        let (mut waiting, mut buffer) = (Vec::new(), [0; 4]);
        loop {
            tokio::select! {
                request = requests.next() => match request {
                    Some(request) => waiting.push(request),
                    None => return Ok(()),
                },
                _ = ticks.tick(), if peer.settings.every.is_some() || !waiting.is_empty() => {
                    socket.send_to(b"ping", peer.contacts[rand::random_range(..peer.contacts.len())]).await?;
                }
                received = socket.recv_from(&mut buffer) => match (received?.1, &buffer) {
                    (from, b"ping") => _ = socket.send_to(b"pong", from).await?,
                    (from, _) => {
                        let answer = Answer::after_hops(1).peer(peer_of(from).ok_or("it is no peer")?);
                        waiting.drain(..).for_each(|request| request.finish(answer.clone()));
                    }
                },
            }
        }
    }

    fn operations(_: &Settings) -> Vec<Operation> {
        vec![Operation::new("ping", Target::Keyless, |truth, _, answer| {
            answer.peer.is_some_and(|it| truth.is_live(it))
        })]
    }

    fn contacts(_: &Settings) -> Option<usize> {
        Some(5)
    }
}

fn main() -> std::process::ExitCode {
    peerlab::Lab::new().register::<Node<Ping>>().main()
}
