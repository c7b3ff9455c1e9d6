//! The memory that a message will need. None of this changes what happens.

use super::PowerLawDht;
use super::messages::Message;
use crate::actor::prefetch;

impl PowerLawDht {
    #[inline]
    pub(super) fn prefetch_for(&self, message: &Message) {
        // A hub reads one row of many, and which one is not known here.
        if matches!(message, Message::Status(_)) && self.neighbours.len() <= 32 {
            self.prefetch_rows();
        }
    }

    #[inline]
    pub(super) fn prefetch_rows(&self) {
        prefetch(&*self.neighbours);
    }
}
