//! Follows the peers that leave with stored keys, to tell whether they could have handed them on.

use rustc_hash::FxHashMap;

use super::settling::Settling;
use crate::actor::{IN_TRANSIT, Key, PeerId, Time, Truth};

struct Leave {
    peer: PeerId,
    since: Time,
    links: Box<[PeerId]>,
}

impl Leave {
    /// Whether it has had a link that stayed up, and a fair network.
    fn had_a_chance(&self, truth: &Truth, settling: &Settling) -> bool {
        let has_stayed = |&link: &PeerId| truth.live_since(link).is_some_and(|started| started <= self.since);
        !settling.was_hindered(self.since) && self.links.iter().any(has_stayed)
    }
}

#[derive(Default)]
pub(super) struct Leavers {
    leaving: FxHashMap<PeerId, Leave>,
    /// Those gone with the last copies of some keys, each with the time by which these must arrive. The latest first.
    gone: Vec<(Time, Leave, Vec<Key>)>,
}

impl Leavers {
    pub fn begins(&mut self, peer: PeerId, since: Time, links: Box<[PeerId]>) {
        self.leaving.insert(peer, Leave { peer, since, links });
    }

    pub fn is_gone(&mut self, peer: PeerId, at: Time, was_cut_short: bool, truth: &mut Truth, settling: &Settling) {
        let leave = self.leaving.remove(&peer).filter(|leave| !was_cut_short && leave.had_a_chance(truth, settling));
        let keys = truth.holders.remove(peer, at, leave.as_ref().map(|leave| leave.since));
        if let Some(leave) = leave.filter(|_| !keys.is_empty()) {
            let deadline = at + IN_TRANSIT;
            self.gone.insert(self.gone.partition_point(|other| other.0 > deadline), (deadline, leave, keys));
        }
    }

    /// Excuses those whose copies were due by `now`, and met with bad luck on their way.
    pub fn decide(&mut self, now: Time, truth: &mut Truth, settling: &Settling) {
        while let Some((_, leave, keys)) = self.gone.pop_if(|(deadline, ..)| *deadline <= now) {
            if !leave.had_a_chance(truth, settling) {
                keys.into_iter().for_each(|key| truth.holders.excuse(leave.peer, key));
            }
        }
    }
}
