//! The name of a topic, as peers send it.

use serde::{Deserialize, Serialize};

use crate::actor::Key;

/// A hash of its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Topic(u64);

impl Topic {
    /// A neighbour is taken to subscribe to this one alone, unless it says otherwise.
    pub const USUAL: Self = Self(0);
    pub const USUAL_NAME: &str = "all";

    pub fn named(name: &str) -> Self {
        // FNV-1a.
        let hash = name
            .bytes()
            .fold(0xcbf2_9ce4_8422_2325, |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
        if name == Self::USUAL_NAME { Self::USUAL } else { Self(hash) }
    }

    /// What its subscribers claim, for the observer.
    pub fn key(self) -> Key {
        Key(self.0)
    }
}
