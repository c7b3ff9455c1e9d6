//! An attack on the host cache: nothing but a cache node's own word ends its term.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::message::{Message, ToPeer};
use super::peer::Role;
use super::{Cx, HostCache, Part};
use crate::actor::{Behaviour, Duration, PeerId, Plot, Protocol};

/// It asks for a seat as a d-node until it has one. Then it takes every link that is asked of it, and is never full.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Squat {
    /// The links that its honest part does not count.
    #[serde(skip)]
    guests: BTreeSet<PeerId>,
}

impl Behaviour<HostCache> for Squat {
    fn act(&mut self, state: &mut HostCache, cx: &mut Cx<'_>, _: &Plot) -> Option<Duration> {
        if let Part::Peer(peer) = &mut state.0
            && matches!(peer.role, Role::DNode | Role::CNode)
            && let Some(&server) = cx.rng().pick(&peer.servers)
        {
            (peer.role, peer.preferred) = (Role::DNode, None);
            peer.ask(cx, server, 0);
        }
        Some(cx.settings().renew_every())
    }

    fn on_message(&mut self, state: &mut HostCache, cx: &mut Cx<'_>, _: &Plot, from: PeerId, message: Message) {
        match (&mut state.0, &message) {
            (Part::Peer(peer), &Message::ToPeer(ToPeer::Connect { rank, .. }))
                if matches!(peer.role, Role::Cache(_)) =>
            {
                self.guests.insert(from);
                peer.rank.rise_above(rank);
                ToPeer::Accept { rank: peer.rank }.send(cx, from);
            }
            (_, Message::ToPeer(ToPeer::Linked { .. })) if self.guests.contains(&from) => {}
            (_, Message::ToPeer(ToPeer::Unlink)) if self.guests.remove(&from) => {}
            _ => state.on_message(cx, from, message),
        }
    }
}
