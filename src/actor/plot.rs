//! What the adversaries of one class know beforehand.

use std::any::Any;
use std::sync::OnceLock;

use super::{Key, PeerId, Rng, mix};

/// What the adversaries of one class of hosts have agreed on before the run. It does not change, and no honest
/// handler gets it.
pub struct Plot {
    /// In ascending order.
    members: Vec<PeerId>,
    targets: Vec<PeerId>,
    secret: u64,
    key_salt: u64,
    shared: OnceLock<Box<dyn Any + Send + Sync>>,
}

impl Plot {
    pub(crate) fn new(members: Vec<PeerId>, targets: Vec<PeerId>, secret: u64, key_salt: u64) -> Self {
        Self { members, targets, secret, key_salt, shared: OnceLock::new() }
    }

    /// The class's peers in ascending order, whether or not they are up. Newcomers that churn draws into it are not known.
    pub fn members(&self) -> &[PeerId] {
        &self.members
    }

    /// Whether `peer` is one of the [`members`](Self::members).
    pub fn includes(&self, peer: PeerId) -> bool {
        self.members.binary_search(&peer).is_ok()
    }

    /// The honest peers that it is after, in ascending order: those of the class that the behaviour's `targets` names,
    /// or else all that are known before the run.
    pub fn targets(&self) -> &[PeerId] {
        &self.targets
    }

    /// Random numbers about `peer` that all members get alike. So each can work out the key that another chose.
    pub fn rng_of(&self, peer: PeerId) -> Rng {
        Rng::new(mix(self.secret, peer.number()))
    }

    /// The key of this rank, from 0, that a workload with a `count` of `keys` uses. Adversaries are taken to know
    /// which content they are after.
    pub fn workload_key(&self, rank: usize) -> Key {
        Key::of_rank(self.key_salt, rank)
    }

    /// Something that follows from the plot, and is too large for each member to have a copy of. The first call makes it.
    ///
    /// # Panics
    ///
    /// If an earlier call made another type.
    pub fn shared<T: Any + Send + Sync>(&self, make: impl FnOnce(&Self) -> T) -> &T {
        self.shared.get_or_init(|| Box::new(make(self))).downcast_ref().expect("a plot shares one type")
    }
}
