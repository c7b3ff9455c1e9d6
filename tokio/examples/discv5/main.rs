//! Sigma Prime's discv5, which is Ethereum's discovery. A lookup must find the peer whose id begins with its key.

use std::net::SocketAddr;
use std::time::Duration;

use discv5::{ConfigBuilder, Enr, ListenConfig};
use enr::{CombinedKey, NodeId};
use peerlab::{Answer, Key, Operation, Target};
use peerlab_tokio::{Error, Node, Peer, Program, Requests, peer_of};

#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Settings {}

/// Each key follows from its address, so that a peer has its contacts' records, as it would those of boot nodes.
fn identity(address: SocketAddr) -> Result<(Enr, CombinedKey), Error> {
    let key = CombinedKey::secp256k1_from_bytes(&mut format!("{:>32}", address.to_string()).into_bytes())?;
    Ok((Enr::builder().ip(address.ip()).udp4(address.port()).build(&key)?, key))
}

fn key_of(id: NodeId) -> Key {
    Key(u64::from_be_bytes(std::array::from_fn(|place| id.raw()[place])))
}

struct Discv5;

impl Program for Discv5 {
    const KIND: &str = "discv5";
    type Settings = Settings;
    type State = ();
    type Codec = ();

    async fn main(peer: Peer<Self>, mut requests: Requests) -> Result<(), Error> {
        let (record, key) = identity(peer.address)?;
        let config = ConfigBuilder::new(ListenConfig::from_ip(peer.address.ip(), peer.address.port())).build();
        let mut node = discv5::Discv5::new(record.clone(), key, config)?;
        node.start().await.map_err(|error| error.to_string())?;
        peer.claim(key_of(record.node_id()));
        let mut refreshes = tokio::time::interval(Duration::from_secs(30));
        loop {
            let request = tokio::select! {
                request = requests.next() => request,
                _ = refreshes.tick() => {
                    for &contact in &peer.contacts {
                        let _unless_its_bucket_is_full = node.add_enr(identity(contact)?.0);
                    }
                    tokio::spawn(node.find_node(if rand::random() { record.node_id() } else { NodeId::random() }));
                    continue;
                }
            };
            let Some(request) = request else { return Ok(()) };
            let target = NodeId::new(&std::array::from_fn(|place| request.key.0.to_be_bytes()[place % 8]));
            let (found, own) = (node.find_node(target), record.clone());
            tokio::spawn(async move {
                let mut found = found.await.unwrap_or_default().into_iter().chain([own]);
                let address = found.find(|it| key_of(it.node_id()) == request.key).and_then(|it| it.udp4_socket());
                match address.and_then(|address| peer_of(address.into())) {
                    Some(owner) => request.finish(Answer::after_hops(Answer::UNKNOWN_HOPS).peer(owner)),
                    None => request.fail(),
                }
            });
        }
    }

    fn operations(_: &Settings) -> Vec<Operation> {
        vec![Operation::new("lookup", Target::Claimed, |truth, request, answer| {
            answer.peer.is_some_and(|peer| truth.holds(peer, request.key))
        })]
    }
}

fn main() -> std::process::ExitCode {
    peerlab::Lab::new().register::<Node<Discv5>>().main()
}
