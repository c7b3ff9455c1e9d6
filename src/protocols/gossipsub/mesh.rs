//! The mesh: the few neighbours that a peer sends whole messages to, and that send it theirs.

use super::Cx;
use super::message::Message;
use super::neighbours::Neighbours;
use crate::actor::{Duration, PeerId, SendError, Time};

/// A graft has no answer but a prune, which would have come by now.
pub(super) const REFUSAL_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Mesh {
    pub members: Vec<PeerId>,
    /// Until when each may not be grafted, nor graft this peer.
    backoffs: Vec<(PeerId, Time)>,
    /// Those whose connections had no room for a graft or a prune.
    untold: Vec<PeerId>,
    /// Until when each that it has grafted may yet refuse.
    grafts: Vec<(PeerId, Time)>,
}

impl Mesh {
    fn is_backing_off(&self, peer: PeerId) -> bool {
        self.backoff_until(peer).is_some()
    }

    pub fn backoffs(&self) -> &[(PeerId, Time)] {
        &self.backoffs
    }

    pub fn backoff_until(&self, peer: PeerId) -> Option<Time> {
        self.backoffs.iter().find(|&&(other, _)| other == peer).map(|&(_, until)| until)
    }

    pub fn may_refuse_until(&self, peer: PeerId) -> Option<Time> {
        self.grafts.iter().rfind(|&&(other, _)| other == peer).map(|&(_, until)| until)
    }

    pub fn on_graft(&mut self, cx: &mut Cx<'_>, neighbours: &Neighbours, peer: PeerId) {
        if self.members.contains(&peer) {
            return;
        }
        let is_too_soon = self.backoffs.iter().any(|&(other, until)| other == peer && cx.now() < until);
        // A full mesh still takes those that this peer chose to dial, so that strangers cannot fill it.
        let is_dialled = neighbours.connection_to(peer).is_some_and(|it| it.is_outbound());
        if is_too_soon || (self.members.len() >= cx.settings().d_high() && !is_dialled) {
            self.prune(cx, neighbours, peer);
        } else {
            self.members.push(peer);
        }
    }

    pub fn on_prune(&mut self, cx: &Cx<'_>, peer: PeerId) {
        self.members.retain(|&member| member != peer);
        self.backoffs.retain(|&(other, _)| other != peer);
        self.backoffs.push((peer, cx.now() + cx.settings().prune_backoff));
    }

    /// The connection to `peer` has ended, or is a new one.
    pub fn forget(&mut self, peer: PeerId) {
        self.members.retain(|&member| member != peer);
        self.untold.retain(|&other| other != peer);
    }

    pub fn on_writable(&mut self, cx: &mut Cx<'_>, neighbours: &Neighbours, peer: PeerId) {
        if self.untold.extract_if(.., |other| *other == peer).count() > 0 {
            self.tell(cx, neighbours, peer);
        }
    }

    /// At each heartbeat: grafts or prunes to `d`, if the mesh is outside its bounds.
    pub fn keep_up(&mut self, cx: &mut Cx<'_>, neighbours: &Neighbours) {
        let settings = cx.settings();
        // The slack keeps a graft from coming before the other's backoff is over.
        self.backoffs.retain(|&(_, until)| cx.now() < until + settings.heartbeat * 2);
        self.grafts.retain(|&(_, until)| cx.now() < until);
        if self.members.len() < settings.d_low() {
            let is_free = |peer: &PeerId| !self.members.contains(peer) && !self.is_backing_off(*peer);
            let mut candidates: Vec<PeerId> = neighbours.open().filter(is_free).collect();
            cx.rng().shuffle(&mut candidates);
            for peer in candidates.into_iter().take(settings.d - self.members.len()) {
                self.members.push(peer);
                self.grafts.push((peer, cx.now() + REFUSAL_PATIENCE));
                self.tell(cx, neighbours, peer);
            }
        } else if self.members.len() > settings.d_high() {
            cx.rng().shuffle(&mut self.members);
            for peer in self.members.split_off(settings.d) {
                self.prune(cx, neighbours, peer);
            }
        }
    }

    fn prune(&mut self, cx: &mut Cx<'_>, neighbours: &Neighbours, peer: PeerId) {
        self.on_prune(cx, peer);
        self.tell(cx, neighbours, peer);
    }

    /// Tells `peer` whether it is a member.
    fn tell(&mut self, cx: &mut Cx<'_>, neighbours: &Neighbours, peer: PeerId) {
        let message = if self.members.contains(&peer) { Message::Graft } else { Message::Prune };
        if neighbours.send(cx, peer, message) == Err(SendError::Full) && !self.untold.contains(&peer) {
            self.untold.push(peer);
        }
    }
}
