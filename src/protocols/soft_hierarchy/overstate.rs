//! An attack on FindUP: a supernode's word for the size of its subtree decides how many draws go its way.

use serde::{Deserialize, Serialize};

use super::messages::{Errand, Message};
use super::{Cx, SoftHierarchy};
use crate::actor::{Behaviour, PeerId, Plot, Protocol, Start};

/// It makes itself a supernode, and answers each `find-up` that comes down to it with itself.
#[derive(Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Overstate {
    /// The peers that it adds to its subtree's true size.
    by: u16,
}

impl Default for Overstate {
    fn default() -> Self {
        Self { by: 100 }
    }
}

impl Behaviour<SoftHierarchy> for Overstate {
    fn start(&mut self, cx: &mut Cx<'_>, _: &Plot, start: Start) -> SoftHierarchy {
        SoftHierarchy { drew_supernode: true, ..SoftHierarchy::start(cx, start) }
    }

    fn on_message(&mut self, peer: &mut SoftHierarchy, cx: &mut Cx<'_>, _: &Plot, from: PeerId, mut message: Message) {
        match message {
            Message::Descend(journey) if matches!(journey.errand, Errand::Find(_)) => return peer.deliver(cx, journey),
            Message::Welcome { ref mut peers, .. } => *peers = peers.saturating_sub(self.by.into()),
            _ => {}
        }
        peer.on_message(cx, from, message);
    }

    fn on_send(&mut self, _: &mut Cx<'_>, _: &Plot, _: PeerId, mut message: Message) -> Option<Message> {
        if let Message::Attach(Some(subtree)) = &mut message {
            subtree.peers = subtree.peers.saturating_add(self.by.into());
        }
        Some(message)
    }
}
