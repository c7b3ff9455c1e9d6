//! Whom a peer watches, in order of address.

use std::collections::BTreeMap;

use crate::actor::{PeerId, Time, prefetch_start};
use crate::runtime::links::EndId;

/// Up to this many watches lie side by side in memory.
const FEW: usize = 24;

#[derive(Clone, Copy)]
pub(super) struct Watch {
    /// When the peer was last known to be there: at its last heartbeat, or when the watch began.
    pub heard: Time,
    pub life: Option<u32>,
    /// From the first tick after `heard`: how many more may pass before the peer is suspected.
    pub ticks_left: u32,
    /// This peer's end, if the two are a pair.
    pub end: Option<EndId>,
}

impl Watch {
    /// Stands for `ticks_left` until that first tick.
    pub const JUST_HEARD: u32 = u32::MAX;
}

/// Heartbeats are most of the traffic of most overlays, so the usual short list is kept flat. A
/// hub's long one is a tree, so that no change costs in proportion to its length.
pub(super) enum WatchList {
    Few(Vec<(PeerId, Watch)>),
    #[allow(clippy::box_collection, reason = "it keeps every actor a word smaller")]
    Many(Box<BTreeMap<PeerId, Watch>>),
}

impl Default for WatchList {
    fn default() -> Self {
        Self::Few(Vec::new())
    }
}

impl WatchList {
    #[inline]
    pub fn get_mut(&mut self, peer: PeerId) -> Option<&mut Watch> {
        match self {
            Self::Few(list) => list.iter_mut().find(|(watched, _)| *watched == peer).map(|(_, watch)| watch),
            Self::Many(table) => table.get_mut(&peer),
        }
    }

    /// `peer` must not be watched yet.
    pub fn insert(&mut self, peer: PeerId, watch: Watch) {
        match self {
            Self::Few(list) if list.len() < FEW => {
                list.reserve_exact(if list.len() == list.capacity() { 2 + list.len() / 4 } else { 0 });
                list.insert(list.partition_point(|(watched, _)| *watched < peer), (peer, watch));
            }
            Self::Few(list) => {
                let mut table = BTreeMap::new();
                table.extend(list.drain(..).chain([(peer, watch)]));
                *self = Self::Many(Box::new(table));
            }
            Self::Many(table) => _ = table.insert(peer, watch),
        }
    }

    pub fn remove(&mut self, peer: PeerId) -> Option<Watch> {
        match self {
            Self::Few(list) => Some(list.remove(list.iter().position(|(watched, _)| *watched == peer)?).1),
            Self::Many(table) => table.remove(&peer),
        }
    }

    /// It has plain loops, since a closure that is passed on keeps all that it uses out of the registers.
    #[inline(always)]
    pub fn for_each(&mut self, mut visit: impl FnMut(PeerId, &mut Watch)) {
        match self {
            Self::Few(list) => {
                for (peer, watch) in list {
                    visit(*peer, watch);
                }
            }
            Self::Many(table) => {
                for (peer, watch) in table.iter_mut() {
                    visit(*peer, watch);
                }
            }
        }
    }

    #[inline]
    pub fn prefetch(&self) {
        if let Self::Few(list) = self {
            // A loop over its own length would be mispredicted.
            prefetch_start(list.as_slice(), 4 * size_of::<(PeerId, Watch)>());
            if list.len() > 4 {
                prefetch_start(&list[4..], 12 * size_of::<(PeerId, Watch)>());
            }
        }
    }
}
