//! Whom a peer watches, in order of address.

use rustc_hash::FxHashMap;

use crate::actor::{PeerId, Time, prefetch};

/// Up to this many watches lie side by side in memory.
const FEW: usize = 24;

#[derive(Clone, Copy)]
pub(super) struct Watch {
    /// When the peer was last known to be there: at its last heartbeat, or when the watch began.
    pub heard: Time,
    pub life: Option<u32>,
    /// From the first tick after `heard`: how many more may pass before the peer is suspected.
    pub ticks_left: Option<u32>,
}

/// Heartbeats are most of the traffic of most overlays, so the usual short list is kept flat. A
/// hub's long one is a hash table, so that no change costs in proportion to its length.
pub(super) enum WatchList {
    Few(Vec<(PeerId, Watch)>),

    Many(Box<FxHashMap<PeerId, Watch>>),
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
            Self::Few(list) => *self = Self::Many(Box::new(list.drain(..).chain([(peer, watch)]).collect())),
            Self::Many(table) => table.extend([(peer, watch)]),
        }
    }

    pub fn remove(&mut self, peer: PeerId) -> Option<Watch> {
        match self {
            Self::Few(list) => Some(list.remove(list.iter().position(|(watched, _)| *watched == peer)?).1),
            Self::Many(table) => table.remove(&peer),
        }
    }

    pub fn for_each(&mut self, visit: &mut dyn FnMut(PeerId, &mut Watch)) {
        match self {
            Self::Few(list) => list.iter_mut().for_each(|(peer, watch)| visit(*peer, watch)),
            Self::Many(table) => {
                let mut list: Vec<(PeerId, &mut Watch)> =
                    table.iter_mut().map(|(peer, watch)| (*peer, watch)).collect();
                list.sort_unstable_by_key(|(peer, _)| *peer);
                list.into_iter().for_each(|(peer, watch)| visit(peer, watch));
            }
        }
    }

    #[inline]
    pub fn prefetch(&self) {
        if let Self::Few(list) = self {
            prefetch(list.as_slice());
        }
    }
}
