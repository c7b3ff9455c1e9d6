//! Quickwit's chitchat: membership by gossip, with a phi-accrual failure detector.

use std::collections::BTreeSet;
use std::time::Duration;

use chitchat::transport::UdpTransport;
use chitchat::{ChitchatConfig, ChitchatId, FailureDetectorConfig, ProtocolVersion, spawn_chitchat};
use peerlab::{Invariant, PeerId, Violation};
use peerlab_tokio::{Error, Node, Peer, Program, Requests, peer_of};

#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Settings {}

struct Chitchat;

impl Program for Chitchat {
    const KIND: &str = "chitchat";
    type Settings = Settings;
    /// Those that it takes for alive, each with its life.
    type State = BTreeSet<(PeerId, u64)>;
    type Codec = ();

    async fn main(peer: Peer<Self>, mut requests: Requests) -> Result<(), Error> {
        let config = ChitchatConfig {
            chitchat_id: ChitchatId::new(peer.id.to_string(), peer.life.into(), peer.address),
            cluster_id: "cluster".into(),
            gossip_interval: Duration::from_secs(1),
            listen_addr: peer.address,
            seed_nodes: peer.contacts.iter().map(ToString::to_string).collect(),
            failure_detector_config: FailureDetectorConfig::default(),
            marked_for_deletion_grace_period: Duration::from_secs(3_600),
            catchup_callback: None,
            extra_liveness_predicate: None,
            protocol_version: ProtocolVersion::V1,
        };
        let handle = spawn_chitchat(config, Vec::new(), &UdpTransport).await?;
        let mut live = handle.chitchat().lock().await.live_nodes_watcher();
        let name = |id: &ChitchatId| Some((peer_of(id.gossip_advertise_addr)?, id.generation_id));
        loop {
            peer.show(&live.borrow_and_update().keys().filter_map(name).collect());
            tokio::select! {
                None = requests.next() => return Ok(handle.shutdown().await?),
                changed = live.changed() => changed?,
            }
        }
    }

    fn invariants(_: &Settings) -> Vec<Invariant<Node<Self>>> {
        vec![Invariant::<Node<Self>>::eventually("members-are-the-live-peers", |view| {
            let is_right = |node: &Node<Self>| node.state.iter().map(|it| it.0).eq(view.peers().map(|it| it.0));
            match view.peers().find(|(_, node)| !is_right(node)) {
                Some((id, node)) => Err(Violation::new([id], format!("{id} takes {:?} for alive", node.state))),
                None => Ok(()),
            }
        })]
    }

    fn links(members: &Self::State) -> Vec<PeerId> {
        members.iter().map(|member| member.0).collect()
    }
}

fn main() -> std::process::ExitCode {
    peerlab::Lab::new().register::<Node<Chitchat>>().main()
}
