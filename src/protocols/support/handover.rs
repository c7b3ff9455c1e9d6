//! A leaving peer's search for someone to take its stored values.
//!
//! Those who should take them may be leaving too. So the peer lingers, and in each round offers what
//! nobody has confirmed to twice as many of the peers that it knows. A leaving peer takes nothing.

use rustc_hash::FxHashSet;

use super::{Store, Version};
use crate::actor::{Context, Duration, Key, PeerId, Protocol};

const ROUNDS: u64 = 10;

pub(crate) struct Handover {
    /// The likeliest first.
    takers: Vec<PeerId>,
    width: usize,
}

impl Handover {
    /// Keeps the peer for some rounds of `period`, unless it knows nobody.
    pub fn begin<P: Protocol>(cx: &mut Context<'_, P>, mut known: Vec<PeerId>, period: Duration) -> Option<Self> {
        let mut seen = FxHashSet::from_iter([cx.me()]);
        known.retain(|&peer| seen.insert(peer));
        (!known.is_empty()).then(|| {
            cx.linger(period * ROUNDS);
            Self { takers: known, width: 1 }
        })
    }

    /// Whom to try in the next round.
    pub fn widen(&mut self) -> &[PeerId] {
        self.width = self.takers.len().min(2 * self.width);
        &self.takers[..self.width]
    }

    /// A peer that is staying has this version of `key`.
    pub fn confirm<P: Protocol, Note: Default>(
        cx: &mut Context<'_, P>,
        store: &mut Store<Note>,
        key: Key,
        version: Version,
    ) {
        if store.get(key).is_some_and(|entry| entry.version <= version) {
            store.remove(cx, key);
        }
        if store.is_empty() {
            cx.finish_leaving();
        }
    }
}
