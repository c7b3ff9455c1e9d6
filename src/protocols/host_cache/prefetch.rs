//! The memory that a message will need. None of this changes what happens.

use super::peer::Peer;
use crate::actor::prefetch;

impl Peer {
    #[inline]
    pub(super) fn prefetch(&self) {
        prefetch(self.links.as_slice());
        self.waits.prefetch();
    }
}
