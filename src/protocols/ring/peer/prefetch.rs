//! The memory that a message will need. None of this changes what happens.

use super::RingPeer;
use crate::actor::prefetch;
use crate::protocols::ring::message::Message;

impl RingPeer {
    #[inline]
    pub(super) fn prefetch_for(&self, message: &Message) {
        match message {
            Message::Route(route) => {
                self.positions.iter().for_each(|position| position.prefetch(!route.purpose.is_request()));
                self.hops.prefetch();
            }
            Message::Ack(_) => self.hops.prefetch(),
            Message::Greet(news) | Message::Welcome(news) | Message::Neighbours(news) => {
                prefetch(&**news);
                self.positions.iter().for_each(|position| position.prefetch(true));
            }
            _ => {}
        }
    }
}
