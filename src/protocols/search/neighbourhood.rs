//! Which neighbours in a fixed graph are up, for a scenario with a failure detector.

use super::method::{Cx, Method};
use super::searcher::{Message, Timer};
use crate::actor::{Duration, PeerId};

/// A neighbour counts as up from any message of its own until the detector suspects it.
pub(super) struct Neighbourhood {
    /// Both lists are in ascending order.
    up: Vec<PeerId>,
    silent: Vec<PeerId>,
    is_probing: bool,
}

impl Neighbourhood {
    /// After a partition neither side would speak first, so silent neighbours are greeted this often.
    const PROBE_EVERY: Duration = Duration::from_secs(20);

    pub fn start<M: Method>(cx: &mut Cx<'_, M>) -> Self {
        let mut neighbourhood = Self { up: Vec::new(), silent: cx.neighbours().to_vec(), is_probing: false };
        neighbourhood.probe(cx);
        neighbourhood
    }

    pub fn up(&self) -> &[PeerId] {
        &self.up
    }

    pub fn silent(&self) -> &[PeerId] {
        &self.silent
    }

    /// Says whether this brought a neighbour back.
    pub fn heard_from<M: Method>(&mut self, cx: &mut Cx<'_, M>, peer: PeerId) -> bool {
        let is_back = transfer(peer, &mut self.silent, &mut self.up);
        if is_back {
            cx.watch(peer);
        }
        is_back
    }

    pub fn suspect<M: Method>(&mut self, cx: &mut Cx<'_, M>, peer: PeerId) {
        if transfer(peer, &mut self.up, &mut self.silent) {
            // It may only have restarted, and its own greeting may have come before this news.
            cx.send(peer, Message::Hello);
            self.probe_later(cx);
        }
    }

    pub fn probe<M: Method>(&mut self, cx: &mut Cx<'_, M>) {
        self.is_probing = false;
        for &peer in &self.silent {
            cx.send(peer, Message::Hello);
        }
        self.probe_later(cx);
    }

    fn probe_later<M: Method>(&mut self, cx: &mut Cx<'_, M>) {
        if !self.is_probing && !self.silent.is_empty() {
            self.is_probing = true;
            cx.set_timer(Self::PROBE_EVERY, Timer::Probe);
        }
    }
}

fn transfer(peer: PeerId, from: &mut Vec<PeerId>, to: &mut Vec<PeerId>) -> bool {
    let Ok(place) = from.binary_search(&peer) else { return false };
    from.remove(place);
    to.insert(to.partition_point(|&other| other < peer), peer);
    true
}
