//! Who is live, as a bootstrap service knows it.

use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use super::pick_where;
use crate::actor::{PeerId, Rng};

/// The roster writes it and the peers' threads read it. In virtual time it changes only where the driver plans, which
/// neither the threads nor the observer decide. So what a peer reads is the same in every replay.
#[derive(Default)]
pub(crate) struct Directory(RwLock<Vec<PeerId>>);

impl Directory {
    pub fn read(&self) -> RwLockReadGuard<'_, Vec<PeerId>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn write(&self) -> RwLockWriteGuard<'_, Vec<PeerId>> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Up to `wanted` usable peers of `pool`, in random order. Where usable ones `may_be_rare`, it looks until it has one.
pub(crate) fn draw_contacts(
    pool: &[PeerId],
    wanted: usize,
    is_usable: &dyn Fn(PeerId) -> bool,
    may_be_rare: bool,
    rng: &mut Rng,
) -> Vec<PeerId> {
    let mut contacts = Vec::new();
    if pool.len() <= 4 * wanted {
        contacts.extend(pool.iter().copied().filter(|&peer| is_usable(peer)));
        rng.shuffle(&mut contacts);
        contacts.truncate(wanted);
        return contacts;
    }
    for _ in 0..8 * wanted {
        let peer = pool[rng.index(pool.len())];
        contacts.extend((!contacts.contains(&peer) && is_usable(peer)).then_some(peer));
        if contacts.len() == wanted {
            break;
        }
    }
    if contacts.is_empty() && may_be_rare {
        contacts.extend(pick_where(pool, is_usable, rng));
    }
    contacts
}
