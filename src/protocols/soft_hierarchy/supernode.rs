//! What a supernode keeps beyond what every peer keeps.

use std::sync::Arc;

use super::children::Children;
use super::messages::Rank;
use super::roster::Roster;
use crate::actor::{PeerId, Rng};
use crate::protocols::tree_store::{Query, Step};

/// An uplink improves about as often as the logarithm of the degree, so this is seldom reached.
const LONGEST_HISTORY: usize = 32;

pub(super) struct Supernode {
    pub rank: Rank,
    /// The attached peers, other than the supernode itself.
    pub attached: Roster,
    pub children: Children,
    /// Under the sketched FindUP, the peers whose own entries are stored here.
    pub directory: Roster,
    /// Earlier uplinks, oldest first, each with the degree at which it was left.
    history: Vec<(PeerId, u32)>,
    /// What the last welcome named; kept so that all dependants share one list.
    pub heirs: Arc<[PeerId]>,
    /// An attached peer that took the role only because it found no tree.
    pub is_stand_in: bool,
    pub report_is_set: bool,
    pub relist_is_set: bool,
    pub hand_over_is_set: bool,
    /// The size and state of the subtree as the uplink was last told them.
    pub reported: (u32, bool),
}

impl Supernode {
    pub fn new(arrival: u32, rng: &mut Rng) -> Self {
        Self {
            rank: Rank { arrival, nonce: rng.bits() as u32 },
            attached: Roster::default(),
            children: Children::new(rng.bits()),
            directory: Roster::default(),
            history: Vec::new(),
            heirs: Arc::default(),
            is_stand_in: false,
            report_is_set: false,
            relist_is_set: false,
            hand_over_is_set: false,
            reported: (0, false),
        }
    }

    /// The paper's degree: the attached peers, the supernode itself included.
    pub fn degree(&self) -> u32 {
        self.attached.len() as u32 + 1
    }

    /// The peers in the subtree.
    pub fn peers(&self) -> u32 {
        u32::try_from(u64::from(self.degree()) + self.children.peers()).unwrap_or(u32::MAX)
    }

    pub fn is_leaf(&self) -> bool {
        self.children.roster().is_empty()
    }

    pub fn has_dependant(&self, peer: PeerId) -> bool {
        self.attached.place_of(peer).or_else(|| self.children.roster().place_of(peer)).is_some()
    }

    pub fn dependants(&self) -> impl Iterator<Item = PeerId> + '_ {
        self.children.roster().peers().chain(self.attached.peers())
    }

    /// Deals the replicas of a key round the children, from the key's own on, and gives none more
    /// than it has peers. What is left stays here and with the attached peers. So no two replicas
    /// share a peer while the tree has enough of them.
    pub fn step_down(&self, query: &mut Query) -> Option<Step> {
        let (key, children, offset) = (query.key().0, self.children.roster().len(), query.offset_mut());
        let mut left = usize::from(*offset);
        for round in 0..=*offset {
            let has_room =
                |&child: &PeerId| self.children.subtree(child).is_some_and(|it| it.peers.max(1) > round.into());
            let round_of_children =
                (0..children.min(usize::from(*offset) + 1)).filter_map(|skip| self.children.for_key(key, skip));
            for child in round_of_children.filter(has_room) {
                if left == 0 {
                    *offset = round;
                    return Some(Step::Through(child));
                }
                left -= 1;
            }
        }
        self.attached.get((left % self.degree() as usize).checked_sub(1)?).map(Step::To)
    }

    pub fn record_move_from(&mut self, uplink: PeerId) {
        if self.history.len() == LONGEST_HISTORY {
            self.history.remove(0);
        }
        self.history.push((uplink, self.degree()));
    }

    /// The uplink that the supernode had when it was last this small, if it has moved since.
    pub fn backtrack(&mut self) -> Option<PeerId> {
        let degree = self.degree();
        let undone = self.history.iter().position(|&(_, left_at)| left_at > degree)?;
        self.history.drain(undone..).next().map(|(uplink, _)| uplink)
    }

    pub fn previous_uplink(&mut self) -> Option<PeerId> {
        self.history.pop().map(|(uplink, _)| uplink)
    }
}
